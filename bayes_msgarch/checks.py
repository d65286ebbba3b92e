"""Checks of arguments, each failing with one sentence that names the cause."""

from collections.abc import Collection, Iterable, Sequence
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from bayes_msgarch import limits
from bayes_msgarch.errors import warn

type Unchecked = Any
"""Whatever the caller passed, before a check has said what it is."""
type Seed = int | np.random.Generator | np.random.SeedSequence | None
type Tail = Literal["lower", "upper"]
type Numbers = float | Sequence[float] | np.ndarray
"""One number or several, such as the levels of a value at risk."""

TAILS = ("lower", "upper")


def choice(name: str, value: object, options: Collection[object]) -> None:
    """Require one of the options."""
    if not any(type(value) is type(option) and value == option for option in options):
        raise ValueError(f"{name} must be one of {listing(options)}, not {value!r}.")


def count(name: str, value: object, least: int = 1) -> int:
    """Require a whole number of at least `least`, and return it as an `int`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    limits.require(name, int(value), limits.OPTIONS.get(name, int(value)), "lower it")
    return int(value)


def number(name: str, value: object) -> float:
    """Require a finite number."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not np.isfinite(float(value)):
        raise ValueError(f"{name} must be finite, not {value}.")
    return float(value)


def positive(name: str, value: object) -> float:
    """Require a finite number above zero."""
    checked = number(name, value)
    if checked <= 0:
        raise ValueError(f"{name} must be positive, not {value}.")
    return checked


def lags(value: Unchecked) -> list[int]:
    """Require lags; a single number n stands for 1 to n."""
    if np.ndim(value) == 0:
        return list(range(1, count("lags", value) + 1))
    if not len(value):
        raise ValueError("lags is empty.")
    return [count("Each lag", lag, least=0) for lag in value]


def probabilities(name: str, values: Numbers) -> np.ndarray:
    """Require numbers strictly between 0 and 1, and return them as a vector."""
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be numbers between 0 and 1, not {values!r}.") from None
    if array.ndim != 1 or not array.size or not np.all((array > 0) & (array < 1)):
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {values!r}.")
    return array


def probability(name: str, value: float) -> float:
    """Require one number strictly between 0 and 1."""
    if np.ndim(value):
        raise TypeError(f"{name} must be one number, not {value!r}.")
    return float(probabilities(name, value)[0])


def risk_level(value: float, tail: Tail) -> float:
    """Require a tail and its probability, and warn of what looks like a confidence level."""
    choice("tail", tail, TAILS)
    level = probability("level", value)
    if level > 0.5:
        warn(
            f"level={level:g} is the probability of the {tail} tail, not a confidence level, so "
            f"this is not the usual {100 * level:g}% figure. For that pass level={1 - level:.10g}; "
            'add tail="upper" for a short position.',
            UserWarning,
        )
    return level


def risk_levels(values: Numbers, tail: Tail) -> tuple[float, ...]:
    """Like `risk_level`, for one or several; each is kept once."""
    return tuple(dict.fromkeys(risk_level(one, tail) for one in probabilities("levels", values)))


def losing_tail(position: float | None, tail: Tail | None) -> Tail:
    """Return the tail in which a position loses, which `tail` must not contradict."""
    if position is None:
        return tail or "lower"
    own: Tail = "upper" if number("position", position) < 0 else "lower"
    if tail not in (None, own):
        raise ValueError(
            f"A position of {position:g} loses in the {own} tail, not tail={tail!r}; a short "
            "position is negative."
        )
    return own


def listing(items: Collection[object]) -> str:
    """Join the items' `repr` with commas."""
    return ", ".join(map(repr, items))


def in_prose(items: Collection[object]) -> str:
    """Join the items with commas, and the last with "and"."""
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last


def plural(noun: str, amount: float) -> str:
    """Return the noun with an "s", unless there is exactly one."""
    return noun if amount == 1 else f"{noun}s"


def names(name: str, given: object) -> tuple[str, ...]:
    """Return one column's name, or several, as a tuple."""
    found = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if getattr(given, "ndim", 1) > 1 or not all(isinstance(one, str) for one in found):
        raise TypeError(f"{name} takes the names of columns, as text; the values go in x=.")
    if len(set(found)) < len(found):
        raise ValueError(f"{name} names a column twice: {listing(found)}.")
    return tuple(map(str, found))
