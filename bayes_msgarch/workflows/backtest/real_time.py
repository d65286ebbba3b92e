"""A backtest's regimes: as they were known at the time, and as they look afterwards."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from bayes_msgarch.data.dates import some_labels

_KEPT = 2500  # of a window's last days
_LEAST_CORRELATION = 0.5
_LEAST_SPELL = 5  # days


def record(days: np.ndarray, predicted: np.ndarray, smoothed: np.ndarray) -> dict[str, Any]:
    """Return what a window keeps of its (day, regime) probabilities, for JSON.

    `days` count from the first that it forecasts, so those that it learns from are negative.
    """
    tables = {"days": days, "predicted": predicted.round(6), "smoothed": smoothed.round(6)}
    return {name: table[-_KEPT:].tolist() for name, table in tables.items()}


def _table(result: Mapping[str, Any], row: int, kind: str) -> pd.DataFrame:
    return pd.DataFrame(result["regimes"][kind], row + np.array(result["regimes"]["days"], int))


def _order(earlier: pd.DataFrame, later: pd.DataFrame) -> np.ndarray | None:
    """Return the later regime that moves with each earlier one; None if one has no match."""
    count, days = earlier.shape[1], earlier.index.intersection(later.index)
    both = pd.concat([earlier.loc[days], later.loc[days]], axis=1, ignore_index=True)
    if count == 1 or (both.std() < 1e-5).all():  # independent regimes are never foreseen
        return np.arange(count)
    correlation = both.corr().fillna(0.0).to_numpy()[:count, count:]
    rows, order = optimize.linear_sum_assignment(correlation, maximize=True)
    return order if correlation[rows, order].min() >= _LEAST_CORRELATION else None


class Followed(NamedTuple):
    """Each window's forecasts with the regimes numbered alike, and their smoothed probabilities.

    `lost` are the rows from which a window's regimes could not be matched to the one's before.
    """

    forecasts: dict[int, pd.DataFrame]
    smoothed: pd.DataFrame | None
    lost: list[int]

    @classmethod
    def of(cls, results: Mapping[int, Mapping[str, Any]]) -> "Followed":
        """Match each window to the one before, by what both forecast for the days that it knew.

        A day's smoothed probability is from the last window that has that day and numbers the
        regimes as its forecast did.
        """
        forecasts = {row: pd.DataFrame(result["columns"]) for row, result in results.items()}
        earlier, smoothed, lost = None, None, list[int]()
        for row, result in results.items():
            if "regimes" not in result:  # a pool's
                continue
            predicted, own = (_table(result, row, kind) for kind in ("predicted", "smoothed"))
            order = None if earlier is None else _order(earlier, predicted[predicted.index < row])
            if order is None:
                lost += [] if earlier is None else [row]
                order = predicted.columns.to_numpy()
            earlier, own = (
                table[order].set_axis(table.columns, axis=1) for table in (predicted, own)
            )
            own = own[own.index >= lost[-1]] if lost else own
            smoothed = own if smoothed is None else own.combine_first(smoothed)
            for name in ("probability", "regime_volatility"):
                if columns := [n for n in forecasts[row] if n.startswith(f"{name}[")]:
                    forecasts[row][columns] = forecasts[row][columns].to_numpy()[:, order]
            forecasts[row]["regimes_matched"] = row not in lost
        return cls(forecasts, smoothed, lost)

    def notes(self, index: pd.Index) -> list[str]:
        """Say where the regimes changed their meaning."""
        if not self.lost:
            return []
        refits = "refit" if len(self.lost) == 1 else "refits"
        return [
            f"At the {refits} of {some_labels(index[self.lost])} the regimes could not be matched "
            "to the earlier ones, so they are numbered afresh there, and may mean something else."
        ]


def _runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """Return the start and the end of each run of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(zip(edges[::2], edges[1::2], strict=True))


def spells(forecast: pd.Series, smoothed: pd.Series, threshold: float) -> pd.DataFrame:
    """Do the work of `Backtest.spells`, from one regime's probabilities."""
    alarm, in_force, rows = (forecast > threshold).to_numpy(), (smoothed > 0.5).to_numpy(), []
    for start, stop in _runs(in_force):
        if stop - start >= _LEAST_SPELL:
            noticed = alarm[start:stop].any()
            delay = alarm[start:stop].argmax() if noticed else np.nan
            rows.append((start, stop, "noticed" if noticed else "missed", delay))
    for start, stop in _runs(alarm):
        if not in_force[start:stop].any():
            rows.append((start, stop, "false alarm", np.nan))
    days = forecast.index
    found = [(days[a], days[b - 1], b - a, outcome, delay) for a, b, outcome, delay in sorted(rows)]
    return pd.DataFrame(found, columns=["start", "end", "length", "outcome", "delay"])
