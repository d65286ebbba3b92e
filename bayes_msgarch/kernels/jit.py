"""Compilation with a disk cache that cannot go stale."""

from collections.abc import Callable, Iterable
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba

from bayes_msgarch.hooks.numba import NO_REFERENCE_COUNTS, keyed_by_name, recycled
from bayes_msgarch.hooks.pytensor import cache_lock, cached_as, from_source

# Reassociation lets sums vectorise. Flags that assume away NaN or infinity stay off.
_FASTMATH = {"contract", "reassoc", "arcp", "nsz"}


def digest(*parts: object, files: Iterable[Path] = ()) -> str:
    """Hash the `repr` of some values and the contents of some files."""
    hasher = sha256(repr(parts).encode())
    for file in sorted(files):
        hasher.update(file.read_bytes())
    return hasher.hexdigest()[:32]


# numba's own key misses the helpers that a kernel calls, and PyTensor's misses the kernel.
_HERE = Path(__file__).parent
SOURCE_DIGEST = digest(files=[*_HERE.glob("*.py"), *(_HERE.parent / "hooks").glob("*.py")])


def _identity(value: Any) -> Any:
    """What tells one function from another that is made by the same source files."""
    function = getattr(value, "py_func", value)
    if not callable(function):
        return value
    captured = [_identity(cell.cell_contents) for cell in function.__closure__ or ()]
    return function.__qualname__, getattr(function, "source", ""), captured


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel and keep it in PyTensor's cache folder, if there is one.

    A closure is specialised on the values it captures: plain numbers, flags and helpers.
    """
    cache = cached_as(function, digest(SOURCE_DIGEST, _identity(function)))
    kernel = numba.njit(function, cache=cache, nogil=True, fastmath=_FASTMATH, error_model="numpy")
    return keyed_by_name(kernel)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function for C's convention now, or load it. Its arithmetic is IEEE's."""
    cache = cached_as(function, key := digest(SOURCE_DIGEST, _identity(function)))
    with cache_lock(key):
        return numba.cfunc(signature, cache=cache, error_model="numpy")(function)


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
