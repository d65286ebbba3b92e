"""A fit: its description and its future, on top of the parts in this folder."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_msgarch import checks, summary
from bayes_msgarch.errors import DataWarning, StaleFitWarning, warn
from bayes_msgarch.fit.assessment import Assessment
from bayes_msgarch.fit.in_sample import InSample
from bayes_msgarch.forecast import Forecast
from bayes_msgarch.inference.diagnostics import SPARE_REGIME, entries, mixing
from bayes_msgarch.inference.labels import agreement, label_orders, permute_dataset
from bayes_msgarch.inference.reweighting import Weights
from bayes_msgarch.screening import screen_new
from bayes_msgarch.updates import new_part

_LEAST_AGREEMENT, _MOST_MIRRORED = 0.25, 0.02


class Fit(InSample, Assessment):
    """A model, its data and parameter draws. Fixed parameters are a fit with one draw.

    Made by `Model.fit`, `Model.fix`, `Model.sample_prior` and `load`. Results are in the data's
    units, carry the data's index, and average over the draws.
    """

    @property
    def _spare_regime(self) -> bool:
        return (self._info.get("regime_gain") or 0.0) < 0

    def _explain(self) -> str:
        occupancy = self.regime_probabilities().mean().to_numpy()
        return self._diagnosis.explain(
            self._statistics["lp"].to_numpy(), occupancy, self._spare_regime
        )

    def summary(self, probability: float = 0.95) -> pd.DataFrame:
        """Describe the parameters, each regime and the whole process.

        Parameters
        ----------
        probability : float
            The posterior probability between `lower` and `upper`.

        Returns
        -------
        pandas.DataFrame
            `mean`, `sd`, `median`, `lower`, `upper`, `ess_bulk`, `r_hat` and `ess_tail`. After the
            parameters come, for each regime k, `persistence[k]` (the factor by which a variance
            shock would fade each step if the regime lasted; it may exceed 1), `duration[k]` (its
            expected length in steps) and `share[k]` (its long-run share of time); then the
            process's own `persistence` and `unconditional_volatility`. A collapsed likelihood adds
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
        whole = summary.of_the_process(self._draws.visited()) if self._data.cyclic else {}
        return summary.of_each_regime(self._draws) | whole

    @cached_property
    def _label_agreement(self) -> pd.DataFrame:
        return agreement(self._model, self._data, self._draws)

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
        """
        return self._label_agreement.copy()

    def relabel(self) -> Self:
        """Return the fit with its regimes numbered alike in every draw, calmest first.

        `Model.fit` does this itself. It is for fits saved by version 0.1.0, and for draws from
        PyMC that were given to `Model.fix`. No forecast, risk figure or likelihood changes.

        Returns
        -------
        Fit
        """
        flat = {name: v.reshape(len(self._draws), *v.shape[2:]) for name, v in self._values.items()}
        orders = label_orders(self._model, self._data, flat, self._info["method"] != "prior")
        posterior, statistics = (
            permute_dataset(d, orders) for d in (self._posterior, self._statistics)
        )
        info = self._info | {"aligned": True}
        return type(self)(self._model, self._data, posterior, statistics, info)

    def _doubt_of_labels(self) -> list[str]:
        if len(self._draws) == 1 or self._info["method"] == "prior":
            return []
        table = self._label_agreement
        mirrored = table["mirrored"] > _MOST_MIRRORED
        if mirrored.any() and not self._info.get("aligned"):
            return ["The draws do not number the regimes alike; use fit.relabel()."]
        names = table.index[mirrored | (table["agreement"] < _LEAST_AGREEMENT)]
        text = (
            f"{' and '.join(names)} cannot be told apart reliably: the draws disagree on their "
            "days (see label_agreement), so do not rely on their own parameters or probabilities. "
            "Volatility, forecasts and risk do not depend on the numbering."
        )
        return [text] if len(names) else []

    def _source(self) -> str:
        chains, draws = self._shape
        if self._sampled:
            return f"{chains} chains of {draws:,} draws" + ", converged" * self.converged
        return "fixed parameters" if self._info["method"] == "fixed" else f"{draws:,} prior draws"

    def _headline(self) -> str:
        lines = [self._model._call, f"{len(self._data):,} observations, {self._source()}"]
        if not self.converged:
            lines.append(self._explain())
        elif self._spare_regime:
            lines.append(SPARE_REGIME)
        lines += self._doubt_of_labels()
        if self._draws.form.collapsed:
            lines.append(
                "Log-likelihoods, probabilities and volatility are approximate (collapsed)"
            )
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"{self._headline()}\n\n{summary.formatted(self.summary()).to_string()}"

    def _repr_html_(self) -> str:
        return summary.html(self._headline(), self.summary())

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
        future = Forecast._of(
            self._draws, self._data, self.volatility, horizon, paths, dates, random_seed
        )
        if (
            horizon > 1
            and len(self._draws) > 1
            and not self._model._order
            and future.nonstationary_share
        ):
            warn(
                f"{future.nonstationary_share:.1%} of the draws have no finite variance, and can "
                "swamp the forecast's variance and shortfall; rely on its quantiles.",
                UserWarning,
            )
        return future

    def extend(self, y_new: Any) -> Self:
        """Carry the same draws over later observations, without sampling.

        The start values and the priors' scale stay as they were.

        Parameters
        ----------
        y_new : array_like, pandas.Series or float
            With dates if the fitted series has them. It may overlap that series, as a whole updated
            file does, if the overlap agrees; and it may add nothing. A bare number gets the next
            date in the data's rhythm.

        Returns
        -------
        Fit

        Warns
        -----
        DataWarning
            If the new observations look to be in other units, to skip or repeat a date, or to have
            a split.
        StaleFitWarning
            If the result is `stale`.
        """
        new = new_part(self._data.series, y_new)
        if new.empty:
            return self
        longer = self._with(self._data.extended(new), fitted=self._fitted)
        for note in screen_new(longer._data.series, len(self._data)):
            warn(note, DataWarning)
        if longer.stale:
            warn(
                f"The {len(longer._data) - self._fitted} new observations would move the posterior "
                "too far for these draws to stand for it; fit the whole series again.",
                StaleFitWarning,
            )
        return longer

    @cached_property
    def stale(self) -> bool:
        """Whether the observations added by `extend` call for sampling again.

        They do when the draws, weighted by those observations' likelihood, have a Pareto k above
        0.7 or an effective size under a tenth of their number. Only a sampled fit can tell.
        """
        if not self._sampled or self._fitted == len(self._data):
            return False
        found = Weights.of(
            np.array([one.log_likelihood[self._fitted :].sum() for one in self._passes()])
        )
        return bool(not found.reliable or found.weights @ found.weights > 10 / len(self._draws))
