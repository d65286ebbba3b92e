"""The variance laws of all of a model's emissions, traced into formulas of one table.

Coefficients travel as *columns*, each (..., emission, season): which law applies, E abs(z), the
entries of every parameter, and last a place for any measure, which whoever steps the law fills.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.compiler.formulas.formula import Formula
from bayes_msgarch.components.law import Named, blaming, is_built_in
from bayes_msgarch.components.variance.law import LARGE, VarianceLaw
from bayes_msgarch.components.variance.linear import LinearLaw
from bayes_msgarch.components.variance.terms import WithTerms, with_older
from bayes_msgarch.kernels.covariates import ADDED, MULTIPLIED
from bayes_msgarch.kernels.recursion import VarianceStep

_MEAN_ABS = 1  # the column that holds E abs(z)

type _Traceable = Callable[..., Any]
"""Called as ``function(law, p, *rest)``."""


class Setting(NamedTuple):
    """What a model asks of its laws, and offers them.

    Attributes
    ----------
    realised
        Every law's state is the variance, as the filters of a path-dependent model need.
    in_mean
        A variance is remembered for as long as its residual is.
    measured, slow
        Whether the model has a measure, and a slow component.
    shapes
        The names of the parameters of each emission's error distribution.
    """

    realised: bool = False
    in_mean: bool = False
    measured: bool = False
    slow: bool = False
    shapes: tuple[tuple[str, ...], ...] = ()


def _with_measure_at(p: Any, variance: Array) -> Any:
    """Turn the measure's ratio to the volatility, which its column holds here, into the measure."""
    if "measure" not in vars(p):
        return p
    return Named(vars(p) | {"measure": p.measure * pt.sqrt(variance)})


def _drift(law: VarianceLaw, p: Any, state: Array, z: Array) -> Array:
    return law._drift(_with_measure_at(p, law.to_variance(p, state)), state, z)


class Recursions:
    """`laws` has one for each emission."""

    def __init__(self, laws: tuple[VarianceLaw, ...], setting: Setting) -> None:
        self.laws, self.realised, self.distinct = laws, setting.realised, tuple(dict.fromkeys(laws))
        self.case = np.array([float(self.distinct.index(law)) for law in laws])
        self.lags = max(law.lags[0] for law in laws), max(law.lags[1] for law in laws)
        self.arch_lags = self.lags[0]
        self.state_lags = max(self.lags) if setting.in_mean else self.lags[1]
        self.state_size = 1 + max(len(law.further_states) for law in laws)
        if self.state_size > 1:  # any further lags are then numbers of the state
            self.state_lags = self.state_size = max(self.state_size, self.state_lags)
        self.coupled, self.slow = laws[0]._coupled, setting.slow and isinstance(laws[0], WithTerms)
        self.garch_lags = 1 if self.coupled else self.state_lags
        self._offered = {law: self._offer(law, setting) for law in self.distinct}
        self.widths = {b.name: math.prod(b.shape) for law in laws for b in law._blocks({}, None)}
        self.widths |= {name: 1 for names in self._offered.values() for name in names}
        self.columns = 2 + sum(self.widths.values()) + setting.measured
        self.measure_at = self.columns - 1 if setting.measured else None

    def _offer(self, law: VarianceLaw, setting: Setting) -> list[str]:
        """Name the error distribution's parameters that every emission with this law has."""
        own = [names for one, names in zip(self.laws, setting.shapes, strict=False) if one == law]
        return [name for name in own[0] if all(name in names for names in own)] if own else []

    def _case(self, law: VarianceLaw, function: _Traceable) -> Callable[[list[Array]], Array]:
        def traced(v: list[Array]) -> Array:
            p, first = {"mean_abs": v[_MEAN_ABS]}, 2
            for name, width in self.widths.items():
                p[name] = tuple(v[first : first + width]) if width > 1 else v[first]
                first += width
            names = ["mean_abs", *(b.name for b in law._blocks({}, None)), *self._offered[law]]
            own = {name: p[name] for name in names}
            if self.measure_at is not None:
                own["measure"] = v[self.measure_at]
            return function(law, Named(own), *v[self.columns :])

        return traced

    def _formula(self, hook: str, count: int, *functions: _Traceable) -> Formula:
        """Trace each function for each law, where `count` numbers follow the coefficients."""
        size, cases = self.columns + count, []
        for function in functions:
            for law in self.distinct:
                cases.append(self._case(law, function))
                if not is_built_in(type(law._own)):
                    with blaming(law._own, hook):
                        _ = Formula(cases[-1:], size).helpers
        return Formula(cases, size)

    def _of_each_number(self, hook: str, count: int, function: _Traceable) -> Formula:
        """Likewise for a function that lists the state's numbers; see `VarianceStep.cases`."""

        def picking(place: int) -> _Traceable:
            return lambda *given: function(*given)[place]

        return self._formula(hook, count, *map(picking, range(self.state_size)))

    def _next(
        self, law: VarianceLaw, p: Any, shocks: list[Array], past: list[Array]
    ) -> list[Array]:
        """List the numbers of the next state, as the kernels carry them."""
        if self.realised:
            return [law.to_variance(p, law._apply(p, shocks, [law.to_state(p, h) for h in past]))]
        return with_older(law._advance(p, shocks, past), past, self.state_size)

    def _step(self, formula: Formula, to_variance: Formula | None, columns: int) -> VarianceStep:
        return VarianceStep(
            formula, to_variance, columns, self.arch_lags, self.state_lags, self.coupled,
            self.state_size, self.measure_at,
        )  # fmt: skip

    @cached_property
    def step(self) -> VarianceStep:
        """The recursion, for kernels."""

        def step(law: VarianceLaw, p: Any, *past: Array) -> list[Array]:
            return self._next(law, p, list(past[: self.arch_lags]), list(past[self.arch_lags :]))

        formula = self._of_each_number("step", self.arch_lags + self.state_lags, step)
        plain = all(case.outputs[0] is case.inputs[-1] for case in self.to_variance.cases)
        to_variance = None if plain and self.state_size == 1 else self.to_variance
        return self._step(formula, to_variance, self.columns)

    @cached_property
    def step_in_mean(self) -> VarianceStep:
        """Likewise, for residuals that still hold a premium. Each lag's is one more coefficient."""
        lags = self.arch_lags

        def step(law: VarianceLaw, p: Any, *rest: Array) -> list[Array]:
            past = list(rest[2 * lags :])
            variances = (x if self.realised else law.to_variance(p, x) for x in past)
            lagged = zip(rest[:lags], rest[lags:], variances, strict=False)
            return self._next(law, p, [e - premium * pt.sqrt(h) for premium, e, h in lagged], past)

        formula, to_variance = self._of_each_number("step", 2 * lags + self.state_lags, step), None
        if self.step.to_variance is not None:
            to_variance = self._formula(
                "to_variance", lags + 1, lambda law, p, *rest: law.to_variance(p, rest[-1])
            )
        return self._step(formula, to_variance, self.columns + lags)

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

    def with_measure(self, columns: list[Array], measure: Array) -> list[Array]:
        """Return the columns with the measure in its place, if it has one."""
        return columns if self.measure_at is None else [*columns[:-1], measure]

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
        """Each number of the first day's state, from the coefficients and the earlier variance."""

        def first(law: VarianceLaw, p: Any, h: Array) -> list[Array]:
            own, before = law._numbers(law.first(p, h)), [law.to_state(p, h)] * self.state_size
            if self.realised:
                return [law.to_variance(p, own[0])]
            return with_older(own, before, self.state_size)

        return self._of_each_number("first", 1, first)

    def each_number(self, formula: Formula, case: Array, *values: Array) -> list[Array]:
        """Evaluate a formula that has cases for each number of the state."""
        cases = [case + place * len(self.distinct) for place in range(1, self.state_size)]
        return [formula(one, *values) for one in (case, *cases)]

    @cached_property
    def shock_power(self) -> Formula:
        """abs(z)^d, from the coefficients and an innovation."""
        return self._formula("to_state", 1, lambda law, p, z: law._power_of(p, z))

    # In the next four the measure's column holds its ratio to the volatility.

    @cached_property
    def drift(self) -> Formula:
        """`VarianceLaw._drift`, from the coefficients, a state and an innovation."""
        return self._formula("step", 2, _drift)

    @cached_property
    def drifts(self) -> Formula:
        """Likewise for each number of the state, from the coefficients, all those numbers and z."""

        def drifts(law: VarianceLaw, p: Any, *rest: Array) -> list[Array]:
            *past, z = rest
            h = law.to_variance(p, past[0])
            shocks = [pt.sqrt(h) * z] * self.arch_lags
            return self._next(law, _with_measure_at(p, h), shocks, past)

        return self._of_each_number("step", self.state_size + 1, drifts)

    @cached_property
    def growth(self) -> Formula:
        """`VarianceLaw._growth`, from the coefficients, an innovation and the order."""
        return self._formula("step", 2, self._growth)

    @cached_property
    def log_growth(self) -> Formula:
        """The logarithm of `growth` in the variance, from the coefficients and an innovation."""
        return self._formula("step", 1, lambda law, p, z: pt.log(self._growth(law, p, z, 2.0)))

    def _growth(self, law: VarianceLaw, p: Any, z: Array, order: Array) -> Array:
        constants = {block.name: 0.0 for block in law._blocks({}, None) if block.role == "constant"}
        p, large = Named(vars(p) | constants), pt.constant(LARGE, dtype="float64")
        if is_built_in(type(law._own)) or self.has_power(law):
            return law._growth(_with_measure_at(p, large), z, order)
        state = law.to_state(p, large)  # as for EGARCH, it is the step's slope in a logarithm
        return abs(_drift(law, p, state + 1, z) - _drift(law, p, state, z))

    @cached_property
    def growth_of_factor(self) -> Formula:
        """`growth`, from the coefficients, the factor by which the state grows, and the order."""

        def growth(law: VarianceLaw, p: Any, factor: Array, order: Array) -> Array:
            if not self.has_power(law):
                return factor
            one = pt.constant(1.0, dtype="float64")
            return law.to_variance(p, factor * law.to_state(p, one)) ** (order / 2)

        return self._formula("to_variance", 2, growth)

    def _typical_columns(self, law: VarianceLaw) -> list[float]:
        typical = {b.name: float(np.mean(b.start_range)) for b in law._blocks({}, None)}
        own = [typical.get(name, 0.0) for name, width in self.widths.items() for _ in range(width)]
        return [self.distinct.index(law), 0.8, *own, 1.0][: self.columns]

    @cached_property
    def _own_to_state(self) -> Formula:
        return self._formula("to_state", 1, lambda law, p, h: law.to_state(p, h))

    def has_power(self, law: VarianceLaw) -> bool:
        """Say whether a law's state vanishes with the variance, as a power does and a log not."""
        return bool(self._own_to_state(*self._typical_columns(law), np.zeros(())) == 0)

    def reads(self, law: VarianceLaw) -> set[int]:
        """Return the columns that a law's methods read."""
        case, count = self.distinct.index(law), len(self.distinct)
        formulas = self.step.formula, self.to_variance, self.first
        return {i for formula in formulas for one in formula.cases[case::count] for i in one.used}

    @property
    def needs_mean_abs(self) -> bool:
        """Whether any law reads E abs(z)."""
        return _MEAN_ABS in self.step.formula.used | self.first.used

    @cached_property
    def linear(self) -> LinearLaw | None:
        """One linear law of which all are cases, or that bounds them; None if there is none.

        It leaves out any measure and slow component.
        """
        forms = [law._closed_form() for law in self.distinct]
        if None in forms or len({form.power for form in forms}) > 1:
            return None
        asymmetric = any(form.asymmetric for form in forms)
        lags = max(form.arch_lags for form in forms), max(form.garch_lags for form in forms)
        return LinearLaw(*lags, asymmetric, forms[0].power, True, self.coupled)

    @property
    def exactly_linear(self) -> bool:
        """Whether `linear` is these laws, and not only a bound."""
        own = all(law._closed_form() is law._own for law in self.distinct)
        return self.linear is not None and own

    @property
    def bounded(self) -> bool:
        """Whether `linear` is only a bound."""
        return self.linear is not None and not self.exactly_linear

    def linear_coefficients(self, values: Mapping[str, Array], side: str) -> Mapping[str, Array]:
        """Return those of `linear`, from arrays over (..., emission, season, entry)."""
        return self.distinct[0]._linear_coefficients(values, side)  # type: ignore[attr-defined]

    def check(self, law: VarianceLaw) -> None:
        """Refuse a law whose methods cannot be traced, ignore a parameter, or contradict."""
        name, used = type(law).__name__, self.reads(law)
        if not law.parameters:
            raise TypeError(f"{name} needs at least one parameter.")
        for key in law.parameters:
            if 2 + list(self.widths).index(key) not in used:
                raise ValueError(f"{name} declares {key}, but never reads p.{key}.")
        columns, h = self._typical_columns(law), np.array([0.5, 3.0])
        if not np.allclose(self.to_variance(*columns, self.to_state(*columns, h)), h):
            raise ValueError(f"{name}.to_variance must undo {name}.to_state; define both or none.")


_built_in = cache(Recursions)


def remembers(laws: tuple[VarianceLaw, ...], in_mean: bool) -> bool:
    """Say whether some law depends on an earlier variance, as a residual `in_mean` does."""
    for law in laws:
        name, further = type(law).__name__, law.further_states
        if np.shape(law.lags) != (2,) or not all(type(n) is int and n >= 0 for n in law.lags):
            raise TypeError(f"{name}.lags must be two counts, not {law.lags!r}.")
        if not isinstance(further, tuple) or not all(isinstance(one, str) for one in further):
            raise TypeError(f"{name}.further_states must be a tuple of names, not {further!r}.")
        if further and (law.lags[1] != 1 or (in_mean and law.lags[0] > 1)):
            raise ValueError(
                f"With further_states, {name} must read one lag of its state, and with in_mean at "
                "most one residual; carry an older value as one more of its further_states."
            )
    return any(max(law.lags) if in_mean else law.lags[1] for law in laws)


def _with_terms(bare: Recursions, setting: Setting) -> tuple[VarianceLaw, ...]:
    """Add the slow component to each law, and the measure to each that does not read it itself."""
    found = {}
    for law in bare.distinct:
        measure = setting.measured and bare.measure_at not in bare.reads(law)
        if (measure or setting.slow) and not bare.has_power(law):
            option = "slow=True" if setting.slow else "measure"
            raise ValueError(
                f"{option} adds a term to a power of the volatility, and {type(law).__name__} "
                "runs on its logarithm; use variance='gjr', 'tgarch' or 'aparch'."
            )
        depth = max(bare.state_lags, 1)
        found[law] = (
            WithTerms(law, measure, setting.slow, depth) if measure or setting.slow else law
        )
    return tuple(found[law] for law in bare.laws)


def recursions(laws: tuple[VarianceLaw, ...], setting: Setting) -> Recursions:
    """Trace the package's own laws once, and check and trace others anew, as they may change."""
    if setting.realised and (setting.slow or any(law.further_states for law in laws)):
        raise ValueError(
            "The filters of a path-dependent variance carry one number from day to day, so they "
            "cannot serve a slow component or further_states; use recursion='parallel'."
        )
    if setting.slow and laws[0]._coupled:
        raise ValueError("slow=True cannot be combined with cross_beta.")
    outside = [law for law in dict.fromkeys(laws) if not is_built_in(type(law))]
    make = Recursions if outside else _built_in
    if not outside:  # which read nothing of the error distribution but E abs(z)
        setting = setting._replace(shapes=())
    for law in outside:
        law._check("step")
    found = make(laws, setting)
    for law in outside:
        found.check(law)
    return make(_with_terms(found, setting), setting) if setting.measured or setting.slow else found
