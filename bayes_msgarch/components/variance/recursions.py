"""The variance laws of all of a model's emissions, traced into formulas of one table.

Coefficients travel as *columns*, each (..., emission, season): which law applies, E abs(z), and
then the entries of every parameter.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache, cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.formulas.formula import Formula
from bayes_msgarch.components.law import Named, blaming, is_built_in
from bayes_msgarch.components.variance.law import VarianceLaw
from bayes_msgarch.components.variance.linear import LinearLaw
from bayes_msgarch.kernels.covariates import ADDED, MULTIPLIED
from bayes_msgarch.kernels.recursion import VarianceStep

_MEAN_ABS = 1  # the column that holds E abs(z)


def _growth(law: VarianceLaw, p: Any, z: Array, order: Array) -> Array:
    constants = {block.name: 0.0 for block in law._blocks({}, None) if block.role == "constant"}
    return law._growth(Named(vars(p) | constants), z, order)


class Recursions:
    """`laws` has one for each emission. With `realised`, every law's state is the variance.

    With `in_mean`, a variance is remembered for as long as its residual is.
    """

    def __init__(self, laws: tuple[VarianceLaw, ...], realised: bool, in_mean: bool) -> None:
        self.laws, self.realised, self.distinct = laws, realised, tuple(dict.fromkeys(laws))
        self.case = np.array([float(self.distinct.index(law)) for law in laws])
        self.lags = max(law.lags[0] for law in laws), max(law.lags[1] for law in laws)
        self.arch_lags, self.state_lags = self.lags[0], max(self.lags) if in_mean else self.lags[1]
        self.coupled = laws[0]._coupled
        self.garch_lags = 1 if self.coupled else self.state_lags
        self.widths = {b.name: math.prod(b.shape) for law in laws for b in law._blocks({}, None)}
        self.columns = 2 + sum(self.widths.values())

    def _formula(self, hook: str, count: int, function: Callable[..., Array]) -> Formula:
        """Trace ``function(law, p, *rest)``, where `count` numbers follow the coefficients."""

        def case(law: VarianceLaw) -> Callable[[list[Array]], Array]:
            def traced(v: list[Array]) -> Array:
                p, first = {"mean_abs": v[_MEAN_ABS]}, 2
                for name, width in self.widths.items():
                    p[name] = tuple(v[first : first + width]) if width > 1 else v[first]
                    first += width
                own = ["mean_abs", *(block.name for block in law._blocks({}, None))]
                return function(law, Named({name: p[name] for name in own}), *v[first:])

            if not is_built_in(type(law)):
                with blaming(law, hook):
                    _ = Formula([traced], self.columns + count).helpers
            return traced

        return Formula([case(law) for law in self.distinct], self.columns + count)

    def _outer(self, law: VarianceLaw, p: Any, state: Array) -> Array:
        return law.to_variance(p, state) if self.realised else state

    def _inner(self, law: VarianceLaw, p: Any, state: Array) -> Array:
        return law.to_state(p, state) if self.realised else state

    @cached_property
    def step(self) -> VarianceStep:
        """The recursion, for kernels."""

        def step(law: VarianceLaw, p: Any, *past: Array) -> Array:
            states = [self._inner(law, p, x) for x in past[self.arch_lags :]]
            return self._outer(law, p, law._apply(p, list(past[: self.arch_lags]), states))

        formula = self._formula("step", self.arch_lags + self.state_lags, step)
        plain = all(case.outputs[0] is case.inputs[-1] for case in self.to_variance.cases)
        to_variance = None if plain else self.to_variance
        return VarianceStep(
            formula, to_variance, self.columns, self.arch_lags, self.state_lags, self.coupled
        )

    @cached_property
    def step_in_mean(self) -> VarianceStep:
        """Likewise, for residuals that still hold a premium. Each lag's is one more coefficient."""
        lags = self.arch_lags

        def step(law: VarianceLaw, p: Any, *rest: Array) -> Array:
            states = [self._inner(law, p, x) for x in rest[2 * lags :]]
            variances = (x if self.realised else law.to_variance(p, x) for x in rest[2 * lags :])
            lagged = zip(rest[:lags], rest[lags:], variances, strict=False)
            shocks = [e - premium * pt.sqrt(h) for premium, e, h in lagged]
            return self._outer(law, p, law._apply(p, shocks, states))

        formula, to_variance = self._formula("step", 2 * lags + self.state_lags, step), None
        if self.step.to_variance is not None:
            to_variance = self._formula(
                "to_variance", lags + 1, lambda law, p, *rest: law.to_variance(p, rest[-1])
            )
        return VarianceStep(formula, to_variance, self.columns + lags, lags, self.state_lags)

    @cached_property
    def shifts(self) -> np.ndarray:
        """(emission, column): how covariates act on each coefficient."""
        found = np.zeros((len(self.laws), self.columns), int)
        ends = np.cumsum([2, *self.widths.values()])
        for row, law in zip(found, self.laws, strict=True):
            for block in (b for b in law._blocks({}, None) if b.role == "constant"):
                place = list(self.widths).index(block.name)
                row[ends[place] : ends[place + 1]] = MULTIPLIED if block.lower == 0 else ADDED
        return found

    @cached_property
    def to_variance(self) -> Formula:
        """The variance, from the coefficients and a state."""
        return self._formula(
            "to_variance", 1, lambda law, p, x: x if self.realised else law.to_variance(p, x)
        )

    @cached_property
    def to_state(self) -> Formula:
        """The state, from the coefficients and a variance."""
        return self._formula(
            "to_state", 1, lambda law, p, h: h if self.realised else law.to_state(p, h)
        )

    @cached_property
    def first(self) -> Formula:
        """The first day's state, from the coefficients and the variance before the sample."""
        return self._formula("first", 1, lambda law, p, h: self._outer(law, p, law.first(p, h)))

    @cached_property
    def drift(self) -> Formula:
        """`VarianceLaw._drift`, from the coefficients, a state and an innovation."""
        return self._formula("step", 2, lambda law, *rest: law._drift(*rest))

    @cached_property
    def growth(self) -> Formula:
        """`VarianceLaw._growth`, from the coefficients, an innovation and the order."""
        return self._formula("step", 2, _growth)

    @cached_property
    def log_growth(self) -> Formula:
        """The logarithm of `growth` in the variance, from the coefficients and an innovation."""
        return self._formula("step", 1, lambda law, p, z: pt.log(_growth(law, p, z, 2.0)))

    @property
    def needs_mean_abs(self) -> bool:
        """Whether any law reads E abs(z)."""
        return _MEAN_ABS in self.step.formula.used | self.first.used

    @cached_property
    def linear(self) -> LinearLaw | None:
        """One linear law of which all are cases, or that bounds them; None if there is none."""
        forms = [law._closed_form() for law in self.distinct]
        if None in forms or len({form.power for form in forms}) > 1:
            return None
        asymmetric = any(form.asymmetric for form in forms)
        return LinearLaw(*self.lags, asymmetric, forms[0].power, True, self.coupled)

    @property
    def exactly_linear(self) -> bool:
        """Whether `linear` is these laws, and not only a bound."""
        return self.linear is not None and all(law._closed_form() is law for law in self.distinct)

    @property
    def bounded(self) -> bool:
        """Whether `linear` is only a bound."""
        return self.linear is not None and not self.exactly_linear

    def linear_coefficients(self, values: Mapping[str, Array], side: str) -> Mapping[str, Array]:
        """Return those of `linear`, from arrays over (..., emission, season, entry)."""
        return self.distinct[0]._linear_coefficients(values, side)  # type: ignore[attr-defined]

    def check(self, law: VarianceLaw) -> None:
        """Refuse a law whose methods cannot be traced, ignore a parameter, or contradict."""
        name, rest = type(law).__name__, (self.step.formula, self.to_variance, self.first)
        case, used = self.distinct.index(law), set()
        for formula in rest:
            used |= formula.cases[case].used
        if not law.parameters:
            raise TypeError(f"{name} needs at least one parameter.")
        for key in law.parameters:
            if 2 + list(self.widths).index(key) not in used:
                raise ValueError(f"{name} declares {key}, but never reads p.{key}.")
        typical = {b.name: np.mean(b.start_range) for b in law._blocks({}, None)}
        columns = [case, 0.8, *(typical.get(key, 0.0) for key in self.widths)]
        h = np.array([0.5, 3.0])
        if not np.allclose(self.to_variance(*columns, self.to_state(*columns, h)), h):
            raise ValueError(f"{name}.to_variance must undo {name}.to_state; define both or none.")


_built_in = cache(Recursions)


def remembers(laws: tuple[VarianceLaw, ...], in_mean: bool) -> bool:
    """Say whether some law depends on an earlier variance, as a residual `in_mean` does."""
    for law in laws:
        if np.shape(law.lags) != (2,) or not all(type(n) is int and n >= 0 for n in law.lags):
            raise TypeError(f"{type(law).__name__}.lags must be two counts, not {law.lags!r}.")
    return any(max(law.lags) if in_mean else law.lags[1] for law in laws)


def recursions(laws: tuple[VarianceLaw, ...], realised: bool, in_mean: bool = False) -> Recursions:
    """Trace the package's own laws once, and check and trace others anew, as they may change."""
    outside = [law for law in dict.fromkeys(laws) if not is_built_in(type(law))]
    if not outside:
        return _built_in(laws, realised, in_mean)
    for law in outside:
        law._check("step")
    found = Recursions(laws, realised, in_mean)
    for law in outside:
        found.check(law)
    return found
