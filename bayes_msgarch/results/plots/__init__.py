"""The charts, drawn from plain series and arrays."""

from bayes_msgarch.results.plots.checks import diagnostics, moments
from bayes_msgarch.results.plots.correlations import average_correlation, matrix
from bayes_msgarch.results.plots.fans import (
    FanLines,
    FanWords,
    coverage,
    fan,
    term_structure,
    violations,
)
from bayes_msgarch.results.plots.regimes import history, real_time, switches
from bayes_msgarch.results.plots.seasons import seasons
from bayes_msgarch.results.plots.style import in_money, probability_label

__all__ = [
    "FanLines",
    "FanWords",
    "average_correlation",
    "coverage",
    "diagnostics",
    "fan",
    "history",
    "in_money",
    "matrix",
    "moments",
    "probability_label",
    "real_time",
    "seasons",
    "switches",
    "term_structure",
    "violations",
]
