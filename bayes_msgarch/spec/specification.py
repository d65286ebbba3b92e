"""A model's components, put together with the user's options: all that lower layers need of it."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr

from bayes_msgarch import checks
from bayes_msgarch.compiler.formulas.formula import Formula
from bayes_msgarch.components import innovations, measurement, regressors, variance
from bayes_msgarch.components.block import MEASUREMENT, Block
from bayes_msgarch.components.innovations.densities import densities
from bayes_msgarch.components.law import for_each, is_built_in
from bayes_msgarch.components.mean import moving_average
from bayes_msgarch.components.priors import Prior
from bayes_msgarch.components.structure import Structure, default_depth
from bayes_msgarch.components.switching import with_min_duration
from bayes_msgarch.components.variance.recursions import Setting, recursions, remembers
from bayes_msgarch.data.covariates import Uses
from bayes_msgarch.data.dates import CALENDARS
from bayes_msgarch.kernels.chain import stationary_law
from bayes_msgarch.kernels.covariates import MULTIPLIED
from bayes_msgarch.kernels.recursion import VarianceStep
from bayes_msgarch.spec.choices import apply_choices, merged
from bayes_msgarch.spec.options import options_of
from bayes_msgarch.spec.parameters import Parameters

type Params = Mapping[str, Any] | xr.Dataset

ORDERS = {"covariance": 2, "fourth": 4, "strict": None, None: None}
NO_STATIONARY_LAW = (
    "transition has no single stationary distribution, as some regimes never reach each other; "
    "give the moves between them a small positive probability, or pass initial=."
)


class Specification:
    """The components of `model`, a `Model`, whose common options are applied to `structure`.

    Attributes
    ----------
    mean, switching, variance, innovations
        The last two hold a law for each emission.
    covariates, in_mean
        The columns that the model reads, and whether its mean has a premium.
    measured, measure_power
        Whether its variance reads a measure, and the d of `components.measurement`.
    ma_lags
        The order of its moving average.
    order
        Of the moment that the prior keeps finite.
    strict
        Whether it keeps the Lyapunov exponent negative instead.
    means
        How many different means there are: 1, or one for each emission.
    deviations, mean_history
        Whether each lag of the mean is of y less its own day's intercept; and on how many earlier
        regimes the mean so depends.
    mean_feeds_back
        Whether the mean has a part in stationarity. A common moving average has none.
    unscored
        How many of the first observations have no part in the likelihood.
    depth
        The collapsing filter's; None where a grid serves a realised variance.
    realised_residuals, realised_variance
        Whether those lags are of the emissions that were in use, and not each emission's own.
    """

    def __init__(self, model: Any, structure: Structure) -> None:
        self.model, self.structure, self.mean = model, structure, structure.mean
        if model.mean == "regime":
            self.mean = replace(self.mean, switches=True)
        self.covariates, self.in_mean = Uses.of(vars(model)), model.in_mean
        self.measured, self.ma_lags = model.measure is not None, model.ma_lags
        self.order, self.start = ORDERS[model.stationarity], model.start
        self.strict = model.stationarity == "strict"
        self.unscored = {"unconditional": 1, "conditional": self.mean.ar_lags}.get(self.start, 0)
        self.period = structure.period or 1
        self.switching = structure._switching(model.initial)
        self.regimes, self.emissions = structure.regimes, self.switching.emissions
        self.mixed = structure.components is not None and structure.switching == "markov"
        laws = for_each("variance", structure.variance, variance.LAWS, self.emissions)
        path = structure.recursion == "path"
        self.realised_residuals = path or structure.residuals == "realised"
        self.realised_variance = remembers(laws, self.in_mean) and path and self.regimes > 1
        self.innovations = densities(
            for_each("innovations", model.innovations, innovations.LAWS, self.emissions)
        )
        shapes = tuple(tuple(b.name for b in z._blocks({}, None)) for z in self.innovations.laws)
        setting = Setting(self.realised_variance, self.in_mean, self.measured, model.slow, shapes)
        self.variance = recursions(laws, setting)
        self.measure_power = self.variance.linear.power if self.variance.linear else 1
        self.depth = structure.depth or (
            default_depth(self.regimes) if self.variance.state_lags > 1 else None
        )
        self._by_seasons: dict[int, Parameters] = {}
        of_mean = self._mean_blocks(self._axes(1))
        self.mean_parameters = {block.name for block in of_mean}
        dims = {dim for block in of_mean for dim in block.dims}
        self.means = self.emissions if self.switching.label in dims else 1
        self.seasonal_mean = "season" in dims
        self.deviations = self.mean._OF_DEVIATIONS and self.mean.ar_lags > 0
        switching_level = self.deviations and self.mean.switches and self.regimes > 1
        self.mean_history = self.mean.ar_lags if switching_level else 0
        self.mean_feeds_back = self.mean.ar_lags > 0 or (self.ma_lags > 0 and self.means > 1)
        self._check()
        self._check_terms()

    def _check(self) -> None:
        initial, parameters = self.switching.initial, self.parameters(self.seasons_before_data)
        if initial is not None and len(initial) != self.regimes:
            raise ValueError(f"initial needs {self.regimes} probabilities, not {len(initial)}.")
        if self.long_run_pattern(parameters) is None and initial is None:
            raise ValueError(NO_STATIONARY_LAW)
        if self.covariates.lag and not self.covariates.exogenous:
            raise ValueError("x_lag needs a column in mean_x, variance_x or transition_x.")
        if self.model.season_pooling != 1 and self.period == 1:
            raise ValueError("season_pooling needs a model with seasons; give it a period.")
        shared_shock = self.realised_residuals and self.structure.recursion != "path"
        if self.in_mean and (shared_shock or self.mixed or self.variance.coupled):
            raise ValueError(
                f"{type(self.model).__name__} cannot have in_mean: every variance is fed the one "
                "realised residual, which would then depend on the whole hidden path. Use MSGARCH."
            )
        if self.mean._OF_DEVIATIONS and "mean_x" in self.covariates:
            raise ValueError(
                "mean_x cannot be added to deviations from a mean that moves with the regime or "
                "the season; use mean='regime' with centered=False, whose mu is an intercept."
            )
        if self.start == "conditional" and self.unscored and self.realised_variance:
            raise ValueError(
                "start='conditional' needs an exact filter, and a variance that depends on the "
                "regime path has none; leave start out, or use recursion='parallel'."
            )
        if self.start == "unconditional":
            apart = not (self.realised_variance or self.variance.coupled) and self.period == 1
            if not (apart and self.order):
                raise ValueError(
                    "start='unconditional' needs each regime to have a long-run variance of its "
                    "own: a parallel recursion, no seasons or cross terms, and a stationarity "
                    "constraint on the variance."
                )

    def _check_terms(self) -> None:
        """Refuse a measure, a state of several numbers or a moving average that nothing serves."""
        hidden_residuals = self.realised_residuals and self.means > 1
        several = "slow=True" if self.variance.slow else "An equation with further_states"
        if hidden_residuals and (self.variance.state_size > 1 or self.ma_lags):
            raise ValueError(
                f"{'ma_lags' if self.ma_lags else several} remembers all earlier residuals, which "
                "here depend on the whole hidden path; use a mean that does not switch, or MSGARCH."
            )
        if self.ma_lags and self.in_mean:
            raise ValueError("ma_lags cannot be combined with in_mean; use ar_lags.")
        if self.start == "unconditional" and (self.measured or self.variance.state_size > 1):
            raise ValueError(
                f"{'measure' if self.measured else several} cannot be combined with "
                "start='unconditional'; use 'window' or 'sample'."
            )
        if self.measured and self.parameters(self.seasons_before_data)[MEASUREMENT].size:
            raise ValueError(
                "measurement is not sampled, so it takes no prior; give its five numbers, or leave "
                "it to the data."
            )

    def long_run_pattern(self, parameters: Parameters) -> np.ndarray | None:
        """Mark the regimes that the allowed moves lead to for ever; None if that is not one set."""
        allowed = {n: np.minimum(p.bounds[1], 1.0) for n, p in parameters.items() if p.simplex}
        moves = self.switching.transition(allowed)
        law = moves[0] if moves.all() else stationary_law()(moves)  # which has to be compiled
        return law > 0 if np.isfinite(law).all() else None

    def _axes(self, seasons: int) -> dict[str, int]:
        seasonal = {} if self.structure.period is None else {"season": seasons}
        return {self.switching.label: self.emissions, **seasonal}

    @property
    def step(self) -> VarianceStep:
        """The variance's recursion, as filters run it."""
        return self.variance.step_in_mean if self.in_mean else self.variance.step

    @property
    def log_pdf(self) -> Formula:
        """The log density, likewise."""
        return self.innovations.log_pdf_in_mean if self.in_mean else self.innovations.log_pdf

    def _mean_blocks(self, axes: Mapping[str, int]) -> list[Block]:
        blocks, own = self.mean._blocks(axes, self.model.mean != "zero"), self.mean._regression_axes
        blocks += moving_average(own(axes), self.ma_lags)
        return regressors.of_mean(blocks, own(axes), self.covariates, self.in_mean)

    def declared(self, seasons: int, order: int | None) -> list[Block]:
        """List the parameters' blocks with their default priors, for a constraint of this order."""
        axes, own = self._axes(seasons), {self.switching.label: self.emissions}
        uses = self.covariates
        found = self._mean_blocks(axes)
        found += merged(
            self.variance.laws,
            lambda law: regressors.of_variance(law, law._blocks(axes, order), own, uses),
        )
        found += [measurement.block()] if self.measured else []
        found += merged(self.innovations.laws, lambda law: law._blocks(own, order))
        found = with_min_duration(self.switching.blocks(found), self.model.min_duration)
        looser = 1 / self.model.season_pooling if self.model.season_pooling else math.inf
        found = [replace(b, pooling=looser * b.pooling) if "season" in b.dims else b for b in found]
        return regressors.of_switching(found, uses)

    def parameters(self, seasons: int) -> Parameters:
        """The parameters by name, with the user's choices applied."""
        if seasons not in self._by_seasons:
            declared, model = self.declared(seasons, self.order), self.model
            for option, names in (("priors", model.priors), ("shared", model.shared)):
                for name in names:
                    known = dict.fromkeys(block.name for block in declared)
                    checks.choice(f"Each name in {option}", name, known)
            choices = {MEASUREMENT: 0.0, **model.priors}  # zeros leave it to the data
            self._by_seasons[seasons] = apply_choices(declared, choices, model.shared)
        return self._by_seasons[seasons]

    @cached_property
    def seasons_before_data(self) -> int:
        """A calendar's seasons wait for the data; until then, go by the priors' arrays."""
        if isinstance(self.period, int):
            return self.period
        found = 1
        for block in self.declared(1, None):
            choice = self.model.priors.get(block.name)
            if "season" in block.dims:
                axis = block.dims.index("season") - len(block.dims)
                for array in choice.arguments.values() if isinstance(choice, Prior) else [choice]:
                    shape = np.shape(np.array(array, object))
                    found = max(found, shape[axis] if len(shape) >= -axis else 1)
        return found

    def alike(self, label: str, first: int, second: int) -> bool:
        """Say whether two regimes or components have the same laws and the same first chance."""
        lists: list[Sequence[Any]] = []
        if label == self.switching.label:
            lists += [self.variance.laws, self.innovations.laws]
        if self.switching.initial is not None and (label == "regime" or not self.mixed):
            lists.append(self.switching.initial)
        return all(own[first] == own[second] for own in lists)

    @cached_property
    def built_in(self) -> bool:
        """Whether all of the model's code is this package's."""
        laws = (law._own for law in self.variance.laws)
        parts = (self.model, self.mean, *laws, *self.innovations.laws)
        return all(is_built_in(type(part)) for part in parts)

    @cached_property
    def identity(self) -> str:
        """The class and its options, as text."""
        return json.dumps(options_of(self.model), sort_keys=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Specification) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return attrgetter("_spec"), (self.model,)

    @property
    def call(self) -> str:
        """The call that builds this model: the family's options, and the others if changed."""
        model, entries = self.model, fields(self.model)
        defaults: dict[str, Any] = {entry.name: entry.default for entry in entries} | {"priors": {}}
        shown = [e.name for e in entries if not e.kw_only and getattr(model, e.name) is not None]
        shown += [
            e.name for e in entries if e.kw_only and getattr(model, e.name) != defaults[e.name]
        ]
        return f"{type(model).__name__}({', '.join(f'{n}={getattr(model, n)!r}' for n in shown)})"

    def _equations(self) -> list[str]:
        k, lines = "c_t" if self.mixed else "s_t", list(self.structure.equations)
        if not lines:
            level = self.mean._equation(self.model.mean != "zero").replace("s_t", k)
            own = "" if self.realised_variance else f"[{k}]"
            lines = [f"{level},  e_t = sqrt(h_t{own}) z_t"]
            for line in _by_law(self.variance.laws, _variance_equation):
                lines.append(line if own else line.replace("_t[k]", "_t").replace(")[k]", ")"))
            if self.realised_variance:
                lines.append("k = s_t")
        if self.structure.period is not None:
            named = isinstance(self.period, str)
            lines.append(f"v = the {self.period} of t" if named else f"v = t mod {self.period}")
        lines += self.switching.equations() + self._further_terms(k)
        if self.switching.initial is not None:
            lines.append(f"P(first regime) = {list(self.switching.initial)}")
        names = self.model.innovations
        names = names if isinstance(names, tuple) else (names,)
        return lines + _by_law(names, "z_t ~ {}, with mean 0 and variance 1".format)

    def _further_terms(self, k: str) -> list[str]:
        x = f"x_(t-{self.covariates.lag})" if self.covariates.lag else "x_t"
        own = f"[{k}]" if self.mean._regression_axes(self._axes(1)) else ""
        shifts = {
            "exp({})" if kind == MULTIPLIED else "+ {}" for kind in self.variance.shifts.max(1)
        }
        moved = " or ".join(
            f"omega[k] {s.format(f'{x} . variance_coef[k]')}" for s in sorted(shifts)
        )
        lines = {
            "mean_x": f"the mean gains {x} . mean_coef{own}",
            "variance_x": f"omega[k] becomes {moved}",
            "transition_x": f"transition[j, k] is weighed by exp({x} . transition_coef[j, k])",
        }
        found = [f"{lines[o]},  x = {', '.join(own)}" for o, own in self.covariates.columns.items()]
        if self.in_mean:
            found.append(f"the mean gains premium{own} sqrt(h_t)")
        if self.ma_lags:
            lagged = f"ma[{k}, j] e_(t-j)[{k}]" if own else "ma[j] e_(t-j)"
            found.append(f"the mean gains sum_j {lagged}")
        each = (line for law in self.variance.distinct for line in law._term_equations())
        found += dict.fromkeys(each)
        return found + ([f"m = {self.model.measure}"] if self.measured else [])

    def describe(self) -> str:
        """Return the call, the equations and the priors."""
        seasons = self.seasons_before_data
        if isinstance(self.period, str) and seasons == 1:
            seasons = len(CALENDARS[self.period])
        shown = (p for n, p in self.parameters(seasons).items() if p.size or n in self.model.priors)
        priors = [line for parameter in shown for line in parameter.describe()]
        where = " at mean(x)" if "transition_x" in self.covariates else ""
        if self.order:
            own = "each regime's own " if self.start == "unconditional" else ""
            priors.append(f"subject to {own}spectral_radius(order={self.order}) < 1{where}")
        if self.strict:
            priors.append(f"subject to lyapunov().exponent < 0{where}")
        if self.ma_lags > 1:
            priors.append("subject to an invertible ma")
        if self.model.min_duration:
            least = f"1 - 1/{self.model.min_duration:g}"
            priors.append(f"subject to transition[k, k] >= {least}{where}")
        lines = [self.call, *(f"  {line}" for line in self._equations())]
        lines += ["Priors, truncated to valid values", *(f"  {line}" for line in priors)]
        return "\n".join(lines)


def _variance_equation(law: variance.VarianceLaw) -> str:
    law = law._own
    return law.equation or f"h_t[k] = {type(law).__name__}.step(e_(t-1), h_(t-1)[k])"


def _by_law[T](laws: Sequence[T], describe: Callable[[T], str]) -> list[str]:
    """One line for each distinct law, with its regimes if there are several laws."""
    distinct = dict.fromkeys(laws)
    members = (", ".join(str(k) for k, one in enumerate(laws) if one == law) for law in distinct)
    ends = (f",  for k = {own}" if len(distinct) > 1 else "" for own in members)
    return [describe(law) + end for law, end in zip(distinct, ends, strict=True)]
