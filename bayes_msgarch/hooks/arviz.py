"""ArviZ's array functions and result classes, which lie below its documented interface.

Import this module where it is used, and not at the top of one that every fit needs: it is slow.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from arviz_stats.base import array_stats
from arviz_stats.utils import ELPDData, ELPDDataLFO, ELPDDataLOO
from scipy import special

__all__ = ["WAIC", "ELPDData", "ELPDDataLFO", "ELPDDataLOO", "pareto_smoothed"]


@dataclass(kw_only=True, repr=False)
class WAIC(ELPDData):
    """The widely applicable information criterion, as a result that `arviz.compare` accepts."""

    _kind: ClassVar[str] = "waic"


def pareto_smoothed(log_ratios: np.ndarray, efficiency: float = 1.0) -> tuple[np.ndarray, float]:
    """Return normalised, smoothed log weights for a vector of log ratios, and Pareto k.

    Where no tail can be fitted, as when one ratio dwarfs the rest, k is infinite and never NaN,
    and the weights are the plain ones.
    """
    with np.errstate(all="ignore"):
        try:
            logs, k = array_stats.psislw(-log_ratios, efficiency)  # it negates its input
        except ValueError:  # the tail is too short, or all alike
            k = np.nan
        if np.isfinite(k):
            return logs, float(k)
        return log_ratios - special.logsumexp(log_ratios), np.inf
