"""The filters, which sum the hidden regimes out of the likelihood."""

from functools import cache

from bayes_msgarch.filters.collapsing.filter import CollapsingFilter
from bayes_msgarch.filters.exact.filter import ExactFilter
from bayes_msgarch.filters.grid.filter import GridFilter
from bayes_msgarch.filters.protocol import Filter, States
from bayes_msgarch.spec.specification import Specification

_states = cache(States)


def obstacle(spec: Specification) -> str | None:
    """Say why no filter serves a model, if none does."""
    hidden = spec.realised_residuals and spec.means > 1
    if hidden and spec.realised_variance and spec.depth:
        return (
            "With a mean for each regime the path-dependent model needs the grid filter, which "
            "serves one lagged variance; leave out depth and the further lags, or use "
            "recursion='parallel'."
        )
    if hidden and not spec.realised_variance and (spec.variance.state_lags or spec.mixed):
        return (
            f"With a mean for each {spec.switching.label} and realised residuals, each variance "
            f"depends on every {spec.switching.label} drawn before, so there is no likelihood to "
            "fit or filter; use mean='constant', or simulate."
        )
    return None


def filter_of(spec: Specification) -> Filter:
    """Return a model's filter."""
    kind: type[Filter] = ExactFilter
    lags, hidden = spec.variance.arch_lags, spec.realised_residuals and spec.means > 1
    history = 1 + lags + spec.mean_history if hidden and not obstacle(spec) else 1
    if spec.realised_variance:
        kind, history = (CollapsingFilter, spec.depth) if spec.depth else (GridFilter, history)
    sizes = spec.regimes, spec.emissions, spec.mixed, history, spec.means, lags
    return kind(_states(*sizes, mean_history=spec.mean_history))
