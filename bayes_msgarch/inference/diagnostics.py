"""Whether draws can be trusted and, if not, why."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_msgarch.inference.options import LIBRARY_SAMPLERS
from bayes_msgarch.inference.provenance import Provenance, Sampled
from bayes_msgarch.inference.reweighting import MAX_PARETO_K
from bayes_msgarch.spec.parameters import Parameters, coordinates

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGING = 0.005
CLOSE = 0.3
"""An error in the total log-likelihood that varies less than this cannot move a posterior far."""

_LEAST_SHARE = 0.02  # of the sample, for a regime
_APART = 1.05  # an R-hat that shows chains in different places
_OFTEN_CUT_SHORT = 0.05  # a share of the transitions

SPARE_REGIME = "The data do not support so many regimes: the model has a better AIC with one fewer."


def why_stopped(provenance: Provenance) -> str:
    """Return a sentence if the work was cut short, and else nothing."""
    if provenance.interrupted:
        return "The fit was interrupted while being extended, and holds its last complete round."
    if provenance.stopped_at is None:
        return ""
    return f"The fit was cut short by max_seconds={provenance.stopped_at:g}."


def entries(
    parameters: Parameters,
    values: Mapping[str, np.ndarray],
    seasons: tuple[int, ...],
    free_only: bool = False,
) -> dict[str, np.ndarray]:
    """Name each distinct entry of arrays with (chain, draw) leading axes, as in "omega[0]"."""
    found, labels = {}, coordinates(parameters, seasons)
    for name, parameter in parameters.items():
        shown = parameter.distinct & ~parameter.held if free_only else parameter.distinct
        for index in map(tuple, np.argwhere(shown)):
            parts = [
                {"regime_from": f"from {i}", "regime_to": f"to {i}"}.get(dim) or str(labels[dim][i])
                for dim, i in zip(parameter.dims, index, strict=True)
            ]
            if parameter.shared:  # it has no regime of its own
                parts = parts[1:]
            found[f"{name}[{', '.join(parts)}]" if parts else name] = values[name][:, :, *index]
    return found


def convergence_table(draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Return ArviZ's bulk ESS, rank-normalised R-hat and tail ESS of each (chain, draw) array.

    They are NaN where there are too few draws, or the draws do not vary.
    """
    rows = np.full((len(draws), 3), np.nan)
    for row, values in zip(rows, draws.values(), strict=True):
        if len(values) == 1:  # compare a single chain's halves
            values = values[:, : values.shape[1] // 2 * 2].reshape(2, -1)
        if values.shape[1] >= 4 and np.isfinite(values).all() and np.ptp(values) > 0:
            from arviz_stats import ess, rhat  # slow to import

            with np.errstate(all="ignore"):
                row[:] = ess(values), rhat(values), ess(values, method="tail", prob=(0.05, 0.95))
    return pd.DataFrame(rows, list(draws), ["ess_bulk", "r_hat", "ess_tail"])


def _filter_error(provenance: Provenance) -> float:
    if provenance.method == "gibbs":  # whose draws are exact with any filter
        return 0.0
    if provenance.pareto_k is None:
        return provenance.grid_error
    return np.inf if provenance.error_sd is None else provenance.error_sd


class Circumstances(NamedTuple):
    """What helps to explain a failure, beside the checks themselves.

    Attributes
    ----------
    occupancy
        Each regime's share of the sample.
    log_density
        Over (chain, draw), if the sampler gave it.
    spare_regime
        Whether the data could do without a regime.
    light_tails
        Whether the model could have an error distribution with heavier tails.
    """

    occupancy: np.ndarray
    log_density: np.ndarray | None = None
    spare_regime: bool = False
    light_tails: bool = False


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The checks of one run.

    Attributes
    ----------
    table
        The `convergence_table` of the free parameters.
    diverging
        The share of NUTS's transitions that diverged. Some draws are made by jumps alone.
    size
        The number of draws.
    pareto_k
        Of the weights that correct a collapsed likelihood; None where it is exact.
    stranded
        Whether there are modes with no chain, and no jumps reach them.
    error
        How far the filter's total log-likelihood is off, from draw to draw.
    cut_short
        The share of the transitions that reached the greatest tree depth.
    method
        The sampler.
    """

    table: pd.DataFrame
    diverging: float
    size: int
    pareto_k: float | None = None
    stranded: bool = False
    error: float = 0.0
    cut_short: float = 0.0
    method: str = "nuts"

    @classmethod
    def of(cls, parameters: Parameters, seasons: tuple[int, ...], sampled: Sampled) -> "Diagnosis":
        """Check some draws."""
        values, statistics, provenance = sampled
        chains, draws = next(iter(values.values())).shape[:2]
        transitions = chains * draws
        if "n_steps" in statistics:
            transitions = max(int(np.count_nonzero(statistics["n_steps"])), 1)

        def share(name: str) -> float:
            return int(np.count_nonzero(statistics.get(name, 0))) / transitions

        return cls(
            convergence_table(entries(parameters, values, seasons, free_only=True)),
            diverging=share("diverging"),
            size=chains * draws,
            pareto_k=provenance.pareto_k,
            stranded=provenance.stranded,
            error=_filter_error(provenance),
            cut_short=share("reached_max_treedepth"),
            method=provenance.method,
        )

    @property
    def ess(self) -> pd.Series:
        """The lesser of the bulk and the tail ESS; 0 where either is undefined."""
        return self.table[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1)

    @property
    def r_hat(self) -> pd.Series:
        """Infinite where it is undefined."""
        return self.table.r_hat.fillna(np.inf)

    @property
    def well_mixed(self) -> bool:
        """Whether every R-hat and ESS passes."""
        return bool(((self.r_hat <= MAX_R_HAT) & (self.ess >= MIN_ESS)).all())

    @property
    def converged(self) -> bool:
        """Whether all checks pass."""
        return (
            self.well_mixed and self.diverging < MAX_DIVERGING and self.exact and not self.stranded
        )

    @property
    def exact(self) -> bool:
        """Whether the draws stand for the exact likelihood."""
        return self.error <= CLOSE or (self.pareto_k is not None and self.pareto_k <= MAX_PARETO_K)

    @property
    def failures(self) -> str:
        """A sentence that names each check that failed."""
        r_hat, ess, found = self.r_hat, self.ess, []
        if r_hat.max() > MAX_R_HAT:
            found.append(f"R-hat is {r_hat.max():.3f} for {r_hat.idxmax()} (at most {MAX_R_HAT})")
        if ess.min() < MIN_ESS:
            kind = "ESS" if self.table.ess_bulk[ess.idxmin()] == ess.min() else "Tail ESS"
            found.append(f"{kind} is {ess.min():.0f} for {ess.idxmin()} (at least {MIN_ESS})")
        if self.diverging >= MAX_DIVERGING:
            found.append(
                f"{self.diverging:.1%} of the transitions diverged (under {MAX_DIVERGING:.1%})"
            )
        if not self.exact and self.pareto_k is None:
            found.append(f"the grid's log-likelihood is off by {self.error:.2f}")
        elif not self.exact:
            found.append(f"Pareto k is {self.pareto_k:.2f} (at most {MAX_PARETO_K})")
        if self.stranded and self.method in LIBRARY_SAMPLERS:
            found.append("some modes had no chain")
        elif self.stranded:
            found.append("jumps between modes were hardly ever accepted")
        return f"The draws are unreliable: {'; '.join(found)}."

    def explain(self, circumstances: Circumstances) -> str:
        """Name what failed, the likely cause and the remedy."""
        or_heavier = ", or innovations='t'" if circumstances.light_tails else ""
        advice = []
        if self.diverging >= MAX_DIVERGING:
            advice.append(
                "Divergences mean that the sampler met curvature it could not follow: raise "
                "target_accept, or simplify the model."
            )
        if not self.exact and self.pareto_k is None:
            advice.append(
                "That comes of returns far out in the tails: use the exact "
                f"sampler='gibbs'{or_heavier}."
            )
        elif not self.exact:
            advice.append(
                "The weights that would correct the collapsed likelihood have too heavy a tail, so "
                "the draws are those of the approximation, whose collapsing_error is in the "
                "summary: raise depth, or use the exact sampler='gibbs'."
            )
        if self.stranded:
            advice.append("The posterior has more modes than there are chains: raise chains.")
        if circumstances.spare_regime:
            advice.append(SPARE_REGIME)
        if self.size < 2 * MIN_ESS:
            advice.append(f"{self.size} draws are too few to judge: raise draws.")
        elif not self.well_mixed:
            advice.append(self._why_unmixed(circumstances, or_heavier))
        if not self.well_mixed and self.cut_short > _OFTEN_CUT_SHORT:
            advice.append(
                f"{self.cut_short:.0%} of the trajectories were cut short: raise max_treedepth."
            )
        return " ".join([self.failures, *advice])

    def _why_unmixed(self, circumstances: Circumstances, or_heavier: str) -> str:
        occupancy, log_density = circumstances.occupancy, circumstances.log_density
        if occupancy.min() < _LEAST_SHARE:
            return (
                f"Regime {occupancy.argmin()} holds {occupancy.min():.1%} of the sample, so the "
                f"data hardly pin it down: use fewer regimes{or_heavier}."
            )
        if self.method == "external":
            return "Run the chains for longer or, since it jumps between modes, use fit."
        apart = self.r_hat.max() > _APART and len(occupancy) > 1
        if apart and log_density is not None and len(log_density) > 1:
            remedy = "raise max_thinning"
            if self.method in LIBRARY_SAMPLERS:
                remedy = "use sampler='nuts', which jumps between them"
            return (
                "The chains settled in different places (their mean log densities span "
                f"{np.ptp(log_density.mean(axis=1)):.1f}), so the posterior may have several "
                f"modes, whose weights are not reliable: {remedy}, use fewer regimes, or choose "
                "priors that say which kind of regime you mean."
            )
        return (
            "The chains move slowly, as they do where the data pin a parameter down only "
            "weakly: raise draws or max_thinning."
        )
