"""The primitives that kernels are written with."""

from bayes_msgarch.compiler.fast.llvm_hooks import TILE, square_tile
from bayes_msgarch.compiler.fast.numba_hooks import (
    on_day,
    opaque,
    recycled,
    scratch,
    self_contained,
    wide_vectors,
)

__all__ = [
    "TILE",
    "on_day",
    "opaque",
    "recycled",
    "scratch",
    "self_contained",
    "square_tile",
    "wide_vectors",
]
