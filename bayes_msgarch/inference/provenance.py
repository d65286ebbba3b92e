"""Draws of the parameters, with a record of where they came from."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from bayes_msgarch.inference.mcmc.warm import Learnt
from bayes_msgarch.inference.options import SAMPLERS, Sampling


@dataclass(frozen=True)
class Provenance:
    """How some draws were made, and what was measured on the way. None means "does not apply".

    These names are the keys of a saved fit's "info", so they must not change.

    Attributes
    ----------
    method
        A sampler or an estimator; or "external" for a posterior that was sampled elsewhere,
        "fixed" for given values, or "prior".
    options
        What the sampler was asked for.
    draws, tune, thin, target_accept
        What it did in the end. It kept one draw in `thin`.
    aligned
        Whether all draws are known to number the regimes alike.
    stranded
        Whether some mode had no chain, and no jumps reached it.
    stopped_at, interrupted
        The `max_seconds` that cut the work short; whether Ctrl-C did, in a further round.
    regime_gain
        What the least useful regime adds to the log-likelihood, less its number of parameters.
    constraint_binds
        Whether the stationarity constraint has moved the result materially.
    nodes, grid_error
        The size of the grid filter's grid, and the error in its total log-likelihood.
    collapsing_error, error_sd, pareto_k
        The mean and standard deviation of a collapsed log-likelihood less the exact one, and the
        diagnostic of the weights that correct for it.
    converged, trace, j_statistic, j_freedom
        An optimiser's verdict, EM's log-likelihoods, and GMM's J with its degrees of freedom.
    fitted
        How many observations the draws have learnt from, if the data have been extended since.
    other_data
        Whether external draws are known to be the posterior of another series.
    regime
        Which regime of a larger fit this is.
    notes
        Doubts of the data that a worker left for its caller to give.
    learnt
        For a warm start. It is not saved.
    """

    method: str
    options: Sampling | None = None
    draws: int | None = None
    tune: int | None = None
    thin: int | None = None
    target_accept: float | None = None
    aligned: bool = False
    stranded: bool = False
    stopped_at: float | None = None
    interrupted: bool = False
    regime_gain: float | None = None
    constraint_binds: bool = False
    nodes: int | None = None
    grid_error: float = 0.0
    collapsing_error: float = 0.0
    error_sd: float | None = None
    pareto_k: float | None = None
    converged: bool | None = None
    trace: Sequence[float] | None = None
    j_statistic: float | None = None
    j_freedom: int | None = None
    fitted: int | None = None
    other_data: bool = False
    regime: int | None = None
    notes: Sequence[str] | None = None
    learnt: Learnt | None = field(default=None, compare=False, repr=False)

    @property
    def is_posterior(self) -> bool:
        """Whether the draws are meant to follow the posterior."""
        return self.method in (*SAMPLERS, "external")

    def to_json(self) -> dict[str, Any]:
        """Return the fields that are saved, where they differ from their defaults."""
        found = {
            one.name: getattr(self, one.name)
            for one in fields(self)
            if one.name != "learnt" and getattr(self, one.name) != one.default
        }
        if self.options is not None:
            found["options"] = asdict(self.options)
        return found

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Provenance":
        """Read what `to_json` gave, in this or any earlier version."""
        known = {one.name: saved[one.name] for one in fields(cls) if one.name in saved}
        if "options" in known:
            known["options"] = Sampling(**known["options"])
        return cls(**known)


class Sampled(NamedTuple):
    """Parameters and statistics with (chain, draw) leading axes. A statistic may name its dims."""

    values: dict[str, np.ndarray]
    statistics: dict[str, Any]
    provenance: Provenance

    def noting(self, **facts: Any) -> "Sampled":
        """Return them with new values for some fields of their `Provenance`."""
        return self._replace(provenance=replace(self.provenance, **facts))
