"""Notices a risk figure that is far beyond anything in the data, whatever its cause."""

import numpy as np
import pandas as pd

from bayes_msgarch.data.dates import some_label
from bayes_msgarch.errors import DataWarning, warn

_LEAST = 30  # observations, to show what is usual
_MOST_VOLATILITY, _MOST_RISK = 2, 5  # times the largest move


def far_beyond(
    y: pd.Series, figures: pd.Series, what: str, steps: int | np.ndarray = 1
) -> list[str]:
    """Name the furthest figure, if it is out of all proportion to the data.

    The figures are for so many `steps` together. They are returns, unless `what` is "volatility".
    """
    centre = float(y.median())
    reach = float((y - centre).abs().max())
    if len(y) < _LEAST or not reach or figures.empty:
        return []
    if what == "volatility":
        ratios = figures.to_numpy() / (_MOST_VOLATILITY * reach * steps)
    else:
        ratios = np.abs(figures.to_numpy() / steps - centre) / (_MOST_RISK * reach)
    row = int(np.nan_to_num(ratios, nan=0.0).argmax())
    if not ratios[row] > 1:
        return []
    place = ("step " if figures.index.name == "step" else "") + some_label(figures.index[row])
    return [
        f"The {what} of {figures.iloc[row]:.4g} at {place} is far beyond anything in the data, "
        f"whose largest move is {reach:.4g}. Do not rely on it; check the units of the data and "
        "of any covariates, and whether the parameters are explosive."
    ]


def warn_if_far_beyond(
    y: pd.Series, figures: pd.Series, what: str, steps: int | np.ndarray = 1
) -> None:
    """Warn of what `far_beyond` finds."""
    for note in far_beyond(y, figures, what, steps):
        warn(note, DataWarning)
