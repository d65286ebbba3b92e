"""Ranks candidates by their pointwise LOO scores, and weighs them."""

from collections.abc import Collection

import numpy as np
import pandas as pd

_PSEUDO_OBSERVATIONS = 3.0  # for each candidate
_ROUNDS, _SETTLED = 10_000, 1e-10


def stacking_weights(scores: np.ndarray, pull: float = _PSEUDO_OBSERVATIONS) -> np.ndarray:
    """Maximise sum_t log sum_m w_m exp(scores[t, m]) + pull sum_m log w_m, by EM.

    The second term shrinks them towards equal weights, by `pull` pseudo-observations each. Without
    it they jump between models that forecast almost alike.
    """
    days, count = scores.shape
    densities = np.exp(scores - scores.max(axis=1, keepdims=True))
    weights = np.full(count, 1 / count)
    for _ in range(_ROUNDS):
        responsibilities = weights * (densities.T @ (1 / (densities @ weights)))
        weights, before = (responsibilities + pull) / (days + pull * count), weights
        if np.abs(weights - before).max() < _SETTLED:
            break
    return weights


def _total(scores: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    return scores.sum(), np.sqrt(len(scores) * scores.var(ddof=1))


def ranking(scores: pd.DataFrame, regimes: pd.Series) -> pd.DataFrame:
    """Return `Selection.table` from (day, candidate) scores."""
    scores = scores[scores.sum().sort_values(ascending=False, kind="stable").index]
    table = pd.DataFrame({"rank": range(scores.shape[1]), "regimes": regimes}, scores.columns)
    table["elpd"], table["se"] = _total(scores)
    table["elpd_diff"], table["dse"] = _total(scores.sub(scores.iloc[:, 0], axis=0))
    return table.assign(weight=stacking_weights(scores.to_numpy()))


def verdict(table: pd.DataFrame, slow: Collection[str] = ()) -> list[str]:
    """Say what won, and whether switching helped. `slow` names those with a slow component."""
    best = table.index[0]
    if len(table) == 1:
        return [f"Only {best!r} is in the pool."]
    lines = [f"{best!r} scores best, and has {table['weight'].iloc[0]:.0%} of the pool's weight."]
    switches = table["regimes"] > 1
    if switches.nunique() == 1:
        lacking = "one regime" if switches.iloc[0] else "several regimes"
        return [*lines, f"No model with {lacking} is in the pool, so switching was not judged."]
    rival = table[switches != switches.iloc[0]].iloc[0]
    gap = f"by {-rival['elpd_diff']:.1f} ± {rival['dse']:.1f} in elpd"
    clear = -rival["elpd_diff"] > 2 * rival["dse"]
    if switches.iloc[0]:
        finding = "Switching helped" if clear else "Switching may have helped"
        kind = "with one regime"
    elif best in slow and not table.index[switches].isin(slow).any():
        finding, kind = "A slow component did more than switching", "that switches"
    else:
        finding, kind = "Switching did not help", "that switches"
    doubt = "" if clear else ", which could be chance"
    lead = f"{best!r} leads {rival.name!r}, the best model {kind}, {gap}{doubt}"
    return [*lines, f"{finding}: {lead}."]
