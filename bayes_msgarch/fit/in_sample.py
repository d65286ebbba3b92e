"""What a fit says about each day of its sample."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

from bayes_msgarch import checks, filtering, summary
from bayes_msgarch.errors import warn
from bayes_msgarch.fit.draws import Draws
from bayes_msgarch.inference.hidden import draw_path, split
from bayes_msgarch.mixture import Mixture, in_sample

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_BAND_DRAWS = 500


class InSample(Draws):
    """Results over time, averaged over the draws."""

    @cached_property
    def _averages(self) -> filtering.Averages:
        with np.errstate(over="ignore", invalid="ignore"):
            found = filtering.averages(self._draws, self._data.inputs)
        if not (finite := np.isfinite(found.variance)).all():
            first = self._data.series.index[~finite][0]
            warn(
                f"These parameters are explosive: a variance overflows at {first}, "
                "and results that depend on it are infinite or NaN.",
                RuntimeWarning,
            )
        return found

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

    def _one_step(
        self,
        name: str,
        draws: int | None,
        compute: Callable[[Mixture, slice], np.ndarray],
        progressbar: bool = False,
    ) -> pd.Series:
        found = np.empty(len(self._data))
        with tqdm(total=len(found), desc=name, delay=3, disable=not progressbar) as bar:
            for days, law in in_sample(self._some_draws(draws), self._data.inputs):
                found[days] = compute(law, days)
                bar.update(days.stop - days.start)
        return self._series(found, name)

    def pit(self, draws: int | None = 1000) -> pd.Series:
        """Return P(Y_t <= y_t | y before t) over time, which is uniform if the model is right.

        Parameters
        ----------
        draws : int or None
            How many evenly spaced draws to average over; None for all.
        """
        y = self._data.series.to_numpy()
        return self._one_step("pit", draws, lambda law, days: law.cdf(y[days]))

    def log_density(self, draws: int | None = 1000) -> pd.Series:
        """Return log p(y_t | y before t), averaged over `draws` as in `pit`, over time."""
        y = self._data.series.to_numpy()
        return self._one_step("log_density", draws, lambda law, days: law.log_density(y[days]))

    def value_at_risk(
        self,
        level: float = 0.01,
        draws: int | None = 1000,
        progressbar: bool = True,
        tail: checks.Tail = "lower",
    ) -> pd.Series:
        """Return the q_t with P(y_t <= q_t | y before t) = level, exactly, dated by t.

        It is a return, so a long position's loss is negative. The parameters have seen the whole
        sample; `backtest` avoids that.

        Parameters
        ----------
        level : float
            The tail's probability: 0.01 for what is often called the 99% value at risk.
        draws : int or None
            How many evenly spaced draws to average over; None for all.
        progressbar : bool
            Shown if it takes more than a few seconds.
        tail : {"lower", "upper"}
            "upper" is a short position's risk: P(y_t >= q_t | y before t) = level.
        """
        level = checks.risk_level(level, tail)
        return self._one_step(
            "value_at_risk", draws, lambda law, _: law.value_at_risk(level, tail), progressbar
        )

    def expected_shortfall(
        self,
        level: float = 0.01,
        draws: int | None = 1000,
        progressbar: bool = True,
        tail: checks.Tail = "lower",
    ) -> pd.Series:
        """Return E[y_t | y_t beyond q_t, y before t]; see `value_at_risk`."""
        level = checks.risk_level(level, tail)
        return self._one_step(
            "expected_shortfall",
            draws,
            lambda law, _: law.shortfall(level, tail, law.value_at_risk(level, tail)),
            progressbar,
        )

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
