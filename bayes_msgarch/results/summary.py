"""The table that describes a fit."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from html import escape
from typing import cast

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.rhythm import step_name
from bayes_msgarch.errors import NoClosedFormError
from bayes_msgarch.process.theory.linear import LinearProcess
from bayes_msgarch.process.theory.moments import central_moment, variance_bounds
from bayes_msgarch.process.theory.stationarity import spectral_radius
from bayes_msgarch.spec.dynamics import Dynamics


def brief(value: float, digits: int = 4, sign: str = "") -> str:
    """Write a number with so many digits; but a larger one in full, as money is written."""
    return (
        f"{value:{sign},.0f}"
        if 10**digits - 0.5 <= abs(value) < 1e13
        else f"{value:{sign}.{digits}g}"
    )


def persistence(process: LinearProcess) -> np.ndarray:
    """Return the factor by which a shock to the variance fades in one step, in the long run."""
    return spectral_radius(process, 2) ** (1 / process.form.seasons)


def upper_bounds(draws: Dynamics) -> list[str]:
    """Name the rows of a summary that are only upper bounds, though their names do not say so."""
    form = LinearProcess.of(draws[:1]).form
    return ["persistence"] if form.two_betas and form.regimes > 1 else []


def leaving_probabilities(transition: np.ndarray) -> np.ndarray:
    """Return the chance of leaving each regime in one step, from (..., from, to) matrices."""
    off_diagonal = 1 - np.eye(transition.shape[-1])
    return (transition * off_diagonal).sum(axis=-1)


def of_each_regime(draws: Dynamics) -> dict[str, np.ndarray]:
    """Return, for each draw, the figures that describe each regime, if there are several."""
    regimes, process = range(draws.spec.regimes), LinearProcess.of(draws)
    found: dict[str, np.ndarray] = {}
    if len(regimes) > 1:
        with np.errstate(divide="ignore"):
            durations = 1 / leaving_probabilities(draws.transition)
        found |= {f"persistence[{k}]": persistence(process.alone(k)) for k in regimes}
        found |= {f"duration[{k}]": durations[:, k] for k in regimes}
        found |= {f"share[{k}]": draws.shares[:, k] for k in regimes}
    return found


def of_the_process(draws: Dynamics) -> dict[str, np.ndarray]:
    """Return the persistence, and what is known of the root of the seasons' mean variance."""
    name, process = "unconditional_volatility", LinearProcess.of(draws).visited()
    variances: dict[str, np.ndarray] = {}
    with suppress(NoClosedFormError):
        if draws.spec.covariates.exogenous:  # whose movements add to the variance
            variances = {}
        elif draws.spec.variance.bounded:
            names = f"{name}_lower_bound", f"{name}_upper_bound"
            variances = dict(zip(names, variance_bounds(draws), strict=True))
        else:
            variances = {name: central_moment(process, 2)}
    roots = {name: np.sqrt(variance.mean(axis=1)) for name, variance in variances.items()}
    return {"persistence": persistence(process), **roots}


def quantile(values: np.ndarray, probability: float) -> np.ndarray:
    """Return an order statistic along the first axis, which stays defined among infinities."""
    return np.quantile(values, probability, axis=0, method="nearest")


def interval_levels(probability: float) -> dict[str, float]:
    """Return the quantile levels of a median and a central interval."""
    probability = checks.probability("probability", probability)
    return {"lower": (1 - probability) / 2, "median": 0.5, "upper": (1 + probability) / 2}


def by_level(
    level: checks.Numbers, figure: Callable[[float], pd.Series]
) -> pd.Series | pd.DataFrame:
    """Return a risk figure at one level, or a table with a column for each of a sequence."""
    if np.ndim(level) == 0:
        return figure(cast(float, level))
    columns = {one: figure(one) for one in checks.probabilities("level", level).tolist()}
    return pd.DataFrame(columns).rename_axis(columns="level")


def volatility_label(symbol: str, index: pd.Index, annualised: bool | float) -> str:
    """Name an axis of volatility, with its unit."""
    return f"Volatility ({symbol}, per {'year' if annualised else step_name(index)})"


def describe(draws: Mapping[str, np.ndarray], probability: float) -> pd.DataFrame:
    """Return each array's mean, standard deviation, median and central interval."""
    values = np.column_stack([array.ravel() for array in draws.values()])
    with np.errstate(invalid="ignore"):
        columns = {"mean": values.mean(axis=0), "sd": values.std(axis=0)}
    levels = interval_levels(probability)
    columns |= {name: quantile(values, levels[name]) for name in ("median", "lower", "upper")}
    return pd.DataFrame(columns, index=list(draws))


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table as text, with as many digits as mean anything and no empty columns."""
    formats = {"ess_bulk": "{:.0f}", "ess_tail": "{:.0f}", "r_hat": "{:.3f}"}
    formats |= dict.fromkeys(("money_at_risk", "money_shortfall", "length"), "{:,.0f}")
    table = table.dropna(axis=1, how="all")
    text = {
        name: column.map(formats[name].format if name in formats else brief)
        if pd.api.types.is_numeric_dtype(column)
        else column.astype(str)
        for name, column in table.items()
    }
    for flag in {"on_bound", "is_upper_bound"} & set(table):
        text[flag] = table[flag].map({True: "yes", False: ""})
    return pd.DataFrame(text).where(table.notna(), "")


def beside(values: pd.DataFrame, spread: float) -> dict[str, pd.Series]:
    """Return columns as text with the decimals that show a spread, however high their level."""
    decimals = int(np.clip(2 - np.floor(np.log10(spread)), 0, 12)) if 0 < spread < np.inf else 4
    return {name: column.map(f"{{:,.{decimals}f}}".format) for name, column in values.items()}


def html(headline: str, *tables: pd.DataFrame) -> str:
    """Return a headline and tables for a notebook."""
    head = f'<pre style="white-space: pre-wrap">{escape(headline)}</pre>'
    return head + "".join(formatted(table).to_html() for table in tables)
