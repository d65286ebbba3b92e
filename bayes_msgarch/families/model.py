"""The base class of every family."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np

from bayes_msgarch import checks, limits
from bayes_msgarch.components import innovations
from bayes_msgarch.components.block import coefficient_of
from bayes_msgarch.components.innovations import InnovationChoice, InnovationLaw
from bayes_msgarch.components.law import checked_choice
from bayes_msgarch.components.priors import frozen
from bayes_msgarch.components.structure import Structure
from bayes_msgarch.data.covariates import OPTIONS, Uses
from bayes_msgarch.families import fitting, properties
from bayes_msgarch.filters import filter_of
from bayes_msgarch.process.theory.growth import has_exponent
from bayes_msgarch.process.theory.linear import is_linear
from bayes_msgarch.spec.choices import frozen_choice, without_entry
from bayes_msgarch.spec.options import FrozenMapping
from bayes_msgarch.spec.parameters import as_probabilities
from bayes_msgarch.spec.specification import ORDERS, Specification


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """An immutable model specification: the base class of every family.

    Printing a model shows its equations and priors. Every family takes these keywords. To add a
    family, subclass this as a frozen dataclass and write `structure`.

    Parameters
    ----------
    innovations : str, InnovationLaw, or a sequence with one for each regime
        The error distribution, of z with mean 0 and variance 1: "normal", "t", "ged",
        "skewnormal", "skewt" or "skewged". `nu` is its shape and `skew` its asymmetry.
    mean : {"constant", "zero", "regime"}
        "regime" gives `mu`, and every other coefficient of the mean, a value for each regime.
    shared : sequence of str
        Parameters that take one value for all regimes.
    priors : mapping of str to Prior, number or array
        A `Prior` replaces the default, which is scaled to the data. A number fixes the parameter.
        A list does so entry by entry, with None for the default: ``{"beta": [0.0, None]}``.
    stationarity : {"covariance", "fourth", "strict", None}
        The stationarity constraint: it truncates the joint prior to where the second or the
        fourth moment is finite. "strict" asks only for a negative Lyapunov exponent, and so allows
        an infinite variance.
    initial : sequence of float, optional
        The distribution of the first day's regime, in place of the chain's stationary one.
    start : {"window", "sample", "unconditional", "conditional"}
        The variance before the sample: that of the first 100 observations; the whole sample's mean
        of (y - mu)^2; or, as in R's MSGARCH, each regime's own long-run variance on the first day,
        which is then not scored. "conditional" is "window", but the first `ar_lags` observations
        serve only as lags and are not scored, as in statsmodels. Where a regression explains most
        of the series, as it does a trending one, the variance is that of its residuals.
    in_mean : bool
        Add `premium` times the regime's volatility, sqrt(h_t), to the mean.
    mean_x, variance_x, transition_x : sequence of str
        Columns of the `x` that is passed with the data. They add x_t . `mean_coef` to the mean;
        multiply omega by exp(x_t . `variance_coef`), or for EGARCH add x_t . `variance_coef` to it;
        and make the move into day t proportional to transition[i, j] exp(x_t .
        `transition_coef`[i, j]), with zeros on that diagonal.
    x_lag : int
        Row t - x_lag of `x` acts on day t. Use 1 for whatever is known only at the day's close.
    min_duration : float, optional
        Truncate the prior to regimes that are expected to last at least this many steps: each
        transition[k, k] is at least 1 - 1 / min_duration. A single spell may still be shorter.
    season_pooling : float
        How strongly the default priors draw a parameter's seasons towards their mean. 2 halves the
        differences that are expected, and 0 gives each season an independent prior.
    measure : str, optional
        The column of `x` that holds each day's own volatility in the units of y, such as the
        `excess_range` of `read_bars` or the root of a realized variance. The variance equation
        gains `measure_coef` m_(t-1)^d, where d is 2 for GARCH and GJR, 1 for TGARCH and delta for
        APARCH. `x_lag` does not apply, a day may be missing, and forecasts simulate it.
    slow : bool
        Add `slow_coef` q_t to the variance equation, for long memory: q_t = `slow_decay` q_(t-1) +
        (1 - `slow_decay`) abs(e_(t-1))^d. All three coefficients have the shape (regime,).
    ma_lags : int
        Add sum_j ma_j e_(t-j) to the mean, invertibly. `ma` is (ma_lag,), or (regime, ma_lag) if
        the mean switches; each regime then reads its own residuals.

    Examples
    --------
    >>> print(bm.MSGARCH(innovations="t", shared=("nu",), min_duration=50))
    """

    _: KW_ONLY
    innovations: InnovationChoice | Sequence[InnovationChoice] = "normal"
    mean: Literal["constant", "zero", "regime"] = "constant"
    shared: Sequence[str] = ()
    priors: Mapping[str, Any] = field(default_factory=dict)
    stationarity: Literal["covariance", "fourth", "strict"] | None = "covariance"
    initial: Sequence[float] | None = None
    start: Literal["window", "sample", "unconditional", "conditional"] = "window"
    in_mean: bool = False
    mean_x: Sequence[str] = ()
    variance_x: Sequence[str] = ()
    transition_x: Sequence[str] = ()
    x_lag: int = 0
    min_duration: float | None = None
    season_pooling: float = 1
    measure: str | None = None
    slow: bool = False
    ma_lags: int = 0

    _MEANS: ClassVar[tuple[str, ...]] = ("constant", "zero", "regime")
    _IN_LEVELS: ClassVar[bool] = False  # whether the Lyapunov exponent is y's, not the variance's

    fit = fitting.fit
    estimate = fitting.estimate
    fix = fitting.fix
    sample_prior = fitting.sample_prior
    to_pymc = fitting.to_pymc
    log_likelihood = fitting.log_likelihood
    observe = fitting.observe

    simulate = properties.simulate
    spectral_radius = properties.spectral_radius
    moments = properties.moments
    raw_moment = properties.raw_moment
    autocovariance = properties.autocovariance
    long_run_variance = properties.long_run_variance
    lyapunov = properties.lyapunov

    def structure(self) -> Structure:
        """Return the components that make up the model. This is all that a family defines.

        Examples
        --------
        >>> from dataclasses import dataclass
        >>> @dataclass(frozen=True, eq=False, repr=False)
        ... class BullAndBear(bm.Model):
        ...     regimes: int = 2
        ...
        ...     def structure(self):
        ...         return bm.Structure(self.regimes, "gjr", mean=bm.Mean(switches=True))
        """
        raise TypeError(f"{type(self).__name__} must define the method structure.")

    def _check(self) -> None:
        """Check and tidy the family's own options."""

    def __post_init__(self) -> None:
        if any(hasattr(self, hook) for hook in ("_declare", "_coefficients")):
            raise TypeError(f"{type(self).__name__} has hooks that nothing calls; write structure.")
        known = {entry.name for entry in fields(self)}
        for name, kind in inspect.get_annotations(type(self)).items():
            if name not in known and not name.startswith("_") and "ClassVar" not in str(kind):
                raise TypeError(
                    f"For {name} to be an option, put @dataclass(frozen=True, eq=False, "
                    f"repr=False) on {type(self).__name__}."
                )
        laws = checked_choice("innovations", self.innovations, innovations.LAWS, InnovationLaw)
        self._set("innovations", laws)
        checks.choice("mean", self.mean, self._MEANS)
        checks.choice("stationarity", self.stationarity, ORDERS)
        checks.choice("start", self.start, ("window", "sample", "unconditional", "conditional"))
        self._set("shared", (self.shared,) if isinstance(self.shared, str) else tuple(self.shared))
        if not isinstance(self.priors, Mapping | None):
            raise TypeError(f"priors must map parameter names to priors, not be {self.priors!r}.")
        choices = {name: frozen_choice(one, name) for name, one in (self.priors or {}).items()}
        self._set("priors", FrozenMapping(dict(sorted(choices.items()))))
        if self.initial is not None:
            chances = np.ravel(frozen(self.initial, "initial"))
            self._set("initial", tuple(as_probabilities("initial", chances, 1).tolist()))
        checks.choice("in_mean", self.in_mean, (False, True))
        for option in OPTIONS:
            self._set(option, checks.names(option, getattr(self, option)))
        self._count("x_lag", least=0)
        self._count("ma_lags", least=0)
        checks.choice("slow", self.slow, (False, True))
        if not (self.measure is None or (isinstance(self.measure, str) and self.measure)):
            raise TypeError(
                f"measure must name one column of x, not be a {type(self.measure).__name__}."
            )
        if self.min_duration is not None:
            if (steps := checks.number("min_duration", self.min_duration)) < 1:
                raise ValueError(f"min_duration must be at least 1 step, not {steps:g}.")
            self._set("min_duration", int(steps) if steps.is_integer() else steps)
        if (pooling := checks.number("season_pooling", self.season_pooling)) < 0:
            raise ValueError(f"season_pooling must be 0 or more, not {pooling:g}.")
        self._set("season_pooling", int(pooling) if pooling.is_integer() else pooling)
        self._check()
        spec, hidden = self._spec, filter_of(self._spec)
        count, remedy = hidden.states.count, f"lower {hidden.options}"
        limits.require("The number of hidden states", count, limits.HIDDEN_STATES, remedy)
        own_means = spec.means > 1 and not spec.realised_residuals
        if spec.order == 4 and own_means and is_linear(spec) and spec.innovations.skewed:
            raise ValueError(
                "With skewed innovations this model's fourth moment has no closed form; use "
                "symmetric ones, or stationarity='covariance'."
            )
        if spec.strict and not has_exponent(spec):
            raise ValueError(
                "stationarity='strict' needs a Lyapunov exponent, and this variance equation has "
                "one only for one regime and one lag, with no ar_lags, measure or slow component; "
                "use 'covariance' or None."
            )
        _ = spec.identity  # refuses options that could not be saved

    @cached_property
    def _spec(self) -> Specification:
        structure = self.structure()
        if not isinstance(structure, Structure):
            raise TypeError(f"{type(self).__name__}.structure must return a Structure.")
        return Specification(self, structure)

    @property
    def _uses(self) -> Uses:
        return self._spec.covariates

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _count(self, name: str, least: int = 1) -> None:
        self._set(name, checks.count(name, getattr(self, name), least))

    def _one_regime(self, regime: int) -> dict[str, Any]:
        """The family's own options that leave one regime."""
        if not hasattr(self, "regimes"):
            raise ValueError(f"{type(self).__name__} has no option regimes that could be set to 1.")
        return {"regimes": 1}

    def _alone(self, regime: int) -> Self:
        """The model with that regime's variance equation and error distribution, and no other."""
        changes: dict[str, Any] = {"priors": {}, "shared": (), "initial": None}
        changes["min_duration"] = None
        changes |= self._one_regime(regime)
        changes["transition_x"] = ()
        changes["x_lag"] = self.x_lag if self.mean_x or self.variance_x else 0
        if not self._spec.mixed:
            for name in ("variance", "innovations"):
                if isinstance(laws := getattr(self, name, None), tuple):
                    changes[name] = laws[regime]
        constraint = self.stationarity if self.start == "unconditional" else None
        return replace(self, stationarity=constraint, **changes)

    def _without(self, option: str, column: str) -> Self:
        """The model with one covariate less, and with the priors that the others had."""
        names, coefficient = getattr(self, option), coefficient_of(option)
        changes: dict[str, Any] = {option: tuple(name for name in names if name != column)}
        priors = dict(self.priors)
        if not changes[option]:
            priors.pop(coefficient, None)
            changes["shared"] = tuple(name for name in self.shared if name != coefficient)
            if not any(getattr(self, other) for other in OPTIONS if other != option):
                changes["x_lag"] = 0
        elif coefficient in priors:
            priors[coefficient] = without_entry(priors[coefficient], names.index(column))
        return replace(self, priors=priors, **changes)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._spec == other._spec

    def __hash__(self) -> int:
        return hash(self._spec)

    def __getstate__(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def __repr__(self) -> str:
        return self._spec.describe()
