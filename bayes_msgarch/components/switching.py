"""How the regime moves, and which *emission* it uses: the equations that give y_t.

An emission is the regime's own, or one of the components that the regime draws from.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.components.block import Block
from bayes_msgarch.components.priors import Prior


def _probabilities(name: str, concentration: np.ndarray, **axes: int) -> Block:
    return Block(name, axes, Prior("Dirichlet", a=concentration), typical=(0.1, 10))


@dataclass(frozen=True)
class Markov:
    """A Markov chain. The first regime follows `initial`, or else the stationary law."""

    regimes: int
    initial: tuple[float, ...] | None = None
    label = "regime"  # the dimension that runs over the emissions

    @property
    def emissions(self) -> int:
        """How many there are."""
        return self.regimes

    def blocks(self, others: list[Block]) -> list[Block]:
        """Add `transition`, with a prior that expects regimes to last, to the other parameters."""
        axes = {"regime_from": self.regimes, "regime_to": self.regimes}
        prior = Prior("Dirichlet", a=1 + 9 * np.eye(self.regimes))
        return [*others, Block("transition", axes, prior, typical=(0.002, 0.3))]

    def transition(self, values: Mapping[str, Array]) -> Array:
        """Return P(regime | regime before)."""
        return values["transition"]

    def mixture(self, values: Mapping[str, Array]) -> Array | None:
        """Return P(emission | regime), or None where each regime has its own."""
        return None

    def cells(self, regime: np.ndarray, emission: np.ndarray) -> dict[str, tuple[np.ndarray, ...]]:
        """Return the entries of each table of probabilities that a hidden path uses."""
        return {"transition": (regime[:-1], regime[1:])}

    def equations(self) -> list[str]:
        """Write it out."""
        return ["P(s_t = k | s_(t-1) = j) = transition[j, k]"]


@dataclass(frozen=True)
class Independent(Markov):
    """Regimes that are drawn anew at each step."""

    label: str = "regime"

    def blocks(self, others: list[Block]) -> list[Block]:
        weights = _probabilities(
            "weights", np.full(self.regimes, 2.0), **{self.label: self.regimes}
        )
        return [*others, weights] if self.label == "regime" else [weights, *others]

    def transition(self, values: Mapping[str, Array]) -> Array:
        return values["weights"][..., None, :] * np.ones((self.regimes, 1))

    def cells(self, regime: np.ndarray, emission: np.ndarray) -> dict[str, tuple[np.ndarray, ...]]:
        return {"weights": (regime if self.initial is None else regime[1:],)}

    def equations(self) -> list[str]:
        return ["P(s_t = k) = weights[k], independently"]


@dataclass(frozen=True)
class MarkovMixture(Markov):
    """A Markov chain whose regimes each have their own weights on common components."""

    components: int = 2
    label = "component"

    @property
    def emissions(self) -> int:
        return self.components

    def blocks(self, others: list[Block]) -> list[Block]:
        axes = {"regime": self.regimes, "component": self.components}
        return super().blocks(
            [*others, _probabilities("mixture", np.ones(self.components), **axes)]
        )

    def mixture(self, values: Mapping[str, Array]) -> Array:
        return values["mixture"]

    def cells(self, regime: np.ndarray, emission: np.ndarray) -> dict[str, tuple[np.ndarray, ...]]:
        return super().cells(regime, emission) | {"mixture": (regime, emission)}

    def equations(self) -> list[str]:
        return ["P(c_t = c | s_t = k) = mixture[k, c]", *super().equations()]


def with_min_duration(blocks: list[Block], min_duration: float | None) -> list[Block]:
    """Truncate the prior of the switching's blocks to regimes expected to last this long."""
    if min_duration is None:
        return blocks
    if any(block.name == "weights" and block.shape[0] > 1 for block in blocks):
        raise ValueError(
            "min_duration needs a Markov chain; these regimes are drawn independently."
        )
    most = 1 / min_duration
    return [replace(b, most_leaving=most) if b.name == "transition" else b for b in blocks]
