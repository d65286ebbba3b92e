"""nutpie's model record and raw trace. Its public way in would compile the density on each fit."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
import pyarrow
from numba import types
from nutpie.compile_pymc import CompiledPyMCModel


@cache
def _copy_function() -> Any:
    doubles = types.CPointer(types.double)

    @numba.cfunc(types.int64(types.uint64, types.uint64, doubles, doubles, types.voidptr))
    def copy(size: int, _size: int, x: Any, out: Any, _data: Any) -> int:
        for i in range(size):
            out[i] = x[i]
        return 0

    return copy


def compiled_model(
    density: Any, data: np.ndarray, size: int, start: Callable[[int], np.ndarray]
) -> CompiledPyMCModel:
    """Wrap a C function (size, x, gradient, value, data). ``start(seed)`` gives a first point."""
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=density,
        compiled_expand_func=_copy_function(),
        initial_point_func=start,
        shared_data={},
        shared_var_keys={},
        user_data=data,
        n_expanded=size,
        shape_info=(["x"], [slice(0, size)], [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={"x": (size,)},
        _coords={},
    )


def read_chain(trace: Any, names: list[str]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return a raw one-chain trace's (iteration, size) points and statistics, warm-up included."""
    (draws,), (statistics,) = trace.get_arrow_trace()
    points = pyarrow.array(draws.column("x")).flatten().to_numpy().reshape(draws.num_rows, -1)
    return points, {name: statistics.column(name).to_numpy() for name in names}
