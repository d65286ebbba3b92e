"""Compilation with a disk cache that cannot go stale."""

from collections.abc import Callable
from typing import Any

import numba

from bayes_msgarch.compiler import cache
from bayes_msgarch.compiler.digests import digest, module_digest
from bayes_msgarch.compiler.fast import numba_cache
from bayes_msgarch.compiler.fast.numba_hooks import NO_REFERENCE_COUNTS, recycled
from bayes_msgarch.compiler.fast.pytensor_hooks import from_source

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


def stored_under(key: str) -> numba_cache.StoredCode:
    """Return the place on disk for one function's compiled code."""
    return numba_cache.StoredCode(key, cache.read, cache.write)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel and keep it in PyTensor's cache folder, if there is one.

    A closure is specialised on the values it captures: plain numbers, flags and helpers.
    """
    kernel = numba.njit(function, nogil=True, fastmath=_FASTMATH, error_model="numpy")
    return numba_cache.keep_in(stored_under(digest(_identity(function))), kernel)


def key_of(kernel: Any) -> str:
    """Return the hash of all the code that a `compiled` kernel runs."""
    return numba_cache.stored_code(kernel).key


def c_function(function: Callable[..., Any], signature: Any, key: str | None = None) -> Any:
    """Compile a function for C's convention now, or load it. Its arithmetic is IEEE's."""
    key = key or digest(_identity(function))
    with cache.lock(key):
        return numba_cache.c_function(stored_under(key), function, signature)


def helper(function: Callable[..., Any], *, reassociate: bool = True, **options: Any) -> Any:
    """Compile a function that only kernels call, and inline it there."""
    return numba.njit(
        function,
        forceinline=True,
        fastmath=_FASTMATH if reassociate else {"contract"},
        error_model="numpy",
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        **options,
    )


def leaf(function: Callable[..., Any]) -> Any:
    """Like `helper`, for a function that makes no array, and so need not count references."""
    return helper(function, **NO_REFERENCE_COUNTS)


def leaf_from_source(source: str, names: dict[str, Any]) -> Any:
    """Like `leaf`, for the text of a function that uses these names."""
    name = source.removeprefix("def ").partition("(")[0]
    function: Any = from_source(source, name, dict(names))
    function.source = source
    function.helpers = [one for one in names.values() if hasattr(one, "py_func")]
    return leaf(function)


def exact_helper(function: Callable[..., Any]) -> Any:
    """Like `helper`, for arithmetic whose order matters."""
    return helper(function, reassociate=False)


@numba.njit(inline="always")  # so that each caller has its own block to recycle
def recycled_zeros(shape: Any) -> Any:
    """Return `hooks.numba.recycled`, filled with zeros."""
    table = recycled(shape)
    flat = table.reshape(table.size)
    for i in range(len(flat)):
        flat[i] = 0.0
    return table
