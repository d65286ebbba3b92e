"""Joins a scan, its compiled kernel and its adjoint into one differentiable operation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable

from bayes_msgarch.compiler import cache
from bayes_msgarch.compiler.arrays import Array, is_symbolic
from bayes_msgarch.compiler.digests import digest, module_digest
from bayes_msgarch.compiler.jit import INTERPRETED, from_source
from bayes_msgarch.compiler.primitives import ACCELERATED

type Engine = Literal["kernel", "scan"]
ENGINES = ("kernel", "scan")

HAS_NUMBA_BACK_END = ACCELERATED or (cache.WRITABLE and not INTERPRETED)
"""Whether PyTensor can compile graphs. Left to itself it needs a folder that it can write to."""


def graph_mode() -> Any:
    """Return the PyTensor mode in which a sampler's graph runs: compiled, where that can be."""
    return "NUMBA" if HAS_NUMBA_BACK_END else pytensor.Mode("py", "fast_compile")


@dataclass(frozen=True)
class Kernel:
    """One array function in three forms that must agree.

    Attributes
    ----------
    graph
        The definition in plain PyTensor: ``graph(*inputs)`` gives the result.
    forward
        ``forward(*inputs)`` gives the result, then by-products, as a tuple of arrays.
    adjoint
        ``adjoint(cotangent, *inputs, *outputs)`` gives a tuple of gradients, then by-products.
    differentiable
        How many of the leading inputs have a gradient.
    output_ndims
        The rank of each output of `forward`.
    make, settings
        ``make(*settings)`` returns this kernel. That is its identity in caches and pickles.
    length
        For a result that is not a series: gives its length, from the first input.
    """

    graph: Callable[..., Array]
    forward: Any
    adjoint: Any
    differentiable: int
    output_ndims: tuple[int, ...]
    make: Any
    settings: tuple[Any, ...] = ()
    length: Callable[[Array], int] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return self.make, self.settings

    def __str__(self) -> str:
        return f"{self.make.__name__}{self.settings}"

    def __call__(self, *inputs: Array, engine: Engine = "kernel") -> Array:
        """Return the result: an array for arrays, a graph if any input is symbolic."""
        if not is_symbolic(*inputs):
            return self.run(*inputs)[0]
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        if engine == "scan":
            return self.graph(*tensors)
        return KernelOp(self)(*tensors, return_list=True)[0]

    def run(self, *inputs: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the result and the by-products for NumPy inputs."""
        return self.forward(*map(dense, inputs))


def single(_: Array) -> int:
    """The `length` of a result with one entry."""
    return 1


def dense(array: np.ndarray) -> np.ndarray:
    """Return a contiguous, writable array: the one type that kernels are compiled for."""
    flags = array.flags
    return array if flags.c_contiguous and flags.writeable else array.copy()


class _CompiledOp(Op):
    __props__ = ("kernel",)

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel

    @property
    def function(self) -> Any:
        raise NotImplementedError

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        for cell, value in zip(storage, self.function(*map(dense, inputs)), strict=False):
            cell[0] = value

    def __str__(self) -> str:
        return f"{type(self).__name__}[{self.kernel}]"


class KernelOp(_CompiledOp):
    """Runs a kernel inside a PyTensor graph."""

    @property
    def function(self) -> Any:
        return self.kernel.forward

    def make_node(self, *inputs: TensorVariable) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * n) for n in self.kernel.output_ndims]
        return Apply(self, list(inputs), outputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[index == 0 for index in range(len(node.outputs))] for _ in node.inputs]

    def pullback(
        self,
        inputs: list[TensorVariable],
        outputs: list[TensorVariable],
        cotangents: list[TensorVariable],
    ) -> list[TensorVariable]:
        gradients = AdjointOp(self.kernel)(cotangents[0], *inputs, *outputs, return_list=True)
        others = range(len(gradients), len(inputs))
        return gradients + [grad_not_implemented(self, index, inputs[index]) for index in others]


class AdjointOp(_CompiledOp):
    """Runs a kernel's adjoint inside a PyTensor graph."""

    @property
    def function(self) -> Any:
        return self.kernel.adjoint

    def make_node(self, *inputs: TensorVariable) -> Apply:
        wanted = inputs[1 : 1 + self.kernel.differentiable]
        return Apply(self, list(inputs), [value.type.clone(dtype="float64")() for value in wanted])

    def pullback(
        self,
        inputs: list[TensorVariable],
        outputs: list[TensorVariable],
        cotangents: list[TensorVariable],
    ) -> list[TensorVariable]:
        raise NotImplementedError(
            "The compiled kernels have first derivatives only; pass engine='scan' for a Hessian."
        )


def _register_with_numba() -> None:
    """Give both Ops a numba form, in the way that PyTensor's manual describes."""
    from pytensor.link.numba.dispatch import basic

    @basic.register_funcify_and_cache_key(_CompiledOp)
    def to_numba(op: _CompiledOp, node: Apply, **_: Any) -> tuple[Any, str]:
        names = [f"x{index}" for index in range(len(node.inputs))]
        arguments = ", ".join(f"np.ascontiguousarray({name})" for name in names)
        wanted = "0" if len(node.outputs) == 1 else f":{len(node.outputs)}"
        call = from_source(
            f"def call_kernel({', '.join(names)}): return kernel({arguments})[{wanted}]",
            {"np": np, "kernel": op.function},
        )
        return basic.numba_njit(call), digest(module_digest(__name__), op.function.key, str(op))


if HAS_NUMBA_BACK_END:
    _register_with_numba()
