"""Code generation in LLVM's own terms, and numba's memory and linking."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

NO_REFERENCE_COUNTS = {"_nrt": False}
"""Options of `numba.njit`. Counting references to a scratch vector keeps it out of registers."""

MOST_WORDS = 144
"""How many `call_words` passes."""

DATA = 4
"""Which of the `array_words` is the address of the entries. The first is that of their owner."""

_STACK_LIMIT = 1024
_SLOT_BITS = 4  # threads whose stacks hash to one slot only take turns at its block
_LARGEST_KEPT = 32_000_000  # bytes
_COUNT, _SIZE = 0, 4  # words of the header of numba's reference-counted blocks


def array_words(address: int, shape: tuple[int, ...]) -> list[int]:
    """Return how numba passes a contiguous array of 8-byte entries that has no owner."""
    strides = [8 * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    return [0, 0, math.prod(shape), 8, address, *shape, *strides]


def entry_point(function: Any, signature: tuple[Any, ...]) -> tuple[int, list[int]]:
    """Return a compiled function's address for `call_words`, and the ranks of its results."""
    result = function.overloads[signature]
    tables = list(result.signature.return_type)
    if any(table.layout != "C" for table in tables):
        raise TypeError(f"{function} must return a tuple of contiguous arrays.")
    address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    return address, [table.ndim for table in tables]


class LazyGlobals(dict[str, Any]):
    """A function's globals, of which one is made only if numba has to compile the function."""

    def __init__(self, names: dict[str, Any], lazy: str, build: Callable[[], Any]) -> None:
        super().__init__(names)
        self._lazy, self._build = lazy, build

    def __missing__(self, name: str) -> Any:
        if name != self._lazy:
            raise KeyError(name)
        self[name] = self._build()
        return self[name]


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


@intrinsic
def opaque(typing_context: Any, count: Any) -> Any:
    """Return a constant count as one that the optimiser cannot see, and so unrolls no loop by."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        return builder.asm(ir.FunctionType(word, [word]), "", "=r,0", arguments, False)

    return types.int64(types.int64), generate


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
        data.align = 64
        width, length = (context.get_constant(types.intp, n) for n in (8, count))
        cgutils.memset(builder, data, context.get_constant(types.intp, 8 * count), 0)
        context.populate_array(
            array, data=data, shape=[length], strides=[width], itemsize=width, meminfo=None
        )
        return array._getvalue()

    return vector(size), generate


@intrinsic
def on_day(typing_context: Any, matrices: Any, t: Any) -> Any:
    """Return ``matrices[:, :, t]``, or the last if t is after it; or a single matrix as it is.

    The view owns nothing, so a loop counts no references. It must not be returned.
    """
    single = matrices.ndim == 2
    matrix = matrices if single else matrices.copy(ndim=2, layout="A")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole = context.make_array(matrices)(context, builder, arguments[0])
        shape, strides = (cgutils.unpack_tuple(builder, v) for v in (whole.shape, whole.strides))
        view, data = context.make_array(matrix)(context, builder), whole.data
        if not single:
            day, one = context.cast(builder, arguments[1], t, types.intp), shape[2].type(1)
            inside = builder.icmp_signed("<", day, shape[2])
            day = builder.select(inside, day, builder.sub(shape[2], one))
            place = [one.type(0), one.type(0), day]
            data = cgutils.get_item_pointer(context, builder, matrices, whole, place)
        context.populate_array(
            view, data=data, shape=shape[:2], strides=strides[:2], itemsize=whole.itemsize,
            meminfo=None,
        )  # fmt: skip
        return view._getvalue()

    return matrix(matrices, t), generate


def _recycled_block(context: Any, builder: Any, size: Any) -> Any:
    """Emit code that returns a block of `size` bytes, with one reference for the caller.

    Each place in the code has a slot for each thread, which holds a reference to the last block
    given out there. A block that has no other reference is free, and is given out again.
    """
    word, nrt, block = size.type, context.nrt, types.MemInfoPointer(types.voidptr)
    kind = ir.ArrayType(word, 2**_SLOT_BITS)
    slots = cgutils.add_global_variable(
        builder.module, kind, builder.module.get_unique_name("kept")
    )
    slots.linkage, slots.initializer = "internal", kind(None)
    result = cgutils.alloca_once_value(builder, cgutils.voidptr_t(None))
    stack = builder.lshr(builder.ptrtoint(result, word), word(19))  # tells threads apart
    index = builder.lshr(builder.mul(stack, word(0x61C8864680B583EB)), word(64 - _SLOT_BITS))
    slot = builder.gep(slots, [word(0), index])

    def swap(new: Any) -> Any:
        return builder.inttoptr(builder.atomic_rmw("xchg", slot, new, "acq_rel"), cgutils.voidptr_t)

    def field(pointer: Any, position: int) -> Any:
        return builder.gep(builder.bitcast(pointer, word.as_pointer()), [word(position)])

    last = swap(word(0))
    with builder.if_then(cgutils.is_not_null(builder, last)):
        count = builder.load_atomic(field(last, _COUNT), "acquire", 8)
        fits = builder.icmp_unsigned("==", builder.load(field(last, _SIZE)), size)
        free = builder.and_(fits, builder.icmp_unsigned("==", count, word(1)))
        with builder.if_else(free) as (reuse, drop):
            with reuse:
                builder.store(last, result)
            with drop:
                nrt.decref(builder, block, last)
    with builder.if_then(cgutils.is_null(builder, builder.load(result)), likely=False):
        builder.store(nrt.meminfo_alloc_aligned(builder, size, 64), result)
    found = builder.load(result)
    with builder.if_then(builder.icmp_unsigned("<=", size, word(_LARGEST_KEPT))):
        # Not numba's own increment, which its optimiser could cancel against a later decrement.
        builder.atomic_rmw("add", field(found, _COUNT), word(1), "monotonic")
        nrt.decref(builder, block, swap(builder.ptrtoint(found, word)))
    return found


@intrinsic
def recycled(typing_context: Any, shape: Any) -> Any:
    """Like `numpy.empty`, but with the memory of the last call if nothing refers to it any more.

    An allocator may hand freed memory back to the system, as glibc does for long series and on
    every Dask worker. Each call would then fault its tables in anew, at more than the work's cost.
    """
    lengths = list(shape) if isinstance(shape, types.BaseTuple) else [shape]
    table = types.Array(types.float64, len(lengths), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = cgutils.unpack_tuple(builder, arguments[0]) if lengths != [shape] else arguments
        sizes = [
            context.cast(builder, *pair, types.intp) for pair in zip(given, lengths, strict=True)
        ]
        strides = [context.get_constant(types.intp, 8)]
        for size in reversed(sizes):
            strides.insert(0, builder.mul(strides[0], size))
        block = _recycled_block(context, builder, strides[0])
        data = context.nrt.meminfo_data(builder, block)
        array = context.make_array(table)(context, builder)
        context.populate_array(
            array, data=builder.bitcast(data, ir.DoubleType().as_pointer()), shape=sizes,
            strides=strides[1:], itemsize=strides[-1], meminfo=block,
        )  # fmt: skip
        return array._getvalue()

    return table(shape), generate


@intrinsic
def call_address(typing_context: Any, address: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    """Call a C function of five machine words, by its address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        function = builder.inttoptr(arguments[0], ir.FunctionType(word, [word] * 5).as_pointer())
        return builder.call(function, arguments[1:])

    return types.int64(*[types.uint64] * 6), generate


@intrinsic
def call_words(typing_context: Any, address: Any, results: Any, arguments: Any) -> Any:
    """Call an `entry_point` on a vector of `MOST_WORDS`; return nonzero if it raised an error.

    Its results' words go to the address `results`. It reads as many words as its arguments have:
    in C's convention the caller clears the stack, so further ones do no harm.
    """

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        word, status = ir.IntType(64), ir.IntType(32)
        data = context.make_array(arguments)(context, builder, given[2]).data
        words = [builder.load(builder.gep(data, [word(i)])) for i in range(MOST_WORDS)]
        error = builder.ptrtoint(cgutils.alloca_once(builder, word), word)
        kind = ir.FunctionType(status, [word] * (2 + MOST_WORDS))
        function = builder.inttoptr(given[0], kind.as_pointer())
        return builder.call(function, [given[1], error, *words])

    return types.int32(types.int64, types.int64, arguments), generate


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
