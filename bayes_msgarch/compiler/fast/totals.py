"""Sums of whole tables, for programs: their own operations take one number at a time."""

from functools import cache

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.jit import compiled
from bayes_msgarch.compiler.op import Kernel, single
from bayes_msgarch.compiler.primitives import recycled, wide_vectors


@compiled
def add_into(table: Array, other: Array) -> Array:
    """Add the second table into the first, and return that."""
    wide_vectors()
    for i in range(len(table)):
        for t in range(table.shape[1]):
            table[i, t] += other[i, t]
    return (table,)


@cache
def total() -> Kernel:
    """The sum of a vector, as a vector of one entry."""

    @compiled
    def forward(terms: Array) -> Array:
        wide_vectors()
        result, found = recycled(1), 0.0
        for t in range(len(terms)):
            found += terms[t]
        result[0] = found
        return (result,)

    @compiled
    def adjoint(total_bar: Array, terms: Array, result: Array) -> Array:
        terms_bar, bar = recycled(len(terms)), total_bar[0]
        for t in range(len(terms)):
            terms_bar[t] = bar
        return (terms_bar,)

    return Kernel(
        lambda terms: terms.sum()[None],
        forward,
        adjoint,
        differentiable=1,
        output_ndims=(1,),
        make=total,
        length=single,
    )
