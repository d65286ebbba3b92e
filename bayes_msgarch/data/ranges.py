"""The day's range as a measure of volatility, from highs, lows and closes."""

import numpy as np
import pandas as pd

from bayes_msgarch.data.dates import some_labels

EXCESS_RANGE = "excess_range"

_ROUNDING = 2e-4  # how far a close may lie outside the high and low, relatively
_STRETCH = 5  # days in a row whose high equals their low
_MOSTLY = 0.5


def _long_runs(marked: pd.Series) -> pd.Series:
    return marked & (marked.groupby((~marked).cumsum()).transform("sum") >= _STRETCH)


def excess_range(close: pd.Series, high: pd.Series, low: pd.Series) -> tuple[pd.Series, list[str]]:
    """Return it for each day but the first, and notes on the days that are left missing.

    It is 100 log(max(high, last close) / min(low, last close)) less the size of the day's return:
    the way that the price went beyond the path from close to close. All three are on one scale.
    """
    absent = ~((high > 0) & (low > 0))
    swapped = ~absent & (high < low)
    outside = (close > high * (1 + _ROUNDING)) | (close < low * (1 - _ROUNDING))
    faults = {
        "the high or the low is missing": absent,
        "the high is below the low": swapped,
        "the close lies outside the high and low": outside & ~(absent | swapped),
        "the high, low and close are equal, day after day": _long_runs((high == low) & ~outside),
    }
    if (swapped | outside)[~absent].mean() > _MOSTLY:
        if swapped.mean() > _MOSTLY:
            raise ValueError("the high is below the low on most days; are the two swapped?")
        raise ValueError(
            "the close lies outside the high and low on most days, as when it is adjusted and they "
            "are not; the unadjusted close is then needed too."
        )
    before = close.shift()
    whole = np.log(np.maximum(high.where(~absent), before) / np.minimum(low.where(~absent), before))
    found = 100 * (whole - np.log(close / before).abs()).clip(lower=0)
    notes = []
    for fault, days in faults.items():
        found, days = found.where(~days), days.iloc[1:]
        if count := int(days.sum()):
            notes.append(
                f"On {count:,} of the {len(days):,} days {fault}: {some_labels(days.index[days])}. "
                f"The range is left missing there."
            )
    return found.iloc[1:].rename(EXCESS_RANGE), notes
