"""The fast form of each primitive in `compiler.plain`."""

# First, because it has PyTensor give compiled functions names that are unique across processes.
from bayes_msgarch.compiler.fast import pytensor_hooks  # noqa: F401  # isort: skip
from bayes_msgarch.compiler.fast.calls import call_density
from bayes_msgarch.compiler.fast.llvm_hooks import opaque, recur_tile, square_tile, wide_vectors
from bayes_msgarch.compiler.fast.memory import on_day, recycled, scratch
from bayes_msgarch.compiler.fast.numba_cache import is_on_disk, keep_on_disk, self_contained

__all__ = [
    "HELPER_OPTIONS", "LEAF_OPTIONS", "call_density", "is_on_disk", "keep_on_disk", "on_day",
    "opaque", "recur_tile", "recycled", "scratch", "self_contained", "square_tile", "wide_vectors",
]  # fmt: skip

HELPER_OPTIONS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
LEAF_OPTIONS = {"_nrt": False}  # counting references to a scratch vector keeps it out of registers
