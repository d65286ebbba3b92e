"""The charts, drawn from plain series and arrays."""

from bayes_msgarch.results.plots.checks import diagnostics, moments
from bayes_msgarch.results.plots.fans import FanLines, FanWords, coverage, fan, violations
from bayes_msgarch.results.plots.regimes import history, switches
from bayes_msgarch.results.plots.seasons import seasons

__all__ = [
    "FanLines",
    "FanWords",
    "coverage",
    "diagnostics",
    "fan",
    "history",
    "moments",
    "seasons",
    "switches",
    "violations",
]
