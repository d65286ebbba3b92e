"""Compilation with a disk cache that cannot go stale."""

from collections.abc import Callable, Iterable
from hashlib import sha256
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS

# Reassociation lets sums vectorise. Flags that assume away NaN or infinity stay off.
_FASTMATH = {"contract", "reassoc", "arcp", "nsz"}
_STACK_LIMIT = 256


def digest(*parts: object, files: Iterable[Path] = ()) -> str:
    """Hash the `repr` of some values and the contents of some files."""
    hasher = sha256(repr(parts).encode())
    for file in sorted(files):
        hasher.update(file.read_bytes())
    return hasher.hexdigest()[:32]


# numba's own key misses the helpers that a kernel calls, and PyTensor's misses the kernel.
SOURCE_DIGEST = digest(files=Path(__file__).parent.glob("*.py"))


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a kernel and keep it in PyTensor's cache folder.

    A closure is specialised on the values it captures, which must be plain numbers or flags.
    """
    captured = [cell.cell_contents for cell in function.__closure__ or ()]
    CACHED_SRC_FUNCTIONS[function] = digest(SOURCE_DIGEST, function.__qualname__, captured)
    return numba.njit(function, cache=True, nogil=True, fastmath=_FASTMATH, error_model="numpy")


def helper(function: Callable[..., Any], *, reassociate: bool = True) -> Any:
    """Compile a function that only kernels call, and inline it there."""
    return numba.njit(
        function,
        forceinline=True,
        fastmath=_FASTMATH if reassociate else {"contract"},
        error_model="numpy",
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
    )


def exact_helper(function: Callable[..., Any]) -> Any:
    """Like `helper`, for arithmetic whose order matters."""
    return helper(function, reassociate=False)


@intrinsic
def wide_vectors(typing_context: Any) -> Any:
    """Let the calling kernel use 512-bit registers, which LLVM otherwise leaves idle on Intel."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')  # unknown to llvmlite
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def self_contained(typing_context: Any) -> Any:
    """Make the calling function use its own copies of all that it calls.

    numba optimises a callee again for each caller, so that the copies round differently, and then
    runs whichever copy the process loaded first. Seeded draws would depend on what came before.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        library = context.active_code_library
        optimise = library._optimize_final_module

        def privately() -> None:
            optimise()
            for function in library._final_module.functions:
                if function.linkage.name == "linkonce_odr":
                    function.linkage = "internal"

        library._optimize_final_module = privately
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic(prefer_literal=True)
def scratch(typing_context: Any, size: Any) -> Any:
    """Return a vector of zeros on the stack, where the optimiser can keep it in registers.

    `size` must be a constant of the kernel, and the vector must not be returned.
    """
    if not isinstance(size, types.IntegerLiteral):
        return None
    vector, count = types.float64[::1], size.literal_value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if count > _STACK_LIMIT:
            return context.compile_internal(builder, lambda: np.zeros(count), vector(), [])
        array = context.make_array(vector)(context, builder)
        data = cgutils.alloca_once(builder, context.get_value_type(types.float64), size=count)
        width, length = (context.get_constant(types.intp, n) for n in (8, count))
        cgutils.memset(builder, data, context.get_constant(types.intp, 8 * count), 0)
        context.populate_array(
            array, data=data, shape=[length], strides=[width], itemsize=width, meminfo=None
        )
        return array._getvalue()

    return vector(size), generate
