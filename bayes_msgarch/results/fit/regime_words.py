"""Puts a fit's regimes in words, from the table of `Fit.describe_regimes`."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.dates import some_labels
from bayes_msgarch.data.rhythm import step_name
from bayes_msgarch.results.draws import Draws
from bayes_msgarch.results.summary import brief

_BRIEF = {"day": 5, "step": 5}  # a spell shorter than this is no period; else 2
_LEAST_SHARE = 0.02
_LONGEST_NAME = 20  # of a series, that can stand in a regime's

# What it takes to tell regimes apart.
_VOLATILITY_RATIO = 1.1
_MEAN_GAP = 0.4  # volatilities
_AR_GAP = 0.3  # in the sum of the autoregressive coefficients

_CALM = ("calm", "middling", "turbulent")


def _ranked(figures: pd.Series, words: tuple[str, str, str]) -> pd.Series:
    """Give two or three regimes the word for their place, from the least figure to the greatest."""
    ranks = figures.rank(method="first", na_option="bottom").astype(int) - 1
    return ranks.map(dict(enumerate(words if len(figures) == 3 else words[::2])))


def _by_mean(draws: Draws, found: pd.DataFrame) -> pd.Series:
    """Name them for how fast a persistent series moves in each, and else for how high it lies."""
    name, figures = draws.data.series.name, found["mean_on_all_days"]
    noun = name if isinstance(name, str) and 0 < len(name) <= _LONGEST_NAME else "mean"
    if "mean_change" in found and not draws.spec.mean_history:
        figures, noun = found["mean_change"], "growth"
        if figures.min() < 0 < figures.max():
            return _ranked(figures, ("falling", "in between", "rising"))
    return _ranked(figures, (f"low {noun}", f"middling {noun}", f"high {noun}"))


def names(draws: Draws, found: pd.DataFrame) -> list[str]:
    """Name each regime for what tells it apart; for returns, only its volatility counts."""
    if len(found) > 3:
        return [""] * len(found)
    volatility, parts = found["volatility"], []
    levels, ar = draws.data.quote.levels, draws.dynamics.ar.sum(axis=-1).mean(axis=(0, 2))
    if levels and np.ptp(found["mean_on_all_days"]) > _MEAN_GAP * volatility.mean():
        parts.append(_by_mean(draws, found))
    if volatility.max() > _VOLATILITY_RATIO * volatility.min():
        parts.append(_ranked(volatility, _CALM))
    if levels and len(ar) == len(found) and np.ptp(ar) > _AR_GAP and len(parts) < 2:
        parts.append(_ranked(pd.Series(ar), ("less persistent", "in between", "more persistent")))
    return [" and ".join(dict.fromkeys(part[k] for part in parts)) for k in found.index]


def _count(steps: float, step: str) -> str:
    rounded = float(f"{steps:.2g}")
    return "for ever" if steps > 1e5 else f"about {rounded:,g} {checks.plural(step, rounded)}"


def _chance(value: float) -> str:
    if value < 0.005:
        return "under 1%"
    return "over 99%" if value > 0.995 else f"{value:.0%}"


def _mean(row: pd.Series) -> str:
    """Two digits, or for a high level as many as show its volatility."""
    size = abs(row["mean"]) / row["volatility"]
    digits = 2 + int(np.log10(size)) if 1 < size < 1e9 else 2
    return brief(row["mean"], digits, "+")


def _of_returns(row: pd.Series, step: str, unit: str) -> str:
    yearly = row["annualised_volatility"]
    a_year = f" ({brief(yearly, 3)}{unit} a year)" if np.isfinite(yearly) and step != "year" else ""
    return (
        f"volatility {brief(row['volatility'], 3)}{unit} a {step}{a_year}, mean {_mean(row)}{unit}"
    )


def _of_levels(row: pd.Series, step: str) -> str:
    change = (
        f", mean change {brief(row['mean_change'], 2, '+')} a {step}"
        if "mean_change" in row
        else ""
    )
    mean, shocks = _mean(row).lstrip("+"), brief(row["volatility"], 3)
    return f"mean {mean} while in force{change}, shocks of s.d. {shocks}"


def in_words(draws: Draws, found: pd.DataFrame) -> list[str]:
    """Describe each regime of a `table` in one line."""
    index, quote, lines = draws.data.series.index, draws.data.quote, []
    step = step_name(index)
    now = f"on {some_labels(index[-1:])}" if step != "step" else "at the last step"
    for (k, row), own in zip(found.iterrows(), names(draws, found), strict=True):
        name = f"Regime {k}, {own}" if own else f"Regime {k}"
        if not row["share"] > 0:
            lines.append(f"{name}: never in force in these data.")
            continue
        figures = _of_levels(row, step) if quote.levels else _of_returns(row, step, quote.suffix)
        lasts = "" if draws.independent else f"lasts {_count(row['duration'], step)}, "
        lines.append(
            f"{name}: {figures}. It {lasts}covers {_chance(row['share'])} of the sample, and is "
            f"{_chance(row['probability_now'])} likely {now}."
        )
    return lines


def not_told_apart(draws: Draws, rows: Iterable[str]) -> str:
    """Warn of these rows of `Fit.label_agreement`."""
    groups: dict[str, list[str]] = {}
    for row in rows:
        label, _, number = row.removesuffix("]").partition("[")
        groups.setdefault(label if draws.spec.mixed else "regime", []).append(number)
    names = ", and ".join(
        f"{checks.plural(label, len(own))} {checks.in_prose(own)}" for label, own in groups.items()
    )
    return (
        f"{names.capitalize()}{',' if len(groups) > 1 else ''} cannot be told apart reliably: the "
        f"draws disagree on their {step_name(draws.data.series.index)}s, so do not rely on their "
        "own parameters or probabilities. Volatility, forecasts and risk do not depend on the "
        "numbering. In Python, label_agreement has the figures."
    )


def only_fat_tails(draws: Draws, found: pd.DataFrame) -> list[str]:
    """Say so if some regime of a `table` comes and goes too fast to mark a period."""
    spec, step = draws.spec, step_name(draws.data.series.index)
    if draws.independent:
        which = "the model's components. They are " if spec.switching.label == "component" else ""
        return [
            f"These regimes are {which}drawn anew each {step}, so they shape the tails and mark no "
            "periods. For regimes that last, use a model with a Markov chain."
        ]
    short = found["duration"] < _BRIEF.get(step, 2)
    if not short.any() or "transition_x" in spec.covariates:  # which can make a regime last
        return []
    k = found["duration"].idxmin()
    first = f"Regime {k} lasts only {_count(found['duration'][k], step)}, so it"
    if (~short & (found["share"] > _LEAST_SHARE)).sum() > 1:
        return [f"{first} marks single moves. The regimes that last longer mark the periods."]
    if draws.data.quote.levels:
        return [f"{first} marks single moves, and no periods. To make it last, set min_duration."]
    heavy = "nu" in draws.parameters or spec.mixed
    remedy = f"min_duration={10 * _BRIEF.get(step, 2)}"
    if not heavy:
        remedy = f"innovations='t' and {remedy}"
    return [
        f"{first} shapes the tails, and the regimes do not mark calm and turbulent periods. For "
        f"regimes that last, fit with {remedy}."
    ]
