"""The door to the accelerator: each primitive in its fast form, or else in its plain one.

`plain` says what each of them does. Kernels are written with these, and need not know which form
they have.
"""

from typing import Any

from bayes_msgarch.compiler import choice, plain
from bayes_msgarch.compiler.plain import TILE as TILE

ACCELERATED = choice.accelerated()

if ACCELERATED:
    from bayes_msgarch.compiler.fast import primitives as _fast

_chosen: Any = _fast if ACCELERATED else plain

HELPER_OPTIONS = _chosen.HELPER_OPTIONS
LEAF_OPTIONS = _chosen.LEAF_OPTIONS
call_density = _chosen.call_density
is_on_disk = _chosen.is_on_disk
keep_on_disk = _chosen.keep_on_disk
on_day = _chosen.on_day
opaque = _chosen.opaque
recur_tile = _chosen.recur_tile
recycled = _chosen.recycled
scratch = _chosen.scratch
self_contained = _chosen.self_contained
square_tile = _chosen.square_tile
wide_vectors = _chosen.wide_vectors
