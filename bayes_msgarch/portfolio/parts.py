"""What a joint fit holds: the margins' fits, their normal scores and the copula's draws."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch.copula.likelihood import Filtered, each_draw, pointwise
from bayes_msgarch.copula.parameters import parameters_of
from bayes_msgarch.copula.scores import Scores, normal_scores
from bayes_msgarch.copula.simulation import Start
from bayes_msgarch.inference.diagnostics import Diagnosis
from bayes_msgarch.inference.provenance import Provenance, Sampled
from bayes_msgarch.inference.reweighting import Weights
from bayes_msgarch.portfolio.table import Table
from bayes_msgarch.process.predictive import in_sample
from bayes_msgarch.results.draws import members_of
from bayes_msgarch.results.fit.fit import Fit
from bayes_msgarch.results.selection import Selection
from bayes_msgarch.spec.parameters import Parameters

type Margin = Fit | Selection
type Margins = Mapping[Hashable, Margin]

DRAWS = 250
"""How many of each stage's draws a PIT, a density or a forecast averages over."""

NO_SEASONS = (0,)


def table_of(margins: Margins) -> Table:
    """Return the data that the margins hold."""
    return Table({name: fit.y for name, fit in margins.items()})


def scores_on(margins: Margins, days: pd.Index) -> np.ndarray:
    """Return the (asset, day) normal scores of the margins' one-step PITs."""
    found = np.empty((len(margins), len(days)))
    for row, fit in zip(found, margins.values(), strict=True):
        y, places = fit.y.to_numpy(), fit.y.index.get_indexer(days)
        pit = np.zeros(len(y))
        for run, law in in_sample(members_of(fit, DRAWS), places.min(initial=len(y))):
            pit[run] = law.cdf(y[run])
        row[:] = normal_scores(pit[places])
    return found


@dataclass(frozen=True, eq=False)
class Parts:
    """The scores are those of the table's `days`. All else is worked out once."""

    margins: Margins
    scores: Scores
    posterior: xr.Dataset
    statistics: xr.Dataset
    provenance: Provenance

    @cached_property
    def table(self) -> Table:
        """The data."""
        return table_of(self.margins)

    @property
    def regimes(self) -> int:
        """Of the copula."""
        return self.posterior.sizes["regime"]

    @property
    def parameters(self) -> Parameters:
        """The copula's."""
        return parameters_of(self.regimes)

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        """The copula's draws, with (chain, draw) leading axes."""
        return {name: np.ascontiguousarray(self.posterior[name]) for name in self.parameters}

    @cached_property
    def flat(self) -> dict[str, np.ndarray]:
        """The same along one axis."""
        return {name: v.reshape(-1, *v.shape[2:]) for name, v in self.values.items()}

    def some(self, count: int = DRAWS) -> dict[str, np.ndarray]:
        """At most so many of them, evenly spaced."""
        size = len(self.flat["nu"])
        kept = np.linspace(0, size - 1, min(count, size)).round().astype(int)
        return {name: value[kept] for name, value in self.flat.items()}

    @cached_property
    def filtered(self) -> Filtered:
        """The filter's results for `some` draws."""
        return Filtered.of(self.some(), self.scores)

    def start_on(self, day: int) -> Start:
        """Where the copula's forecast starts from, after so many of the joint days."""
        return Start.on(day, self.some(), self.filtered.predicted, self.scores)

    def log_likelihood(self) -> np.ndarray:
        """Return the copula's, over (draw, time), for all its draws."""
        return np.array([pointwise(one, self.scores.arrays).copy() for one in each_draw(self.flat)])

    @property
    def fitted(self) -> int:
        """How many of the joint days the copula's draws have learnt from."""
        return self.provenance.fitted or self.scores.g.shape[1]

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """The convergence checks of the copula's draws."""
        statistics = {str(name): value for name, value in self.statistics.items()}
        sampled = Sampled(self.values, statistics, self.provenance)
        return Diagnosis.of(self.parameters, NO_SEASONS, sampled)

    @property
    def copula_converged(self) -> bool:
        """The sampler's or the optimiser's verdict. Fixed values pass."""
        if self.provenance.is_posterior:
            return self.diagnosis.converged
        return self.provenance.converged is not False

    @property
    def copula_is_stale(self) -> bool:
        """As `Fit.stale` has it."""
        if not self.provenance.is_posterior or self.fitted == self.scores.g.shape[1]:
            return False
        return Weights.of(self.filtered.log_likelihood[:, self.fitted :].sum(axis=1)).depleted

    def over(self, margins: Margins) -> "Parts":
        """Carry the copula's draws, S and w over margins that have been extended."""
        new = table_of(margins).days[len(self.table.days) :]
        scores = replace(self.scores, g=np.hstack([self.scores.g, scores_on(margins, new)]))
        provenance = replace(self.provenance, fitted=self.fitted)
        return replace(self, margins=margins, scores=scores, provenance=provenance)


class HasParts(Protocol):
    """A `JointFit`, to the functions that are its methods."""

    _parts: Parts
