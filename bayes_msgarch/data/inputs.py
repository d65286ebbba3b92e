"""The data as the likelihood reads them."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Inputs:
    """Arrays or tensors, read by name.

    Attributes
    ----------
    y : (time,)
    season : (time,) integers
    start : (2,)
        The mean and the variance that stand before the sample.
    """

    y: Any
    season: Any
    start: Any
