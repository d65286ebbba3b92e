"""Whether draws can be trusted and, if not, why."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_msgarch.inference.mixing import mixing
from bayes_msgarch.inference.reweighting import MAX_PARETO_K
from bayes_msgarch.spec.parameters import Parameters, coordinates

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGING = 0.005
CLOSE = 0.3
"""An error in the total log-likelihood that varies less than this cannot move a posterior far."""

_LEAST_SHARE = 0.02

SPARE_REGIME = "The data do not support so many regimes: the model has a better AIC with one fewer."


def entries(
    parameters: Parameters, values: Mapping[str, np.ndarray], seasons: tuple[int, ...]
) -> dict[str, np.ndarray]:
    """Name each distinct entry of arrays with (chain, draw) leading axes, as in "omega[0]"."""
    found, labels = {}, coordinates(parameters, seasons)
    for name, parameter in parameters.items():
        for index in map(tuple, np.argwhere(parameter.distinct)):
            parts = [
                {"regime_from": f"from {i}", "regime_to": f"to {i}"}.get(dim) or str(labels[dim][i])
                for dim, i in zip(parameter.dims, index, strict=True)
            ][parameter.shared :]
            found[f"{name}[{', '.join(parts)}]" if parts else name] = values[name][:, :, *index]
    return found


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The checks of one run.

    Attributes
    ----------
    table
        `mixing` of the free parameters.
    diverging
        The share of NUTS's transitions that diverged. Some draws are made by jumps alone.
    size
        The number of draws.
    pareto_k
        Of the weights that correct a collapsed likelihood; None where it is exact.
    error
        How far the filter's total log-likelihood is off, from draw to draw.
    stranded
        Whether there are modes with no chain, and the jumps that would reach them fail.
    """

    table: pd.DataFrame
    diverging: float
    size: int
    pareto_k: float | None = None
    stranded: bool = False
    error: float = 0.0

    @classmethod
    def of(
        cls,
        parameters: Parameters,
        seasons: tuple[int, ...],
        values: Mapping[str, np.ndarray],
        statistics: Mapping[Any, Any],
        info: Mapping[str, Any],
    ) -> "Diagnosis":
        """Check arrays with (chain, draw) leading axes."""
        free = {name: parameter for name, parameter in parameters.items() if parameter.size}
        transitions = int(np.count_nonzero(statistics.get("n_steps", 0)))
        diverging = int(np.count_nonzero(statistics.get("diverging", 0))) / max(transitions, 1)
        moving = {name: replace(p, held=p.held & False) for name, p in free.items()}
        table, size = mixing(entries(moving, values, seasons)), statistics["lp"].size
        error = info.get("error_sd", np.inf) if "pareto_k" in info else info.get("grid_error", 0.0)
        error *= "path_acceptance" not in statistics  # Gibbs draws are exact
        return cls(table, diverging, size, info.get("pareto_k"), info.get("stranded", False), error)

    @property
    def ess(self) -> pd.Series:
        """The lesser of the bulk and the tail ESS; 0 where either is undefined."""
        return self.table[["ess_bulk", "ess_tail"]].fillna(0).min(axis=1)

    @property
    def mixed(self) -> bool:
        """Whether every R-hat and ESS passes."""
        return bool(((self.table.r_hat <= MAX_R_HAT) & (self.ess >= MIN_ESS)).all())

    @property
    def converged(self) -> bool:
        """Whether all checks pass."""
        return self.mixed and self.diverging < MAX_DIVERGING and self.exact and not self.stranded

    @property
    def exact(self) -> bool:
        """Whether the draws stand for the exact likelihood."""
        return self.error <= CLOSE or (self.pareto_k is not None and self.pareto_k <= MAX_PARETO_K)

    def explain(
        self, log_density: np.ndarray, occupancy: np.ndarray, spare: bool, heavier: bool = False
    ) -> str:
        """Name what failed, the likely cause and the remedy.

        `log_density` is (chain, draw), `occupancy` is each regime's share of the sample,
        `spare` says that the data could do without one, and `heavier` that the innovations could
        have heavier tails.
        """
        r_hat, ess = self.table.r_hat.fillna(np.inf), self.ess
        failures, advice = [], []
        or_heavier = ", or innovations='t'" if heavier else ""
        if r_hat.max() > MAX_R_HAT:
            failures.append(
                f"R-hat is {r_hat.max():.3f} for {r_hat.idxmax()} (at most {MAX_R_HAT})"
            )
        if ess.min() < MIN_ESS:
            kind = "ESS" if self.table.ess_bulk[ess.idxmin()] == ess.min() else "Tail ESS"
            failures.append(f"{kind} is {ess.min():.0f} for {ess.idxmin()} (at least {MIN_ESS})")
        if self.diverging >= MAX_DIVERGING:
            failures.append(
                f"{self.diverging:.1%} of the transitions diverged (under {MAX_DIVERGING:.1%})"
            )
            advice.append(
                "Divergences mean that the sampler met curvature it could not follow: raise "
                "target_accept, or simplify the model."
            )
        if not self.exact and self.pareto_k is None:
            failures.append(f"the finest grid's log-likelihood is off by {self.error:.2f}")
            advice.append(
                "That comes of returns far out in the tails: use the exact "
                f"sampler='gibbs'{or_heavier}."
            )
        elif not self.exact:
            failures.append(f"Pareto k is {self.pareto_k:.2f} (at most {MAX_PARETO_K})")
            advice.append(
                "The weights that would correct the collapsed likelihood have too heavy a tail, so "
                "the draws are those of the approximation, whose collapsing_error is in the "
                "summary: raise depth, or use the exact sampler='gibbs'."
            )
        if self.stranded:
            failures.append("jumps between modes were hardly ever accepted")
            advice.append("The posterior has more modes than there are chains: raise chains.")
        if spare:
            advice.append(SPARE_REGIME)
        if self.size < 2 * MIN_ESS:
            advice.append(f"{self.size} draws are too few to judge: raise draws.")
        elif not self.mixed and occupancy.min() < _LEAST_SHARE:
            advice.append(
                f"Regime {occupancy.argmin()} holds {occupancy.min():.1%} of the sample, so the "
                f"data hardly pin it down: use fewer regimes{or_heavier}."
            )
        elif r_hat.max() > 1.05 and len(occupancy) > 1 and len(log_density) > 1:
            levels = log_density.mean(axis=1)
            advice.append(
                "The chains settled in different places (their mean log densities span "
                f"{np.ptp(levels):.1f}), so the posterior may have several modes, whose weights "
                "are not reliable: raise max_thinning, use fewer regimes, or choose priors that "
                "say which kind of regime you mean."
            )
        elif not self.mixed:
            advice.append(
                "The chains move slowly, as they do where the data pin a parameter down only "
                "weakly: raise draws or max_thinning."
            )
        return f"The draws are unreliable: {'; '.join(failures)}. {' '.join(advice)}"
