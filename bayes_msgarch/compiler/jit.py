"""Compilation by numba, with a key for each kernel that cannot go stale.

A *kernel* is called from Python or from a graph. A *helper* is called only by kernels, and a
*leaf* is a helper that makes no array.
"""

import linecache
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from bayes_msgarch.compiler import primitives
from bayes_msgarch.compiler.digests import digest, module_digest
from bayes_msgarch.compiler.primitives import recycled

INTERPRETED = bool(numba.config.DISABLE_JIT)
"""Whether kernels run as ordinary Python, for debugging."""

# Reassociation lets sums vectorise. Flags that assume away NaN or infinity stay off.
_FASTMATH = {"contract", "reassoc", "arcp", "nsz"}


def _identity(value: Any) -> Any:
    """All that a function's compiled code depends on: its module's code, and what it captures."""
    function = getattr(value, "py_func", value)
    if not callable(function):
        return value
    if hasattr(function, "source"):
        return function.source, [_identity(one) for one in function.helpers]
    captured = [_identity(cell.cell_contents) for cell in function.__closure__ or ()]
    return function.__module__, function.__qualname__, module_digest(function.__module__), captured


def compiled(function: Callable[..., Any], *, reassociate: bool = True) -> Any:
    """Compile a kernel when it is first called. Its `key` is a hash of all the code that it runs.

    A closure is specialised on the values it captures: plain numbers, flags and helpers.
    """
    kernel: Any
    if INTERPRETED:  # compiled arithmetic overflows and divides by zero in silence
        kernel = np.errstate(all="ignore")(function)
        kernel.py_func = function
    else:  # the plain path calls back into Python, and so must keep the GIL
        kernel = numba.njit(
            function,
            nogil=primitives.ACCELERATED,
            fastmath=_FASTMATH if reassociate else False,
            error_model="numpy",
        )
    kernel.key = digest(_identity(function), primitives.ACCELERATED)
    primitives.keep_on_disk(kernel, kernel.key)
    return kernel


def exact_kernel(function: Callable[..., Any]) -> Any:
    """Like `compiled`, for arithmetic that must be done just as it is written."""
    return compiled(function, reassociate=False)


def helper(function: Callable[..., Any], *, reassociate: bool = True, **options: bool) -> Any:
    """Compile a function that only kernels call, and inline it there."""
    return numba.njit(
        function,
        forceinline=True,
        fastmath=_FASTMATH if reassociate else {"contract"},
        error_model="numpy",
        **primitives.HELPER_OPTIONS,
        **options,
    )


def leaf(function: Callable[..., Any]) -> Any:
    """Like `helper`, for a function that makes no array, and so need not count references."""
    return helper(function, **primitives.LEAF_OPTIONS)


def exact_helper(function: Callable[..., Any]) -> Any:
    """Like `helper`, for arithmetic whose order matters."""
    return helper(function, reassociate=False)


def from_source(source: str, names: dict[str, Any]) -> Any:
    """Return the function that some source defines, with `names` itself as its globals."""
    file = f"<generated {digest(source)}>"
    linecache.cache[file] = len(source), None, source.splitlines(True), file  # for tracebacks
    defined: dict[str, Any] = {}
    exec(compile(source, file, "exec"), names, defined)
    (function,) = defined.values()
    return function


def leaf_from_source(source: str, names: dict[str, Any]) -> Any:
    """Like `leaf`, for the text of a function that uses these names."""
    function = from_source(source, dict(names))
    function.source = source
    function.helpers = [one for one in names.values() if hasattr(one, "py_func")]
    return leaf(function)


@numba.njit(inline="always")  # so that each caller has its own block to recycle
def recycled_zeros(shape: Any) -> Any:
    """Return `recycled`, filled with zeros."""
    table = recycled(shape)
    flat = table.reshape(table.size)
    for i in range(len(flat)):
        flat[i] = 0.0
    return table
