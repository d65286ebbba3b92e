"""The measure and the slow component, as terms that are added to a variance law.

For a law whose state is x = h^(d / 2), with the measure m,

    x_t = (the law's own step) + measure_coef m_(t-1)^d + slow_coef q_t
    q_t = slow_decay q_(t-1) + (1 - slow_decay) |e_(t-1)|^d
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.components.block import Block
from bayes_msgarch.components.law import Named
from bayes_msgarch.components.priors import Prior
from bayes_msgarch.components.variance.law import VarianceLaw

SLOW = "slow"
"""The name of q among the `further_states`."""

NAMES = ("measure_coef", "slow_coef", "slow_decay")


def with_older(new: list[Any], states: list[Any], count: int) -> list[Any]:
    """Fill a state of `count` numbers up with the day before's, which thereby become its lags."""
    return [*new, *states[len(new) - 1 : count - 1]]


@dataclass(frozen=True)
class WithTerms(VarianceLaw):
    """A law with either term, or both. With `slow` its state is `depth` of the law's, then q."""

    law: VarianceLaw
    measure: bool
    slow: bool
    depth: int

    @property
    def _own(self) -> VarianceLaw:
        return self.law

    @property
    def lags(self) -> tuple[int, int]:  # type: ignore[override]
        return (max(self.law.lags[0], 1), 1) if self.slow else self.law.lags

    @property
    def further_states(self) -> tuple[str, ...]:  # type: ignore[override]
        own = self.law.further_states
        unnamed = ("",) * (self.depth - 1 - len(own))
        return (*own, *unnamed, SLOW) if self.slow else own

    @property
    def _coupled(self) -> bool:  # type: ignore[override]
        return self.law._coupled

    def to_state(self, p: Any, h: Any) -> Any:
        return self.law.to_state(p, h)

    def to_variance(self, p: Any, state: Any) -> Any:
        return self.law.to_variance(p, state)

    def _power_of(self, p: Any, size: Any) -> Any:
        return self.law._power_of(p, size)

    def _term_equations(self) -> list[str]:
        (state, power), lines = self.law._state_text, []
        if self.measure:
            lines.append(f"{state} gains measure_coef[k] m_(t-1){power}")
        if self.slow:
            lines.append(
                f"{state} gains slow_coef[k] q_t[k],  q_t[k] = slow_decay[k] q_(t-1)[k] + "
                f"(1 - slow_decay[k]) |e_(t-1)|{power}"
            )
        return lines

    def _added(self, p: Any, own: list[Any], states: list[Any], q: Any) -> list[Any]:
        x, *others = own
        if self.measure:
            x = x + p.measure_coef * self._power_of(p, p.measure)
        if not self.slow:
            return [x, *others]
        return [*with_older([x + p.slow_coef * q, *others], states, self.depth), q]

    def _advance(self, p: Any, shocks: list[Any], states: list[Any]) -> list[Any]:
        q = None
        if self.slow:
            news = self._power_of(p, shocks[0])
            q = p.slow_decay * states[self.depth] + (1 - p.slow_decay) * news
        return self._added(p, self.law._advance(p, shocks, states), states, q)

    def first(self, p: Any, h: Any) -> Any:
        state = self.to_state(p, h)
        found = self._added(p, self.law._numbers(self.law.first(p, h)), [state] * self.depth, state)
        return tuple(found) if self.further_states else found[0]

    def _growth(self, p: Any, z: Any, order: Any) -> Any:
        """In the long run q passes on the whole of a shock, as it does at once with no decay."""
        return super()._growth(Named(vars(p) | {"slow_decay": 0.0}), z, order)

    def _blocks(self, axes: Mapping[str, int], order: int | None) -> list[Block]:
        found, own = self.law._blocks(axes, order), dict(list(axes.items())[:1])
        if self.measure:
            found.append(_weight("measure_coef", own, rate=3, typical=(0.03, 0.3)))
        if self.slow:
            decay = Prior("Beta", alpha=50, beta=1.5)
            found.append(_weight("slow_coef", own, rate=10, typical=(0.005, 0.08)))
            found.append(Block("slow_decay", own, decay, (0.95, 0.995), 0, 1, attains_lower=True))
        return found

    def _closed_form(self) -> Any:
        return self.law._closed_form()

    def _linear_coefficients(self, values: Mapping[str, Array], side: str) -> Mapping[str, Array]:
        own = self.law._linear_coefficients(values, side)  # type: ignore[attr-defined]
        return {**own, **{name: values[name] for name in NAMES if name in values}}


def _weight(name: str, axes: Mapping[str, int], rate: float, typical: tuple[float, float]) -> Block:
    prior = Prior("Exponential", lam=rate)
    return Block(name, axes, prior, typical, lower=0, role="shock", attains_lower=True)
