"""The charts, drawn from plain series and arrays."""

from bayes_msgarch.results.plots.checks import diagnostics, moments
from bayes_msgarch.results.plots.fans import FanLines, FanWords, fan, violations
from bayes_msgarch.results.plots.regimes import history, switches

__all__ = [
    "FanLines",
    "FanWords",
    "diagnostics",
    "fan",
    "history",
    "moments",
    "switches",
    "violations",
]
