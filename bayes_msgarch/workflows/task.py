"""One fit of one series, as a job that any worker can do."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_msgarch.data.alignment import CovariatesLike
from bayes_msgarch.data.quotes import Quote, SeriesKind
from bayes_msgarch.data.series import SeriesLike, of_kind
from bayes_msgarch.families.model import Model
from bayes_msgarch.inference import procedure
from bayes_msgarch.inference.options import Optimising, Sampling
from bayes_msgarch.inference.posterior.density import result_digest
from bayes_msgarch.inference.preparation import data_for, doubts
from bayes_msgarch.inference.resources import Resources
from bayes_msgarch.results.draws import Draws
from bayes_msgarch.results.fit.estimate import result_of
from bayes_msgarch.results.fit.fit import Fit
from bayes_msgarch.workflows import jobs


class FitTask(NamedTuple):
    """The arguments of `Model.fit` or `Model.estimate`."""

    model: Model
    y: SeriesLike
    x: CovariatesLike
    how: Sampling | Optimising
    seed: int | None
    cores: int | None
    allow_levels: bool
    kind: SeriesKind | None

    def fingerprint(self, key: Hashable) -> str:
        """Hash all that the result depends on. `x` must be a DataFrame or None."""
        values = self.y if isinstance(self.y, pd.Series) else pd.Series(np.ravel(self.y))
        options = self.how, self.seed, self.kind, Quote.of(self.y)
        return jobs.fingerprint(result_digest(self.model._spec), key, values, self.x, *options)

    def run(self) -> Fit:
        """Fit, and give no warning. Any doubts of the data go into the fit's provenance."""
        spec = self.model._spec
        data = data_for(spec, of_kind(self.y, self.kind), x=self.x)
        notes = doubts(spec, data, self.allow_levels)
        sampled = procedure.run(spec, data, self.how, self.seed, Resources.of(self.cores))
        return result_of(Draws.of(spec, data, sampled).noting(notes=notes))
