"""Calls compiled functions by their addresses, in numba's own calling convention.

A function takes a pointer for its result, a pointer for any exception, and then its arguments. An
array is passed as the 8-byte *words* of `ARRAY_FIELDS`. It returns a status. `self_check` confirms
all of that.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import callconv, cgutils
from numba.extending import intrinsic

ARRAY_FIELDS = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")
"""`meminfo` is the block that owns the entries. The last two have a word for each axis."""

DATA = ARRAY_FIELDS.index("data")

MOST_WORDS = 144
"""How many `call_words` passes."""

DENSITY_ARGUMENTS = (types.float64[::1], types.int64[::1], types.float64[::1])
"""The types of a density's x, data and out."""


def array_words(address: int, shape: tuple[int, ...]) -> list[int]:
    """Return how numba passes a contiguous array of 8-byte entries that has no owner."""
    strides = [8 * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    return [0, 0, math.prod(shape), 8, address, *shape, *strides]


def address_of(function: Any, signature: tuple[Any, ...]) -> int:
    """Return where a function's machine code is, once it is compiled for these types."""
    result = function.overloads[signature]
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def result_ranks(function: Any, signature: tuple[Any, ...]) -> list[int]:
    """Return the rank of each array in the tuple that a compiled function returns."""
    arrays = list(function.overloads[signature].signature.return_type)
    if any(array.layout != "C" for array in arrays):
        raise TypeError(f"{function} must return a tuple of contiguous arrays.")
    return [array.ndim for array in arrays]


def _pass_on_any_exception(context: Any, builder: Any, status: Any) -> None:
    with cgutils.if_unlikely(builder, status.is_error):
        context.call_conv.return_status_propagate(builder, status)


@intrinsic
def call_density(typing_context: Any, address: Any, x: Any, data: Any, out: Any) -> Any:
    """Call the function of `DENSITY_ARGUMENTS` at an address."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(types.none, DENSITY_ARGUMENTS)
        function = builder.inttoptr(given[0], kind.as_pointer())
        status, _ = convention.call_function(
            builder, function, types.none, DENSITY_ARGUMENTS, given[1:]
        )
        _pass_on_any_exception(context, builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, *DENSITY_ARGUMENTS), generate


@intrinsic
def call_words(typing_context: Any, address: Any, results: Any, arguments: Any) -> Any:
    """Call the function at an address on a vector of `MOST_WORDS`.

    Its results' words go to the address `results`. It reads as many words as its arguments have:
    in C's convention the caller clears the stack, so further ones do no harm.
    """

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        word = ir.IntType(64)
        data = context.make_array(arguments)(context, builder, given[2]).data
        words = [builder.load(builder.gep(data, [word(i)])) for i in range(MOST_WORDS)]
        exception = cgutils.alloca_once(builder, callconv.excinfo_ptr_t)
        kind = ir.FunctionType(callconv.errcode_t, [word] * (2 + MOST_WORDS))
        function = builder.inttoptr(given[0], kind.as_pointer())
        code = builder.call(function, [given[1], builder.ptrtoint(exception, word), *words])
        status = context.call_conv._get_return_status(builder, code, builder.load(exception))
        _pass_on_any_exception(context, builder, status)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, arguments), generate


@intrinsic
def peek(typing_context: Any, address: Any) -> Any:
    """Return the word at an address."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.load(builder.inttoptr(given[0], ir.IntType(64).as_pointer()))

    return types.int64(types.int64), generate


@intrinsic
def release(typing_context: Any, owner: Any) -> Any:
    """Give up a reference to an array that came from `call_words`. An owner of 0 is none."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        block = builder.inttoptr(given[0], cgutils.voidptr_t)
        context.nrt.decref(builder, types.MemInfoPointer(types.voidptr), block)
        return context.get_dummy_value()

    return types.none(types.int64), generate
