"""A joint fit in tables and words."""

import numpy as np
import pandas as pd
from scipy import special

from bayes_msgarch import checks
from bayes_msgarch.copula.correlations import long_run_average
from bayes_msgarch.copula.parameters import factors
from bayes_msgarch.data.rhythm import step_name
from bayes_msgarch.inference.diagnostics import (
    Circumstances,
    convergence_table,
    entries,
    why_stopped,
)
from bayes_msgarch.portfolio.parts import NO_SEASONS, Margin, Parts
from bayes_msgarch.results import summary
from bayes_msgarch.results.fit.fit import Fit

_LEAST_MOVEMENT = 0.1  # the s.d. over time of a regime's smoothed probability


def _derived(parts: Parts) -> dict[str, np.ndarray]:
    """The rows of the summary that follow the parameters, over (chain, draw)."""
    flat, regimes = parts.flat, range(parts.regimes)
    average = long_run_average(parts.scores, factors(flat))
    found = {f"average_correlation[{k}]": average[:, k] for k in regimes}
    if len(regimes) > 1:
        with np.errstate(divide="ignore"):
            durations = 1 / summary.leaving_probabilities(flat["transition"])
        found |= {f"duration[{k}]": durations[:, k] for k in regimes}
    found["persistence"] = flat["dcc_alpha"] + flat["dcc_beta"]
    return {name: value.reshape(parts.values["nu"].shape[:2]) for name, value in found.items()}


def parameter_summary(parts: Parts, probability: float) -> pd.DataFrame:
    """Do the work of `JointFit.summary`."""
    shown = {name: one for name, one in parts.parameters.items() if one.size}
    rows = entries(shown, parts.values, NO_SEASONS) | _derived(parts)
    table = summary.describe(rows, probability)
    if parts.provenance.is_posterior:
        return table.join(convergence_table(rows))
    table = table[["mean"]]
    if parts.provenance.method == "ml":

        def column(arrays: dict[str, np.ndarray]) -> pd.Series:
            full = {n: np.broadcast_to(arrays[n], (1, 1, *p.shape)) for n, p in shown.items()}
            return pd.Series({n: v.item() for n, v in entries(shown, full, NO_SEASONS).items()})

        table["sd"] = column({name: parts.statistics[f"error_{name}"].values for name in shown})
        ends = [column({n: p.bounds[side] for n, p in shown.items()}) for side in (0, 1)]
        reach = special.ndtri((1 + probability) / 2) * table["sd"]
        table["lower"] = (table["mean"] - reach).clip(*ends)
        table["upper"] = (table["mean"] + reach).clip(*ends)
    return table


def regime_table(parts: Parts) -> pd.DataFrame:
    """Each regime's average correlation, degrees of freedom, share of the days and duration."""
    medians = {name: np.median(value) for name, value in _derived(parts).items()}
    regimes = pd.RangeIndex(parts.regimes, name="regime")
    columns = {
        "average_correlation": [medians[f"average_correlation[{k}]"] for k in regimes],
        "nu": np.median(parts.flat["nu"], axis=0),
        "share": parts.filtered.smoothed.mean(axis=(0, 2)),
        "duration": [medians.get(f"duration[{k}]", np.inf) for k in regimes],
        "next": parts.filtered.predicted[:, :, -1].mean(axis=0),
    }
    return pd.DataFrame(columns, regimes)


def margin_table(parts: Parts) -> pd.DataFrame:
    """Each asset's length, its last day's volatility, and whether its fit converged."""
    rows = [
        (f"{len(fit.y):,}", fit.volatility().iloc[-1], "yes" if fit.converged else "no")
        for fit in parts.margins.values()
    ]
    return pd.DataFrame(rows, parts.table.assets, ["observations", "last_volatility", "converged"])


def regimes_in_words(parts: Parts) -> list[str]:
    """Say what the regimes are, and which is likely next."""
    table, step = regime_table(parts), step_name(parts.table.frame.index)
    noun = "correlation" if len(parts.margins) == 2 else "average correlation"
    levels = checks.in_prose([f"{one:.2f}" for one in table["average_correlation"]])
    if parts.regimes == 1:
        return [f"The assets have a long-run {noun} of {levels}."]
    lines = [f"The regimes have long-run {noun}s of {levels}."]
    for k, row in table.iterrows():
        length = f"{row['duration']:,.0f}"
        lines.append(
            f"Regime {k} ({row['average_correlation']:.2f}) holds {row['share']:.0%} of the "
            f"{step}s, for about {length} {checks.plural(step, round(min(row['duration'], 2)))} "
            f"at a time. Its chance on the next {step} is {row['next']:.0%}."
        )
    if parts.filtered.smoothed.mean(axis=0).std(axis=1).min() < _LEAST_MOVEMENT:
        lines.append(
            f"The data hardly tell which {step}s belong to which regime, so fewer regimes may do "
            "as well."
        )
    return lines


def source(parts: Parts) -> str:
    """Say how the copula's parameters were found."""
    chains, draws = parts.values["nu"].shape[:2]
    if parts.provenance.is_posterior:
        return f"{chains} chains of {draws:,} draws"
    return "ML estimate" if parts.provenance.method == "ml" else "fixed parameters"


def _of_margin(fit: Margin) -> list[str]:
    if isinstance(fit, Fit):
        return [] if fit.converged else [fit._explain()]
    return [f"{name!r} was left out of the pool. {why}" for name, why in fit.failures.items()]


def failures(parts: Parts) -> list[str]:
    """Name each stage that did not converge, with the cause."""
    lines = [f"{name}: {why}" for name, fit in parts.margins.items() for why in _of_margin(fit)]
    if parts.copula_converged:
        return lines
    why = "The optimiser stopped short of an optimum: use fewer regimes, or sample the posterior."
    if parts.provenance.is_posterior:
        density = parts.statistics["lp"].to_numpy() if "lp" in parts.statistics else None
        shares = parts.filtered.smoothed.mean(axis=(0, 2))
        why = parts.diagnosis.explain(Circumstances(shares, density))
    return [*lines, f"The correlations: {why} {why_stopped(parts.provenance)}".rstrip()]


def constraint_notes(parts: Parts) -> list[str]:
    """Name each margin that its stationarity constraint has moved."""
    return [
        f"{name}: {note}"
        for name, fit in parts.margins.items()
        for note in dict.fromkeys(n for _, draws in fit._members for n in draws.constraint_notes)
    ]
