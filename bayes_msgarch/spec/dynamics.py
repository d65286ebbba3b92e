"""A specification with numbers in it, arranged as the kernels take them.

A Markov chain picks a regime, and the regime picks an *emission*: its own, or one of the components
in its row of `mixture`. At each step every emission has a mean, intercept + sum_i ar_i y[t-i], and
a variance from its law's step. Then y_t = mean + (premium + z) sqrt(h) for the emission in use.
Any moving average adds sum_j ma_j e[t-j] to the mean, with that mean's own residuals.
With `Specification.deviations`, each y[t-i] there is less the intercept that was in use on its day.

Covariates move the intercept, the variance's constant and the transition from day to day. The
attributes here have those where the covariates are zero, unless `held_at` says otherwise.
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bayes_msgarch.compiler.arrays import Array, is_symbolic, namespace, static_shape
from bayes_msgarch.compiler.formulas.formula import Formula
from bayes_msgarch.compiler.op import Engine
from bayes_msgarch.components.block import MEASUREMENT, effect
from bayes_msgarch.components.innovations.distribution import Distribution, quadrature
from bayes_msgarch.components.measurement import Measurement
from bayes_msgarch.data.inputs import ByOption, Inputs
from bayes_msgarch.data.measures import TERMS
from bayes_msgarch.kernels.chain import stationary_law
from bayes_msgarch.kernels.covariates import shifted, tilted
from bayes_msgarch.spec.specification import Specification

_FOR_FILTERING = ("intercept", "ar", "transition", "table", "constants")
_RESTART = 1e-100


def long_run_shares(transition: np.ndarray, initial: ArrayLike | None) -> np.ndarray:
    """Return each draw's long-run share of time in each regime.

    A chain that starts from `initial` may have several stationary laws. A vanishing chance of
    starting again picks out the one that it reaches.
    """
    chances = transition if initial is None else transition + _RESTART * np.array(initial)
    shares = np.array([stationary_law()(one) for one in chances])
    return shares if initial is None else np.where(shares < _RESTART**0.5, 0.0, shares)


class Dynamics:
    """`values` are the parameters in full shape: symbolic, or arrays after any draw axes."""

    def __init__(self, spec: Specification, values: Mapping[str, Array]) -> None:
        self.spec, self.values = spec, values
        self.x: ByOption = {}
        self._openings: dict[bytes | None, Array] = {}

    def held_at(self, x: ByOption) -> "Dynamics":
        """Return the model with its covariates at these (column,) values for ever."""
        if not x:
            return self
        held = Dynamics(self.spec, self.values)
        held.x = x
        return held

    def _effect(self, option: str) -> Array:
        return effect(self.values, option, self.x[option])

    @cached_property
    def like(self) -> np.ndarray:
        """Zeros over (..., emission, season)."""
        spec, name = self.spec, next(iter(self.spec.variance.widths))
        dims = spec.parameters(spec.seasons_before_data)[name].dims
        shape = static_shape(self.values[name])
        batch = len(shape) - len(dims)
        return np.zeros((*shape[: batch + 1], shape[batch + 1] if "season" in dims else 1))

    @property
    def seasons(self) -> int:
        """How many there are."""
        return self.like.shape[-1]

    def __len__(self) -> int:
        return len(self.like)

    def __getitem__(self, index: int | slice | np.ndarray) -> "Dynamics":
        """Select draws, handing down what was computed for all of them at once."""
        chosen = Dynamics(self.spec, {name: value[index] for name, value in self.values.items()})
        vars(chosen).update(
            {name: getattr(self, name)[index] for name in ("like", *_FOR_FILTERING)}
        )
        chosen.x = self.x
        chosen._openings = {key: opening[index] for key, opening in self._openings.items()}
        return chosen

    @cached_property
    def _mean(self) -> tuple[Array, Array | None]:
        return self.spec.mean._coefficients(self.values, self.like)

    @cached_property
    def intercept(self) -> Array:
        """(..., emission or 1, season or 1)."""
        own = self._mean[0] if self.spec.means > 1 else self._mean[0][..., :1, :]
        if "mean_x" in self.x:
            return own + (self.mean_coef * self.x["mean_x"]).sum(axis=-1, keepdims=True)
        return own

    def _by_mean(self, name: str, width: int) -> Array:
        lead = self.like.shape[:-2]
        if name not in self.values:
            return np.zeros((*lead, self.spec.means, width))
        return self.values[name].reshape((*lead, -1, width)) + np.zeros((self.spec.means, 1))

    @cached_property
    def mean_coef(self) -> Array:
        """(..., emission or 1, column)."""
        return self._by_mean("mean_coef", len(self.spec.covariates.columns.get("mean_x", ())))

    @cached_property
    def premium(self) -> Array:
        """(..., emission or 1); zero in a model that has none."""
        return self._by_mean("premium", 1)[..., 0]

    @cached_property
    def ma(self) -> Array:
        """(..., emission or 1, lag)."""
        return self._by_mean("ma", self.spec.ma_lags)

    @cached_property
    def measurement(self) -> Array:
        """(..., term): the measurement equation; zeros if it is unknown, or there is none."""
        return self.values.get(MEASUREMENT, np.zeros((*self.like.shape[:-2], len(TERMS))))

    @property
    def lacks_measurement(self) -> bool:
        """Whether the model has a measure, and some draw does not know its equation."""
        return self.spec.measured and not self.measurement.any(axis=-1).all()

    @cached_property
    def ar(self) -> Array:
        """Like `intercept`, with a last axis of lags."""
        ar = self._mean[1]
        return np.zeros((*static_shape(self.intercept), 0)) if ar is None else ar

    @cached_property
    def transition(self) -> Array:
        """(..., regime, regime)."""
        own = self.spec.switching.transition(self.values)
        return tilted(own, self._effect("transition_x")) if "transition_x" in self.x else own

    @property
    def mixture(self) -> Array | None:
        """(..., regime, emission), or None where each regime has its own."""
        return self.spec.switching.mixture(self.values)

    @property
    def emission_probabilities(self) -> np.ndarray:
        """P(emission | regime), also where that is certain."""
        own = np.broadcast_to(np.eye(self.spec.regimes), self.transition.shape)
        return own if self.mixture is None else self.mixture

    def first_regime(self, x: ByOption, engine: Engine = "kernel") -> Array:
        """Return the law of the regime on a first day that has these covariates."""
        initial, day = self.spec.switching.initial, self.held_at(x) if "transition_x" in x else self
        if initial is not None:
            return np.array(initial) + np.zeros((*self.like.shape[:-2], 1))
        return day.shares if self.like.ndim > 2 else stationary_law()(day.transition, engine=engine)

    @cached_property
    def shares(self) -> np.ndarray:
        """(draw, regime) long-run shares of time."""
        return long_run_shares(self.transition, self.spec.switching.initial)

    @cached_property
    def innovations(self) -> Distribution:
        """The `Distribution` over (..., emission)."""
        return self.spec.innovations.distribution(self.values, self.like[..., 0])

    @cached_property
    def constants(self) -> Array:
        """(..., emission, constant), for the innovations' `log_pdf`."""
        return self.spec.innovations.constants(self.values, self.like[..., 0])

    def _lacks_seasons(self, name: str) -> bool:
        return self.seasons > 1 and self.values[name].ndim < self.like.ndim

    def _for_each_season(self, name: str, width: int) -> Array:
        """A parameter over (..., emission, season, entry), whether or not it has seasons."""
        value, shape = self.values[name], (*self.like.shape, width)
        if self._lacks_seasons(name):
            return value[..., None, None] + np.zeros(shape)
        return value.reshape(shape)

    @cached_property
    def variance(self) -> dict[str, Array]:
        """The variance laws' parameters, each over (..., emission, season, entry)."""
        laws, found, first = self.spec.variance, {}, 2
        for name, width in laws.widths.items():
            found[name] = self._for_each_season(name, width)
            how, first = laws.shifts[:, None, first : first + width], first + width
            if "variance_x" in self.x and how.any():
                found[name] = shifted(found[name], self._effect("variance_x")[..., None, None], how)
        return found

    @cached_property
    def _leading_columns(self) -> list[Array]:
        laws, like = self.spec.variance, self.like
        mean_abs = 2 * self.innovations.lower_moment(1)[..., None] if laws.needs_mean_abs else 0.0
        return [like + laws.case[:, None], like + mean_abs]

    @cached_property
    def columns(self) -> list[Array]:
        """The coefficients of `components.variance.recursions`, each shaped `like`."""
        found = list(self._leading_columns)
        for name, width in self.spec.variance.widths.items():
            if width > 1 or self.x or self._lacks_seasons(name):
                found += [self.variance[name][..., i] for i in range(width)]
            else:
                found.append(self.values[name].reshape(self.like.shape))
        return found + ([self.like] if self.spec.measured else [])

    @cached_property
    def table(self) -> Array:
        """The `columns` along a last axis."""
        leading = namespace(*self._leading_columns).stack(self._leading_columns, axis=-1)
        parts = [leading, *self.variance.values()]
        parts += [self.like[..., None]] if self.spec.measured else []
        return namespace(*parts).concatenate(parts, axis=-1)

    def expectation(
        self, formula: Formula, *before: Array, after: tuple[Array, ...] = (), number: int = 0
    ) -> Array:
        """Return the mean over z of ``formula(*columns, *before, z, *after)``, shaped `like`.

        A measure's column holds its ratio to the volatility, which is averaged over too. `number`
        picks one of a formula that has cases for each number of the state.
        """
        laws, given = self.spec.variance, [*self.columns, *before]
        given[0] = given[0] + number * len(laws.distinct) if number else given[0]
        if not {len(given), laws.measure_at} & formula.used:
            return formula(*given, 0.0, *after)
        z, weights = (part[..., None, :] for part in quadrature(self.innovations))
        wide = [column[..., None] for column in given]
        if laws.measure_at in formula.used:
            terms, found = self.measurement[..., None, None, None, :], np.zeros(())
            for ratio, weight in Measurement.of(terms, self.spec.measure_power).ratios(z):
                wide[laws.columns - 1] = ratio
                found = found + weight * formula(*wide, z, *after)
        else:
            found = formula(*wide, z, *after)
        found = namespace(found, weights).where(weights > 0, found, 0.0)
        return (found * weights).sum(axis=-1) / weights.sum(axis=-1)

    def _own_long_run_state(self, variance: Array) -> Array:
        """The fixed point of the expected step, as if that were a straight line; NaN if none."""
        laws = self.spec.variance
        low, high = (laws.to_state(*self.columns, h + self.like) for h in (variance, 4 * variance))
        after_low, after_high = (self.expectation(laws.drift, x) for x in (low, high))
        slack = 1 - (after_high - after_low) / (high - low)
        return low + (after_low - low) / namespace(slack).where(slack > 0, slack, np.nan)

    def opening(self, inputs: Inputs) -> Array:
        """Return the (..., emission, season, column) values that the recursion starts from."""
        given = inputs.start, *inputs.first_x.values()
        key = None if is_symbolic(*given, self.table) else b"".join(a.tobytes() for a in given)
        if key is None or key not in self._openings:
            self._openings[key] = self.held_at(inputs.first_x)._opening(inputs.start)
        return self._openings[key]

    def _opening(self, start: Array) -> Array:
        laws, (mean, before, about_the_mean, measure) = (
            self.spec.variance,
            (start[i] for i in range(4)),
        )
        columns = laws.with_measure(self.columns, measure + self.like)
        if self.spec.start == "sample" and not ("mean_x" in self.x or self.spec.in_mean):
            # The mean square about this model's mean, not the data's.
            unexplained = 1 - self.ar.sum(axis=-1)
            intercept = self.intercept * unexplained if self.spec.deviations else self.intercept
            gap = mean * unexplained - intercept
            before = before + about_the_mean * gap.mean(axis=(-2, -1), keepdims=True) ** 2
        if self.spec.start == "unconditional":
            state = self._own_long_run_state(before)
            first, before = [state], laws.to_variance(*columns, state)
        else:
            first = laws.each_number(laws.first, *columns, before)
            state = laws.to_state(*columns, before)
        parts = [part + self.like for part in (first[0], before**0.5, state, *first[1:])]
        return namespace(*parts).stack(parts, axis=-1)
