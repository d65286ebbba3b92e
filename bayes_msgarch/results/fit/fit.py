"""A fit: its description, its future, and the methods that this folder gives it."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch import checks
from bayes_msgarch.components.block import MEASUREMENT
from bayes_msgarch.data.screening import unlike_returns
from bayes_msgarch.data.series import Data
from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference.diagnostics import (
    SPARE_REGIME,
    Circumstances,
    convergence_table,
    entries,
    why_stopped,
)
from bayes_msgarch.inference.labels import agreement
from bayes_msgarch.inference.measurement import from_filter
from bayes_msgarch.inference.provenance import Provenance, Sampled
from bayes_msgarch.results import summary
from bayes_msgarch.results.assessment import evidence, periodicity, predictive, residual_checks
from bayes_msgarch.results.draws import Draws
from bayes_msgarch.results.fit import (
    in_sample,
    regime_words,
    regimes,
    seasons,
    table_notes,
    tables,
    transitions,
    updating,
)
from bayes_msgarch.results.forecast import request
from bayes_msgarch.results.report import of_series
from bayes_msgarch.results.storage import export, netcdf
from bayes_msgarch.spec.parameters import LABELS

if TYPE_CHECKING:
    import bayes_msgarch

_LEAST_AGREEMENT, _MOST_MIRRORED = 0.25, 0.02
_MAKERS = {"nutpie": " by nutpie", "pymc": " by PyMC's NUTS", "external": " made elsewhere"}


class Fit:
    """A model, its data and parameter draws. Fixed parameters are a fit with one draw.

    Made by `Model.fit`, `Model.fix`, `Model.sample_prior` and `load`. Results are in the data's
    units, carry the data's index, and average over the draws.

    Examples
    --------
    >>> fit = model.fit(y, random_seed=1)
    >>> fit.plot_regimes()
    >>> fit.forecast(10).value_at_risk(cumulative=True)
    """

    regime_probabilities = in_sample.regime_probabilities
    component_probabilities = in_sample.component_probabilities
    volatility = in_sample.volatility
    volatility_interval = in_sample.volatility_interval
    residuals = in_sample.residuals
    pit = in_sample.pit
    log_density = in_sample.log_density
    value_at_risk = in_sample.value_at_risk
    expected_shortfall = in_sample.expected_shortfall
    viterbi = in_sample.viterbi
    sample_regimes = in_sample.sample_regimes
    plot_regimes = in_sample.plot_regimes

    describe_regimes = regimes.describe_regimes
    episodes = regimes.episodes
    regime_volatility = regimes.regime_volatility
    regime_probability_interval = regimes.regime_probability_interval

    plot_seasons = seasons.plot_seasons

    forecast = request.forecast
    extend = updating.extend

    transition_probabilities = transitions.transition_probabilities
    expected_durations = transitions.expected_durations
    plot_transitions = transitions.plot_transitions

    loo = predictive.loo
    waic = predictive.waic
    lfo = predictive.lfo
    log_evidence = evidence.log_evidence
    dic = evidence.dic
    check_moments = predictive.check_moments
    plot_moments = predictive.plot_moments
    diagnostics = residual_checks.diagnostics
    news_impact = residual_checks.news_impact
    plot_diagnostics = residual_checks.plot_diagnostics

    parameter_table = tables.parameter_table
    report = of_series.report
    to_arviz = export.to_arviz

    def __init__(
        self,
        model: "bayes_msgarch.Model",
        data: Data,
        posterior: xr.Dataset,
        statistics: xr.Dataset,
        info: Provenance | Mapping[str, Any],
    ) -> None:
        provenance = info if isinstance(info, Provenance) else Provenance.from_json(info)
        self._draws = Draws(model._spec, data, posterior, statistics, provenance)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._draws.parts

    @property
    def _members(self) -> list[tuple[float, Draws]]:
        return [(1.0, self._draws)]

    @property
    def _named_fits(self) -> dict[str, "Fit"]:
        return {"": self}

    def _with(self, members: list[Draws]) -> Self:
        return type(self)(*members[0].parts)

    @property
    def model(self) -> "bayes_msgarch.Model":
        """The `Model`."""
        return self._draws.spec.model

    @property
    def y(self) -> pd.Series:
        """The data."""
        return self._draws.data.quote.noted_on(self._draws.data.series)

    @property
    def x(self) -> pd.DataFrame | None:
        """The covariates and measure on the data's days, not lagged; None if there are none."""
        data = self._draws.data
        return data.covariates.dated(data.series.index) if data.covariates.uses else None

    @property
    def posterior(self) -> xr.Dataset:
        """The draws, over `chain`, `draw` and each parameter's own dimensions."""
        return self._draws.public_posterior()

    @property
    def params(self) -> dict[str, np.ndarray]:
        """Each parameter's mean over the draws."""
        return {name: value.mean(axis=(0, 1)) for name, value in self._draws.values.items()}

    @property
    def idata(self) -> xr.DataTree:
        """The draws for ArviZ, with ``log_likelihood["y"]`` over (chain, draw, time).

        Entry t is log p(y_t | y before t, parameters), with the regimes summed out.
        """
        return self._draws.idata

    @idata.setter
    def idata(self, tree: xr.DataTree) -> None:
        vars(self._draws)["idata"] = tree

    @property
    def converged(self) -> bool:
        """Whether R-hat <= 1.01, bulk and tail ESS >= 400, and under 0.5% of transitions diverged.

        For a path-dependent variance the filter's error must also vary by at most 0.3 or, if it
        is collapsed, have a Pareto k of at most 0.7. With more modes than chains the jumps between
        them must work. It is True for fixed parameters and prior draws. Draws in two or more chains
        that were given to `Model.fix` are judged too.
        """
        return not self._draws.sampled or self._draws.diagnosis.converged

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, data and draws to one netCDF file, for `load`.

        Parameters
        ----------
        path : path-like
            An existing file is replaced only once the new one is complete.

        Examples
        --------
        >>> fit.save("fit.nc")
        """
        netcdf.write(path, self._contents())

    def _contents(self) -> netcdf.Contents:
        return netcdf.of_fit(self._draws)

    def regime(self, regime: int) -> "Fit":
        """Return one regime as a fit of its own: its equations and draws, in force on every day.

        Its volatility, forecasts and risk say what would follow if the regime lasted. The draws are
        not the posterior of that smaller model, so it has no `loo`.

        Parameters
        ----------
        regime : int

        Returns
        -------
        Fit

        Examples
        --------
        >>> fit.regime(1).forecast(10).value_at_risk(cumulative=True)
        """
        spec, data = self._draws.spec, self._draws.data
        checks.choice("regime", checks.count("regime", regime, 0), range(spec.regimes))
        alone, label = (
            self.model._alone(regime)._spec,
            "regime" if spec.mixed else spec.switching.label,
        )
        own = self._draws.posterior
        own = own.isel({dim: [regime] for dim in map(str, own.dims) if LABELS.get(dim) == label})
        values = {
            name: np.ones(own[name].shape) if p.simplex and not p.size else own[name].to_numpy()
            for name, p in alone.parameters(len(data.seasons.labels)).items()
        }
        provenance = Provenance("fixed", regime=int(regime))
        if alone.measured and alone.measure_power != spec.measure_power:
            equation = from_filter(self._draws.dynamics, data, alone.measure_power)
            values[MEASUREMENT] = np.tile(equation, (*self._draws.shape, 1))
        data = replace(data, covariates=data.covariates.only(alone.covariates))
        return Fit(*Draws.of(alone, data, Sampled(values, {}, provenance)).parts)

    @property
    def _spare_regime(self) -> bool:
        return (self._draws.provenance.regime_gain or 0.0) < 0

    def _explain(self) -> str:
        draws = self._draws
        if draws.differ_only_in_labels:
            return (
                f"{draws.diagnosis.failures} That is only because the chains number the regimes "
                "differently. In Python, use fit.relabel()."
            )
        stopped, options = why_stopped(draws.provenance), draws.provenance.options
        if stopped and (options is None or draws.shape[1] < options.draws):
            return f"{draws.diagnosis.failures} {stopped} Give it more time."
        circumstances = Circumstances(
            occupancy=self.regime_probabilities().mean().to_numpy(),
            log_density=draws.statistics["lp"].to_numpy() if "lp" in draws.statistics else None,
            spare_regime=self._spare_regime,
            light_tails="nu" not in draws.parameters and not draws.spec.mixed,
        )
        return f"{draws.diagnosis.explain(circumstances)} {stopped}".rstrip()

    def summary(self, probability: float = 0.95, *, by_season: bool = False) -> pd.DataFrame:
        """Describe the parameters, each regime and the whole process.

        Parameters
        ----------
        probability : float
            The posterior probability between `lower` and `upper`.
        by_season : bool
            Give only what has seasons, by (`parameter`, `season`), with the seasons named. The
            first two are the one-step `mean` and `volatility`, averaged over a season's days. Its
            ``attrs["p_value"]`` has the tests of periodicity that the printed fit puts in words.

        Returns
        -------
        pandas.DataFrame
            `mean`, `sd`, `median`, `lower`, `upper`, `ess_bulk`, `r_hat` and `ess_tail`. After the
            parameters come, for each regime k, `persistence[k]` (the factor by which a variance
            shock would fade each step if the regime lasted; it may exceed 1), `duration[k]` (its
            expected length in steps) and `share[k]` (its long-run share of time); then the
            process's own `persistence` and `unconditional_volatility`. A collapsed likelihood adds
            `collapsing_error` (its total less the exact one) and the `pareto_k` of the weights
            that correct for it. With `transition_x` these rows hold at the covariates' means.
            With `ar_lags`, persistence is that of y's squares: for one regime and one lag, the
            greater of the variance's own and ar^2.
            `MSCGARCH`'s persistence is that of large shocks. Where it is known only to be at most
            the figure shown, a further column `is_upper_bound` says so.

        Examples
        --------
        >>> fit.summary().loc["persistence"]
        """
        probability = checks.probability("probability", probability)
        draws, priors = self._draws, self.model.priors
        shown = {name: p for name, p in draws.parameters.items() if p.size or name in priors}
        rows = entries(shown, draws.values, draws.data.seasons.labels)
        rows |= {name: value.reshape(draws.shape) for name, value in self._derived.items()}
        if draws.provenance.pareto_k is not None:
            rows["collapsing_error"] = draws.statistics["collapsing_error"].to_numpy()
        table = summary.describe(rows, probability).join(convergence_table(rows))
        if draws.provenance.pareto_k is not None:
            table.loc["pareto_k", "mean"] = draws.provenance.pareto_k
        if bounds := summary.upper_bounds(draws.average):
            table["is_upper_bound"] = table.index.isin(bounds)
        return self._by_season(table, probability) if by_season else table

    def _by_season(self, whole: pd.DataFrame, probability: float) -> pd.DataFrame:
        table = seasons.table(self._draws, whole, probability)
        table.attrs["p_value"] = dict(self._periodicity)
        return table

    @cached_property
    def _periodicity(self) -> dict[str, float]:
        return periodicity.p_values(self._draws)

    @cached_property
    def _seasons(self) -> pd.DataFrame | None:
        """The medians or estimates for each season, if there are several."""
        several = len(self._draws.data.seasons.labels) > 1
        return seasons.centres(self._draws, self.summary(by_season=True)) if several else None

    @cached_property
    def _derived(self) -> dict[str, np.ndarray]:
        whole = summary.of_the_process(self._draws.average) if self._draws.data.cyclic else {}
        return summary.of_each_regime(self._draws.average) | whole

    @cached_property
    def _label_agreement(self) -> pd.DataFrame:
        return agreement(self._draws.data, self._draws.dynamics)

    def label_agreement(self) -> pd.DataFrame:
        """Say how far the draws agree on the days that belong to each regime.

        It is judged from the smoothed probabilities of up to 250 draws.

        Returns
        -------
        pandas.DataFrame
            For each regime and component, `agreement`: the share of the probabilities' variance
            that lies between days and not between draws, which is 1 if all draws give one path. And
            `mirrored`: the share of draws whose path has a correlation below -0.5 with the mean
            path. Under 0.25, or above 2%, the printed fit says that regimes cannot be told apart.

        Examples
        --------
        >>> fit.label_agreement()
        """
        return self._label_agreement.copy()

    def relabel(self) -> Self:
        """Return the fit with its regimes numbered alike in every draw, calmest first.

        `Model.fit` does this itself. It is for fits saved by version 0.1.0, and for draws from
        PyMC that were given to `Model.fix`. No forecast, risk figure or likelihood changes.

        Returns
        -------
        Fit

        Examples
        --------
        >>> bm.load("fit.nc").relabel().summary()
        """
        return type(self)(*self._draws.relabelled().parts)

    def _doubt_of_labels(self) -> list[str]:
        if len(self._draws) == 1 or self._draws.provenance.method == "prior":
            return []
        table = self._label_agreement
        mirrored = table["mirrored"] > _MOST_MIRRORED
        if self._draws.sampled and self._draws.differ_only_in_labels:  # as `_explain` says
            return []
        if mirrored.any() and not self._draws.provenance.aligned:
            return ["The draws do not number the regimes alike. In Python, use fit.relabel()."]
        names = table.index[mirrored | (table["agreement"] < _LEAST_AGREEMENT)]
        return [regime_words.not_told_apart(self._draws, names)] if len(names) else []

    def _source(self) -> str:
        (chains, draws), provenance = self._draws.shape, self._draws.provenance
        if self._draws.sampled:
            verdict = ", converged" if self.converged else ""
            return (
                f"{chains} chains of {draws:,} draws{_MAKERS.get(provenance.method, '')}{verdict}"
            )
        if provenance.regime is not None:
            return f"regime {provenance.regime} of a larger fit"
        return "fixed parameters" if provenance.method == "fixed" else f"{draws:,} prior draws"

    @cached_property
    def _regimes(self) -> pd.DataFrame:
        return regimes.table(self._draws)

    def _headline(self) -> str:
        size = f"{len(self._draws.data):,} observations, {self._source()}"
        return "\n".join([self._draws.spec.call, size, *self._remarks()])

    def _remarks(self) -> list[str]:
        """What a reader should know: any doubts first, and then what the regimes are."""
        draws, lines = self._draws, []
        if not self.converged:
            lines.append(self._explain())
        elif stopped := why_stopped(draws.provenance):
            lines.append(f"{stopped} With more time it might find another mode.")
        elif self._spare_regime:
            lines.append(SPARE_REGIME)
        lines += draws.constraint_notes + self._doubt_of_labels() + unlike_returns(draws.data)
        if draws.spec.regimes > 1 and draws.provenance.method != "prior":
            lines += regime_words.in_words(draws, self._regimes)
            lines += regime_words.only_fat_tails(draws, self._regimes)
        if self._seasons is not None and draws.provenance.method != "prior":
            lines += seasons.in_words(draws, self._seasons, self._periodicity)
        lines += table_notes.counted_seasons(draws) + table_notes.persistence(draws)
        if moved := [p.name for p in self._draws.parameters.values() if p.declared[0].moved_by]:
            lines.append(f"Stated where x is 0: {', '.join(moved)}.")
        if "transition_x" in draws.spec.covariates:
            lines[-1] += " Durations, long-run shares and persistence hold where x is at its mean."
        lines += updating.covariates_out_of_range(self, draws.fitted)
        lines += updating.missing_measures(self, 0)
        if not filter_of(self._draws.spec).exact:
            lines.append(
                "Log-likelihoods, probabilities and volatility are approximate (collapsed)."
            )
        return lines

    def _shown(self) -> tuple[str, list[pd.DataFrame]]:
        """The text and the tables of a printed fit. Seasons get a short table of their own."""
        whole, draws = self.summary(), self._draws
        notes = table_notes.volatility_bounds(draws) + table_notes.summary_indices(draws)
        headline = "\n".join([self._headline(), *notes])
        if self._seasons is None:
            return headline, [whole]
        centres = "medians" if "median" in whole else "estimates"
        note = f"The last table has {centres}. In Python, summary(by_season=True) has intervals."
        common = whole.drop(list(seasons.seasonal_rows(draws)), errors="ignore")
        return f"{headline}\n{note}", [one for one in (common, self._seasons) if len(one)]

    def __repr__(self) -> str:
        headline, shown = self._shown()
        return "\n\n".join([headline, *(summary.formatted(one).to_string() for one in shown)])

    def _repr_html_(self) -> str:
        headline, shown = self._shown()
        return summary.html(headline, *shown)

    @cached_property
    def stale(self) -> bool:
        """Whether the observations added by `extend` call for sampling again.

        They do when the draws, weighted by those observations' likelihood, have a Pareto k above
        0.7 or an effective size under a tenth of their number. Only a sampled fit can tell.
        """
        return updating.is_stale(self._draws)
