"""Ranks backtests of one series, and says which differences are more than chance."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.errors import ConvergenceWarning, DataWarning, naming, warn
from bayes_msgarch.workflows.backtest.result import Backtest

SCORES = ("log_score", "crps", "qlike", "quantile_score", "es_score")

_OF_RISK = ("quantile_score", "es_score")
_LEAST_DAYS = 10
_SIZE, _REPLICATIONS = 0.1, 5000


def _common_days(backtests: Mapping[str, Backtest]) -> pd.Index:
    (first, one), *others = backtests.items()
    y = one._scored["y"]
    for name, other in others:
        if other.horizon != one.horizon:
            raise ValueError(f"{first!r} and {name!r} differ in their horizon.")
        y = y[y.index.isin(other._scored.index)]
        if not np.allclose(y, other._scored["y"].loc[y.index], rtol=1e-9, atol=1e-12):
            raise ValueError(f"{first!r} and {name!r} tested different data, or other units.")
    if len(y) < _LEAST_DAYS:
        raise ValueError(
            f"The backtests have {len(y)} forecasts in common; {_LEAST_DAYS} are needed."
        )
    if len(y) < max(len(each.forecasts) for each in backtests.values()):
        warn(
            f"Only the {len(y):,} forecasts that all the backtests have are compared.", DataWarning
        )
    return y.index


def _level(backtests: Mapping[str, Backtest], level: float | None) -> float:
    if len({one.tail for one in backtests.values()}) > 1:
        raise ValueError("The backtests differ in their tail, so their risk cannot be compared.")
    common = sorted(set.intersection(*(set(one.levels) for one in backtests.values())))
    if not common or level not in (None, *common):
        raise ValueError(f"level must be one that every backtest has: {common}.")
    return common[0] if level is None else level


def _confidence_set(losses: pd.DataFrame, rng: np.random.Generator) -> pd.Series:
    """The p-values of Hansen, Lunde and Nason. Equal losses cannot be told apart, so share one."""
    from arch.bootstrap import MCS

    twin = {
        n: next(m for m in losses if np.allclose(losses[m], losses[n], 1e-10, 0)) for n in losses
    }
    distinct = list(dict.fromkeys(twin.values()))
    if len(distinct) == 1:
        return pd.Series(1.0, losses.columns)
    procedure = MCS(losses[distinct], _SIZE, _REPLICATIONS, seed=rng)
    procedure.compute()
    return pd.Series(twin).map(procedure.pvalues["Pvalue"])


def ranking(losses: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Rank columns of losses by their mean, least first, and test each against the least."""
    from statsmodels.tsa.stattools import diebold_mariano_test

    losses = losses[losses.mean().sort_values(kind="stable").index]
    best, rows = losses.iloc[:, 0], {}
    for name, own in losses.items():
        rows[name] = {"score": own.mean(), "worse_by": (own - best).mean(), "dm": 0.0, "dm_p": 1.0}
        if not np.allclose(own, best, 1e-10, 0):
            unused_outcomes = 0 * best  # the losses go in as forecasts, and are their own criterion
            test = diebold_mariano_test(
                unused_outcomes, own, best, criterion=lambda _, loss: loss, harvey_adj=True
            )
            rows[name] |= {"dm": test.statistic, "dm_p": test.pvalue}
    table = pd.DataFrame(rows).T.assign(mcs_p=_confidence_set(losses, rng))
    table.insert(0, "rank", range(len(table)))
    return table.assign(in_set=table["mcs_p"] > _SIZE)


def compare_backtests(
    backtests: Mapping[str, Backtest], score: str, level: float | None, random_seed: checks.Seed
) -> pd.DataFrame:
    """Do the work of `compare` for backtests."""
    checks.choice("For backtests, criterion", score, SCORES)
    if len(backtests) < 2:
        raise ValueError(f"At least two backtests are needed, not {len(backtests)}.")
    if level is not None and score not in _OF_RISK:
        raise TypeError(f"level would be for the criteria {checks.listing(_OF_RISK)} only.")
    days = _common_days(backtests)
    level = _level(backtests, level) if score in _OF_RISK else None
    losses = pd.DataFrame(index=days)
    for name, one in backtests.items():
        with naming(f"For {name!r}"):
            losses[name] = one._losses(score, level).loc[days]
    if len(endless := losses.columns[~np.isfinite(losses).all()]):
        raise ValueError(f"The {score} of {checks.listing(endless)} is not finite on every day.")
    if doubtful := [n for n, one in backtests.items() if not one._scored["converged"].all()]:
        warn(f"Some fits behind {checks.listing(doubtful)} did not converge.", ConvergenceWarning)
    table = ranking(losses, np.random.default_rng(0 if random_seed is None else random_seed))
    if score == "log_score":  # which was negated to make it a loss
        table["score"] = -table["score"]
    return table.rename(columns={"score": score if level is None else f"{score}[{level}]"})
