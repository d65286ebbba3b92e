"""What the package relies on below other libraries' public interfaces, and what it declares."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import packages_distributions

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from support import ROOT

from bayes_msgarch.compiler import lanes
from bayes_msgarch.compiler.fast import pytensor_hooks as pytensor_hooks
from bayes_msgarch.compiler.fast.llvm_hooks import square_tile
from bayes_msgarch.compiler.fast.machine import SIGNATURE
from bayes_msgarch.compiler.fast.numba_hooks import (
    LazyGlobals,
    call_address,
    recycled,
    scratch,
    self_contained,
    wide_vectors,
)
from bayes_msgarch.compiler.jit import c_function, compiled, leaf, leaf_from_source
from bayes_msgarch.hooks import arviz as arviz_hooks
from bayes_msgarch.hooks import pymc as pymc_hooks

PRIVATE = re.compile(
    r"llvmlite|numba\.(core|extending)|arviz_stats\.|pytensor\.link|pymc\.distributions\.tr"
)


def imports():
    for path in (ROOT / "bayes_msgarch").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = getattr(node, "module", None)
                yield from ((path, module or alias.name) for alias in node.names)


def test_every_imported_package_is_declared():
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    declared, owners = {re.match(r"[\w-]+", line)[0] for line in wanted}, packages_distributions()
    used = {name.split(".")[0] for _, name in imports()} - {
        *sys.stdlib_module_names,
        "bayes_msgarch",
    }
    assert {owners[name][0].lower().replace("_", "-") for name in used} <= declared


def test_private_parts_are_reached_from_the_hooks_alone():
    assert {path.parent.name for path, name in imports() if PRIVATE.match(name)} == {"hooks"}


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


@numba.cfunc(SIGNATURE)
def standard_normal(size, x, gradient, value, data):
    value[0] = 0.0
    for i in range(size):
        gradient[i] = numba.carray(data, 1, np.float64)[0] - x[i]
        value[0] -= gradient[i] ** 2 / 2
    return 0


def test_numba_intrinsics():
    @numba.njit
    def doubled(x):
        return 2 * x

    @numba.njit
    def run(address, matrix, x, out):
        wide_vectors()
        self_contained()
        square_tile(matrix, matrix)
        words = x.ctypes.data, out.ctypes.data, out[2:].ctypes.data, x.ctypes.data
        return doubled(scratch(3)).sum() + call_address(address, 2, *words)

    matrix, out = np.arange(64.0).reshape(8, 8), np.zeros(3)
    expected = matrix @ matrix
    assert run(standard_normal.address, matrix, np.array([1.0, 3.0]), out) == 0
    assert_array_equal(matrix, expected)
    assert_array_equal(out, [0, -2, -2])
    (code,) = run.inspect_llvm().values()
    assert '"prefer-vector-width"="512"' in code and "define linkonce_odr" not in code


def test_a_recurrence_in_lanes_equals_the_plain_loop():
    @numba.njit
    def both(b, slope):
        x = np.empty((2, len(b)))
        lanes.onwards(b, slope, x[0], 2.0)
        lanes.backwards(b[::-1].copy(), slope[::-1].copy(), x[1], 2.0)
        return x[0], x[1, ::-1]

    for length in (3, 8, 29):
        (b, slope), expected = np.random.default_rng(0).normal(size=(2, length)), [2.0]
        for t in range(length):
            expected.append(b[t] + slope[t] * expected[-1])
        assert_allclose(both(b, slope), [expected[1:]] * 2, rtol=1e-12)


def test_a_cached_function_is_found_by_its_key_without_building_its_globals():
    key, built = os.urandom(8).hex(), []

    def result(key, value):
        names = LazyGlobals({"__name__": __name__}, "late", lambda: built.append(value) or value)
        function = pytensor_hooks.from_source("def f(): return late", "f", names)
        return c_function(function, numba.int64(), key).ctypes()

    assert [result(key, 1), result(key, 2), result(key + "new", 3)] == [1, 1, 3]
    assert built == [1, 3]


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


def test_a_graphs_digest_sees_constants_wiring_and_inner_graphs():
    def digest(step, data=1.0):
        x, y = pt.dvector(), pt.dscalar()
        path = pytensor.scan(
            step, x + np.r_[np.zeros(2000), data, np.zeros(2000)], y, return_updates=False
        )
        return pytensor_hooks.graph_digest([x, y], [path])

    steps = lambda a, b: a - b, lambda a, b: b - a, lambda a, b: a - 2 * b, lambda a, b: a - 3 * b
    assert digest(steps[0]) == digest(steps[0]) != digest(steps[0], 2.0)
    assert len(set(map(digest, steps))) == 4


def test_a_graphs_numba_body_runs():
    x = pt.dvector()
    body = pytensor_hooks.numba_body(pytensor.function([x], [x + 1], mode="NUMBA"))
    assert_array_equal(numba.njit(body)(np.zeros(2))[0], [1, 1])


WITHOUT_CACHE = """
import numpy as np
from bayes_msgarch.hooks import pytensor as hooks
from bayes_msgarch.kernels.chain import stationary_law
from bayes_msgarch.compiler.jit import c_function
print(c_function(hooks.from_source("def f(): return 7", "f", {}), "int64()", "key").ctypes())
print(*stationary_law()(np.array([[0.5, 0.5], [0.5, 0.5]])))
"""
FIT = """
import bayes_msgarch as bm
print(bm.MSGARCH(1).fit(bm.datasets.sp500()[:500], random_seed=1, progressbar=False).converged)
"""


@pytest.mark.parametrize("case", ["off", "read-only", "read-only, and used before"])
@pytest.mark.parametrize(
    ("script", "printed"),
    [(WITHOUT_CACHE, "7 0.5 0.5"), pytest.param(FIT, "True", marks=pytest.mark.slow)],
    ids=["kernel", "fit"],
)
def test_no_cache_means_compiling_in_memory(case, script, printed, tmp_path):
    command, flags = [sys.executable, "-c", script], f"base_compiledir={tmp_path}"
    if case == "off":
        flags += ",numba__cache=False"
    else:
        if os.name != "posix" or (os.geteuid() == 0 and not shutil.which("setpriv")):
            pytest.skip("folders cannot be made read-only here")
        if os.geteuid() == 0:  # root would write there all the same
            command = [
                "setpriv",
                "--bounding-set=-dac_override",
                "--inh-caps=-dac_override",
                *command,
            ]
        if "before" in case:
            (tmp_path / "numba").mkdir(0o555)
        tmp_path.chmod(0o555)
    environment = os.environ | {"PYTENSOR_FLAGS": flags}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert done.stdout.split() == printed.split(), done.stderr
    assert not list(tmp_path.rglob("*.bin")) and not list(ROOT.glob("bayes_msgarch/**/*.nb?"))


def test_pareto_smoothing_takes_log_ratios_and_never_gives_nan():
    ratios = 0.3 * np.random.default_rng(0).normal(size=2000)
    logs, k = arviz_hooks.pareto_smoothed(ratios)
    assert k < 0.5 and np.corrcoef(logs, ratios)[0, 1] > 0.999
    for hopeless in (1e4 * ratios, np.minimum(ratios, 0), ratios[:10]):
        logs, k = arviz_hooks.pareto_smoothed(hopeless)
        assert k > 0.7 and special.logsumexp(logs) == pytest.approx(0)


def test_pymc_gives_supports_and_drops_checks():
    laws = pm.Normal.dist(), pm.Gamma.dist(2, 1), pm.Uniform.dist(-1, 3)
    assert_array_equal([*map(pymc_hooks.support, laws)], [[-np.inf, np.inf], [0, np.inf], [-1, 3]])
    sigma = pt.dscalar()
    density = pymc_hooks.without_checks(pm.logp(pm.Normal.dist(0, sigma), 0.0))
    assert density.eval({sigma: -1}, mode="FAST_COMPILE") == -np.inf
