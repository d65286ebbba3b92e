"""Arrays that cost no allocation and no counting of references.

numba keeps an array's entries in a *block*, which it frees when no reference to it is left. A
block's header is a C struct, of which `recycled` reads two words. `self_check` confirms where they
are.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

REFERENCES_WORD, SIZE_WORD = 0, 4
"""Where a block's header has its count of references, and its size in bytes."""

_STACK_LIMIT = 1024  # entries
_LARGEST_KEPT = 32_000_000  # bytes
_SLOT_BITS = 4  # threads whose stacks hash to one slot only take turns at its block
_STACK_BITS = 19  # threads' stacks lie at least 2^19 bytes apart
_GOLDEN = 0x61C8864680B583EB  # the multiplier of Fibonacci hashing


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
    # `result` is on the stack, so its address tells threads apart.
    stack = builder.lshr(builder.ptrtoint(result, word), word(_STACK_BITS))
    index = builder.lshr(builder.mul(stack, word(_GOLDEN)), word(64 - _SLOT_BITS))
    slot = builder.gep(slots, [word(0), index])

    def swap(new: Any) -> Any:
        return builder.inttoptr(builder.atomic_rmw("xchg", slot, new, "acq_rel"), cgutils.voidptr_t)

    def field(pointer: Any, position: int) -> Any:
        return builder.gep(builder.bitcast(pointer, word.as_pointer()), [word(position)])

    # Take the slot's block out. Use it if it is free and of this size, and else let go of it.
    last = swap(word(0))
    with builder.if_then(cgutils.is_not_null(builder, last)):
        count = builder.load_atomic(field(last, REFERENCES_WORD), "acquire", 8)
        fits = builder.icmp_unsigned("==", builder.load(field(last, SIZE_WORD)), size)
        free = builder.and_(fits, builder.icmp_unsigned("==", count, word(1)))
        with builder.if_else(free) as (reuse, drop):
            with reuse:
                builder.store(last, result)
            with drop:
                nrt.decref(builder, block, last)
    with builder.if_then(cgutils.is_null(builder, builder.load(result)), likely=False):
        builder.store(nrt.meminfo_alloc_aligned(builder, size, 64), result)
    # Put the block in the slot, with a reference of the slot's own.
    found = builder.load(result)
    with builder.if_then(builder.icmp_unsigned("<=", size, word(_LARGEST_KEPT))):
        # Not numba's own increment, which its optimiser could cancel against a later decrement.
        builder.atomic_rmw("add", field(found, REFERENCES_WORD), word(1), "monotonic")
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
