"""Vector code that LLVM does not find by itself. It splits the vectors to suit the processor."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayes_msgarch.compiler.plain import TILE


@intrinsic
def wide_vectors(typing_context: Any) -> Any:
    """Let the calling kernel use 512-bit registers, which LLVM otherwise leaves idle on Intel."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')  # unknown to llvmlite
        return context.get_dummy_value()

    return types.none(), generate


@intrinsic
def opaque(typing_context: Any, count: Any) -> Any:
    """Return a constant count as one that the optimiser cannot see, and so unrolls no loop by."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        return builder.asm(ir.FunctionType(word, [word]), "", "=r,0", arguments, False)

    return types.int64(types.int64), generate


@intrinsic
def square_tile(typing_context: Any, source: Any, out: Any) -> Any:
    """Square a contiguous `TILE` x `TILE` matrix, with each row as one vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        index, flags = ir.IntType(32), ("contract",)
        row = ir.VectorType(ir.DoubleType(), TILE)
        first, second = (
            builder.bitcast(
                context.make_array(kind)(context, builder, array).data, row.as_pointer()
            )
            for kind, array in zip(signature.args, arguments, strict=True)
        )
        rows = [builder.load(builder.gep(first, [index(i)]), align=8) for i in range(TILE)]
        for i, own in enumerate(rows):
            total = row([-0.0] * TILE)
            for k, other in enumerate(rows):
                entry = builder.shuffle_vector(own, own, ir.VectorType(index, TILE)([k] * TILE))
                total = builder.fadd(total, builder.fmul(entry, other, flags=flags), flags=flags)
            builder.store(total, builder.gep(second, [index(i)]), align=8)
        return context.get_dummy_value()

    return types.none(source, out), generate


@intrinsic(prefer_literal=True)
def recur_tile(
    typing_context: Any, b: Any, slope: Any, x: Any, first: Any, before: Any, backwards: Any
) -> Any:
    """Do `TILE` steps of x[t] = b[t] + slope[t] x[t - 1] at once, from index `first`.

    `before` is the x that comes before them, and the last is returned. With the constant
    `backwards` they run from the far end, on x[t + 1]. Three rounds compose stretches of 1, 2 and
    4 steps, none of which waits for `before`.
    """
    if not isinstance(backwards, types.BooleanLiteral):
        return None
    back = backwards.literal_value

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        row, lanes = ir.VectorType(ir.DoubleType(), TILE), ir.VectorType(ir.IntType(32), TILE)
        data = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:3], given, strict=False)
        )
        places = [builder.bitcast(builder.gep(one, [given[3]]), row.as_pointer()) for one in data]
        total, product = (builder.load(place, align=8) for place in places[:2])

        def add(vector: Any) -> Any:
            term = builder.fmul(product, vector, flags=("contract",))
            return builder.fadd(total, term, flags=("contract",))

        for shift in (1, 2, 4):
            sources = (i + shift if back else i - shift for i in range(TILE))
            mask = lanes([i if 0 <= i < TILE else TILE for i in sources])
            total = add(builder.shuffle_vector(total, row([0.0] * TILE), mask))
            product = builder.fmul(
                product, builder.shuffle_vector(product, row([1.0] * TILE), mask)
            )
        start = builder.insert_element(row(None), given[4], ir.IntType(32)(0))
        result = add(builder.shuffle_vector(start, start, lanes([0] * TILE)))
        builder.store(result, places[2], align=8)
        return builder.extract_element(result, ir.IntType(32)(0 if back else TILE - 1))

    return types.float64(b, slope, x, types.int64, types.float64, backwards), generate
