"""A model, its data and draws of its parameters."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch import checks, criteria, filtering, moment_checks, storage, summary
from bayes_msgarch.data import Data
from bayes_msgarch.dynamics import Dynamics
from bayes_msgarch.errors import warn
from bayes_msgarch.forecast import Forecast
from bayes_msgarch.inference.diagnostics import Diagnosis, entries, mixing
from bayes_msgarch.inference.hidden import draw_path, split
from bayes_msgarch.parameters import Parameter, coordinates
from bayes_msgarch.simulation import from_start

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDData
    from matplotlib.figure import Figure

    from bayes_msgarch.model import Model

_BAND_DRAWS = 500
_NOTABLE_ERROR = 1.0


class Fit:
    """A model, its data and parameter draws. Fixed parameters are a fit with one draw.

    Made by `Model.fit`, `Model.fix`, `Model.sample_prior` and `load`. Results are in the data's
    units, carry the data's index, and average over the draws.
    """

    def __init__(
        self,
        model: "Model",
        data: Data,
        posterior: xr.Dataset,
        statistics: xr.Dataset,
        info: Mapping[str, Any],
    ) -> None:
        self._model, self._data, self._info = model, data, dict(info)
        self._posterior, self._statistics = posterior, statistics

    @classmethod
    def _from_arrays(
        cls,
        model: "Model",
        data: Data,
        values: Mapping[str, np.ndarray],
        info: Mapping[str, Any],
        statistics: Mapping[str, Any] | None = None,
    ) -> Self:
        """Label arrays that have (chain, draw) leading axes. A statistic may be (dims, array)."""
        parameters = model._parameters(len(data.seasons.labels))
        chains, draws = values["omega"].shape[:2]
        sample = {"chain": np.arange(chains), "draw": np.arange(draws)}
        posterior = xr.Dataset(
            {name: ((*sample, *p.dims), values[name]) for name, p in parameters.items()},
            sample | coordinates(parameters, data.seasons.labels),
        )
        stats = {
            name: value if isinstance(value, tuple) else (tuple(sample), value)
            for name, value in (statistics or {}).items()
        }
        return cls(model, data, posterior, xr.Dataset(stats, sample), info)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._model, self._data, self._posterior, self._statistics, self._info)

    @property
    def model(self) -> "Model":
        """The model."""
        return self._model

    @property
    def y(self) -> pd.Series:
        """The data."""
        return self._data.series.copy()

    @property
    def posterior(self) -> xr.Dataset:
        """The draws, over `chain`, `draw` and each parameter's own dimensions."""
        return self._posterior.copy(deep=True)

    @property
    def params(self) -> dict[str, np.ndarray]:
        """Each parameter's mean over the draws."""
        return {name: value.mean(axis=(0, 1)) for name, value in self._values.items()}

    @property
    def _parameters(self) -> dict[str, Parameter]:
        return self._model._parameters(len(self._data.seasons.labels))

    @cached_property
    def _values(self) -> dict[str, np.ndarray]:
        return {name: self._posterior[name].to_numpy() for name in self._parameters}

    @property
    def _shape(self) -> tuple[int, int]:
        return self._posterior.sizes["chain"], self._posterior.sizes["draw"]

    @cached_property
    def _draws(self) -> Dynamics:
        count = np.prod(self._shape)
        return self._model._dynamics(
            {n: v.reshape(count, *v.shape[2:]) for n, v in self._values.items()}
        )

    def _some_draws(self, count: int | None) -> Dynamics:
        """At most `count` draws, evenly spaced."""
        if count is None or checks.count("draws", count) >= len(self._draws):
            return self._draws
        return self._draws[np.linspace(0, len(self._draws) - 1, count).round().astype(int)]

    @property
    def _sampled(self) -> bool:
        return self._info["method"] in ("nuts", "gibbs")

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        labels = self._data.seasons.labels
        found = Diagnosis.of(self._parameters, self._values, labels, self._statistics)
        return replace(found, pareto_k=self._info.get("pareto_k"))

    @property
    def converged(self) -> bool:
        """Whether R-hat <= 1.01 and bulk ESS >= 400 throughout, and under 0.5% of draws diverged.

        Under a collapsed likelihood Pareto k must also be at most 0.7. It is True for fixed
        parameters and prior draws, which involve no Markov chain.
        """
        return not self._sampled or self._diagnosis.converged

    def _explain(self) -> str:
        occupancy = self.regime_probabilities().mean().to_numpy()
        return self._diagnosis.explain(self._statistics["lp"].to_numpy(), occupancy)

    def summary(self, probability: float = 0.95) -> pd.DataFrame:
        """Describe the parameters, each regime and the whole process.

        Parameters
        ----------
        probability : float
            The posterior probability between `lower` and `upper`.

        Returns
        -------
        pandas.DataFrame
            `mean`, `sd`, `median`, `lower`, `upper`, `ess_bulk` and `r_hat`. After the parameters
            come, for each regime k, `persistence[k]` (the factor by which a variance shock would
            fade each step if the regime lasted; it may exceed 1), `duration[k]` (its expected
            length in steps) and `share[k]` (its long-run share of time); then the process's own
            `persistence` and `unconditional_volatility`. A collapsed likelihood adds
            `collapsing_error` (its total less the exact one) and the `pareto_k` of the weights
            that correct for it.
        """
        probability = checks.probability("probability", probability)
        shown = {n: p for n, p in self._parameters.items() if p.size or n in self._model.priors}
        rows = entries(shown, self._values, self._data.seasons.labels)
        rows |= {name: v.reshape(self._shape) for name, v in self._derived.items()}
        if "pareto_k" in self._info:
            rows["collapsing_error"] = self._statistics["collapsing_error"].to_numpy()
        table = summary.describe(rows, probability).join(mixing(rows))
        if "pareto_k" in self._info:
            table.loc["pareto_k", "mean"] = self._info["pareto_k"]
        return table

    @cached_property
    def _derived(self) -> dict[str, np.ndarray]:
        long_run = summary.long_run_volatility(self._draws) if self._data.cyclic else {}
        return summary.derived(self._draws) | long_run

    def _source(self) -> str:
        chains, draws = self._shape
        if self._sampled:
            return f"{chains} chains of {draws:,} draws" + ", converged" * self.converged
        return "fixed parameters" if self._info["method"] == "fixed" else f"{draws:,} prior draws"

    def _headline(self) -> str:
        lines = [self._model._call, f"{len(self._data):,} observations, {self._source()}"]
        if not self.converged:
            lines.append(self._explain())
        if self._draws.form.collapsed:
            lines.append(
                "Log-likelihoods, probabilities and volatility are approximate (collapsed)"
            )
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"{self._headline()}\n\n{summary.formatted(self.summary()).to_string()}"

    def _repr_html_(self) -> str:
        return summary.html(self._headline(), self.summary())

    def _passes(self, draws: int | None = None) -> Any:
        return filtering.passes(self._some_draws(draws), self._data.inputs)

    def _log_likelihood(self) -> xr.DataArray:
        terms = np.empty((len(self._draws), len(self._data)))
        for row, one in zip(terms, self._passes(), strict=True):
            row[:] = one.log_likelihood
        coords = {dim: self._posterior[dim] for dim in ("chain", "draw")}
        return xr.DataArray(terms.reshape(*self._shape, -1), coords | {"time": self._data.time})

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws for ArviZ, with ``log_likelihood["y"]`` over (chain, draw, time).

        Entry t is log p(y_t | y before t, parameters), with the regimes summed out.
        """
        observed = xr.DataArray(self._data.series.to_numpy(copy=True), {"time": self._data.time})
        groups = {
            "posterior": self.posterior,
            "log_likelihood": xr.Dataset({"y": self._log_likelihood()}),
            "observed_data": xr.Dataset({"y": observed}),
        }
        if self._statistics:
            groups["sample_stats"] = self._statistics.copy(deep=True)
        return xr.DataTree.from_dict(groups)

    @cached_property
    def _averages(self) -> filtering.Averages:
        return filtering.averages(self._draws, self._data.inputs)

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._data.series.index, name=name)

    def _table(self, tables: Mapping[str, np.ndarray], kind: str, label: str) -> pd.DataFrame:
        checks.choice("kind", kind, filtering.KINDS)
        return pd.DataFrame(tables[kind], self._data.series.index).rename_axis(columns=label)

    def regime_probabilities(self, kind: str = "smoothed") -> pd.DataFrame:
        """Return P(s_t = k | data) over (time, regime).

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}
            Given all the data, the data up to t, or the data before t.
        """
        return self._table(self._averages.probabilities, kind, "regime")

    def component_probabilities(self, kind: str = "smoothed") -> pd.DataFrame:
        """Return P(c_t = c | data) over (time, component), in a model that draws a component.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}
            As in `regime_probabilities`.
        """
        if self._parameters["omega"].dims[0] != "component":
            raise ValueError("This model draws no component; see regime_probabilities.")
        return self._table(self._averages.lines, kind, "component")

    def volatility(self) -> pd.Series:
        """Return the standard deviation of y_t given y before t, over time.

        With a common mean it is sqrt(sum_k P(s_t = k | y before t) h_t[k]).
        """
        return self._series(np.sqrt(self._averages.variance), "volatility")

    def residuals(self) -> pd.Series:
        """Return (y_t - E[y_t | y before t]) / volatility_t, over time."""
        return (
            (self._data.series - self._averages.mean) / np.sqrt(self._averages.variance)
        ).rename("residual")

    def pit(self, draws: int | None = 1000) -> pd.Series:
        """Return P(Y_t <= y_t | y before t) over time, which is uniform if the model is right.

        Parameters
        ----------
        draws : int or None
            How many evenly spaced draws to average over; None for all.
        """
        total = sum((one.predictive_cdf() for one in self._passes(draws)), np.zeros(1))
        return self._series(total / len(self._some_draws(draws)), "pit")

    def viterbi(self) -> pd.Series:
        """Return the most probable sequence of regimes, over time.

        With many draws it maximises the posterior mean of log p(y, regimes | parameters).
        """
        return self._series(filtering.most_probable_path(self._draws, self._data.inputs), "regime")

    def sample_regimes(self, draws: int = 200, random_seed: checks.Seed = None) -> xr.DataArray:
        """Draw whole regime paths given the data, by forward filtering and backward sampling.

        Where the variance depends on the path, each one then gets 20 sweeps of exact updates.

        Parameters
        ----------
        draws : int
            How many paths; they use the parameter draws evenly.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        xarray.DataArray
            Over (`path`, `time`).
        """
        rng, inputs, form = np.random.default_rng(random_seed), self._data.inputs, self._draws.form
        used = np.linspace(0, len(self._draws), checks.count("draws", draws), False).astype(int)
        paths = np.array([draw_path(self._draws[i], inputs, None, rng, sweeps=20)[0] for i in used])
        regimes = split(form, paths)[0]
        return xr.DataArray(regimes, {"time": self._data.time}, ("path", "time"), name="regime")

    def _require_posterior(self, what: str) -> None:
        if not self._sampled:
            raise ValueError(f"{what} needs posterior draws, from model.fit(y); this fit has none.")
        self._warn_if_collapsed(what)

    def _warn_if_collapsed(self, what: str) -> None:
        error = self._info.get("collapsing_error", 0.0)
        if abs(error) > _NOTABLE_ERROR:
            warn(
                f"{what} uses the collapsed log-likelihood, which is {error:+.1f} from the exact "
                "one in all; allow for that when comparing, or raise depth.",
                UserWarning,
            )

    def loo(self) -> "ELPDData":
        """Estimate sum_t log E[p(y_t | y before t, parameters) | all other terms], by PSIS.

        A term is left out of the likelihood, but y_t still feeds the variances after it.

        Returns
        -------
        arviz_stats.utils.ELPDData
            With `elpd`, `se`, `p`, and `elpd_i` and `pareto_k` over time.
        """
        self._require_posterior("loo")
        efficiency = self._diagnosis.table.ess_bulk.mean() / len(self._draws)
        return criteria.loo(self.idata, efficiency if np.isfinite(efficiency) else 1.0)

    def waic(self) -> "ELPDData":
        """Return sum_t (log E p_t - Var log p_t) over the posterior, with p_t as in `loo`.

        Returns
        -------
        arviz_stats.utils.ELPDData
            With `elpd`, `se`, `p`, and `elpd_i` over time.
        """
        self._require_posterior("waic")
        return criteria.waic(self.idata["log_likelihood"].dataset["y"])

    def check_moments(
        self,
        lags: Any = (1, 2, 3, 4, 5, 10, 20),
        *,
        period: int | str | None = None,
        replicates: int = 1000,
        keep_replicates: bool = False,
        random_seed: checks.Seed = None,
    ) -> pd.DataFrame:
        """Set the data's variance, kurtosis and autocorrelation of squares against the model's.

        Parameters
        ----------
        lags : int or sequence of int
            Of the autocorrelation of (y - mean)^2; an integer n means 1 to n.
        period : int or str, optional
            Split the statistics by these seasons; by default, by the model's own.
        replicates : int
            About how many series of the data's length to simulate.
        keep_replicates : bool
            Put them in `idata`, as ``posterior_predictive["y"]``, for ArviZ's plots.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        pandas.DataFrame
            By (statistic, lag, season): the `sample` value; the closed form's posterior `median`
            and 95% interval (`lower`, `upper`), NaN where there is none; the replicates' 95%
            interval; `p_value`, the share of replicates at or above the sample value; and
            `flagged`, where that is within 0.005 of 0 or 1.
        """
        chains, draws = self._shape
        each = -(-checks.count("replicates", replicates) // chains)
        picked = np.linspace(0, draws, each, endpoint=False).astype(int)
        used = self._draws[(np.arange(chains)[:, None] * draws + picked).ravel()]
        rng, (_, season, start) = np.random.default_rng(random_seed), self._data.inputs
        series = from_start(used, season, start, rng).y
        table = moment_checks.table(self._draws, self._data, series, checks.lags(lags), period)
        if keep_replicates:
            labels = picked if each <= draws else np.arange(each)
            coords = {"chain": np.arange(chains), "draw": labels, "time": self._data.time}
            y = xr.DataArray(series.reshape(chains, each, -1), coords)
            self.idata["posterior_predictive"] = xr.Dataset({"y": y})
        return table

    def plot_moments(self, *args: Any, **kwargs: Any) -> "Figure":
        """Draw the table of `check_moments`, whose arguments this takes.

        Returns
        -------
        matplotlib.figure.Figure
            Panels for the variance, the kurtosis and the autocorrelation of squares.
        """
        from bayes_msgarch import plots

        return plots.moments(self.check_moments(*args, **kwargs), self._data.series.name)

    def forecast(
        self,
        horizon: int,
        *,
        paths: int = 10_000,
        dates: Any = None,
        random_seed: checks.Seed = None,
    ) -> Forecast:
        """Forecast the next steps, averaging over the draws and the hidden regimes.

        Parameters
        ----------
        horizon : int
        paths : int
            How many futures to simulate.
        dates : sequence of dates, optional
            One for each step. By default the data's own rhythm goes on, without holidays.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        Forecast
        """
        return Forecast(
            self._draws, self._data, self.volatility, horizon, paths, dates, random_seed
        )

    def plot_regimes(self, kind: str = "smoothed") -> "Figure":
        """Draw returns, volatility with its 95% interval, and regime probabilities.

        Parameters
        ----------
        kind : {"smoothed", "filtered", "predicted"}

        Returns
        -------
        matplotlib.figure.Figure
            Three panels on one time axis.
        """
        from bayes_msgarch import plots

        probabilities, band = self.regime_probabilities(kind), None
        if len(self._draws) > 1:
            variances = np.array([one.predictive_moments()[1] for one in self._passes(_BAND_DRAWS)])
            band = np.sqrt([summary.quantile(variances, level) for level in (0.025, 0.975)])
        return plots.regimes(self._data.series, self.volatility(), band, probabilities, kind)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, data and draws to one netCDF file, for `load`.

        Parameters
        ----------
        path : path-like
            An existing file is replaced only once the new one is complete.
        """
        parts = self._data, self._posterior, self._statistics, self._info
        storage.write(path, storage.Record(self._model._options(), *parts))
