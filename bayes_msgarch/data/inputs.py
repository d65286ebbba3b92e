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
    nodes : (1,) integers
        How fine a grid these data need, for a filter that has one.
    """

    y: Any
    season: Any
    start: Any
    nodes: Any
