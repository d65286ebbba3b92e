"""What the accelerator relies on, below numba's and PyTensor's public interfaces."""

import os
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_array_equal

from bayes_msgarch.compiler.calling import evaluate_rows
from bayes_msgarch.compiler.fast import pytensor_hooks, self_check
from bayes_msgarch.compiler.fast.primitives import recycled, self_contained, wide_vectors
from bayes_msgarch.compiler.fast.whole import WholeDensity
from bayes_msgarch.compiler.jit import compiled, leaf, leaf_from_source
from bayes_msgarch.compiler.recipe import Recipe, Slot


@numba.njit(nogil=True)
def filled(rows, value):
    table = recycled((rows, 20_000))
    table[:] = value
    return table


def test_a_table_is_recycled_only_once_nothing_refers_to_it():
    first = filled(2, 1.0)
    view, second = first[1, 5:], filled(2, 2.0)
    address = second.ctypes.data
    del first, second
    other = np.ones((2, 20_000))  # would take the block, had it been freed
    third = filled(2, 3.0)
    assert third.ctypes.data == address != other.ctypes.data
    assert (view == 1).all() and filled(3, 4.0).shape == (3, 20_000) and (third == 3).all()


def test_threads_never_share_a_recycled_table():
    def work(value):
        return all((filled(1, value) == value).all() for _ in range(300))

    with ThreadPoolExecutor(40) as pool:
        assert all(pool.map(work, np.arange(40.0)))


def test_a_kernel_that_captures_a_helper_is_found_by_the_helpers_source():
    def kernel(source):
        helper = leaf_from_source(source, {})
        return compiled(lambda x: helper(x))

    source = f"def first(x): return x[0] + {int.from_bytes(os.urandom(4))}"
    kernels = [kernel(text) for text in (source, source, source + " + 1")]
    first, same, edited = (one(np.ones(1)) for one in kernels)
    assert first == same == edited - 1
    assert [len(one.stats.cache_hits) for one in kernels] == [0, 1, 0]
    with pytest.raises(Exception, match="NRT"):
        leaf(lambda n: np.ones(n)).compile((numba.int64,))


def test_a_graphs_numba_body_runs():
    x = pt.dvector()
    body = pytensor_hooks.numba_body(pytensor.function([x], [x + 1], mode="NUMBA"))
    assert_array_equal(numba.njit(body)(np.zeros(2))[0], [1, 1])


def test_the_hints_reach_llvm():
    @numba.njit
    def doubled(x):
        return 2 * x

    @numba.njit
    def run(x):
        wide_vectors()
        self_contained()
        return doubled(x).sum()

    assert run(np.ones(3)) == 6
    (code,) = run.inspect_llvm().values()
    assert '"prefer-vector-width"="512"' in code and "define linkonce_odr" not in code


def test_a_whole_density_is_found_by_its_key_without_building_its_graph():
    key, built = os.urandom(8).hex(), []

    def result(key, factor):
        def build(x, data):
            built.append(factor)
            return x[0] * x[0], factor * data[0]

        bound = WholeDensity(Recipe(1, [Slot("float64", (1,))], build), key).bind(np.ones(1))
        return evaluate_rows(bound.address, np.ones((1, 1)), bound.data, 2)[0, -1]

    assert [result(key, 2), result(key, 3), result(key + "new", 4)] == [2, 2, 4]
    assert built == [2, 4]


@pytest.mark.parametrize(
    ("module", "name", "value", "message"),
    [
        (self_check.calls, "ARRAY_FIELDS", ("data", "meminfo"), "layout of numba's arrays"),
        (self_check.memory, "SIZE_WORD", 3, "header of numba's blocks"),
    ],
)
def test_the_self_check_sees_a_wrong_layout(monkeypatch, module, name, value, message):
    self_check.layouts()
    monkeypatch.setattr(module, name, value)
    with pytest.raises(AssertionError, match=message):
        self_check.layouts()
