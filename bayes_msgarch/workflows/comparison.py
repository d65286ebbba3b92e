"""Ranks fits or backtests of one series."""

from collections.abc import Mapping
from typing import Literal, cast

import numpy as np
import pandas as pd
from arviz_stats import compare as compare_results

from bayes_msgarch import checks
from bayes_msgarch.data.dates import is_dated
from bayes_msgarch.errors import ConvergenceWarning, concerning, warn
from bayes_msgarch.inference.progress import progress
from bayes_msgarch.portfolio.fit import JointFit
from bayes_msgarch.results.assessment.criteria import standard_error
from bayes_msgarch.results.assessment.evidence import Evidence
from bayes_msgarch.results.fit.fit import Fit
from bayes_msgarch.results.selection import Selection
from bayes_msgarch.results.symbols import RankingFrame
from bayes_msgarch.workflows.backtest.comparison import compare_backtests
from bayes_msgarch.workflows.backtest.result import Backtest

CRITERIA = ("loo", "waic", "lfo", "evidence")
RANDOM = ("lfo", "evidence")
"""The criteria that take a seed."""


def require_same_data(fits: Mapping[str, Fit]) -> None:
    """Refuse anything but two or more fits of the same observations."""
    if isinstance(fits, Mapping) and any(isinstance(one, Selection) for one in fits.values()):
        raise TypeError("A selection's weights have seen the data; compare its backtest instead.")
    if not isinstance(fits, Mapping) or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise TypeError("fits must map names to fits, as in {'plain': fit}, or all to backtests.")
    if len(fits) < 2:
        raise ValueError(f"At least two fits are needed, not {len(fits)}.")
    (first, y), *others = ((name, fit.y) for name, fit in fits.items())
    for name, other in others:
        if len(other) != len(y):
            reason = f"{len(y)} observations against {len(other)}"
        elif not np.allclose(y, other, rtol=1e-9, atol=0):
            reason = "the values differ, perhaps in their units"
        elif is_dated(y.index) and is_dated(other.index) and not y.index.equals(other.index):
            reason = "the dates differ"
        else:
            continue
        raise ValueError(f"{first!r} and {name!r} were fitted to different data: {reason}.")


def compare(
    fits: Mapping[str, Fit] | Mapping[str, JointFit] | Mapping[str, Backtest],
    criterion: Literal[
        "loo", "waic", "lfo", "evidence", "log_score", "crps", "qlike", "quantile_score", "es_score"
    ] = "loo",
    *,
    progressbar: bool = True,
    min_observations: int | None = None,
    k_threshold: float | None = None,
    random_seed: checks.Seed = None,
    level: float | None = None,
) -> pd.DataFrame:
    """Rank fits of one series by expected log predictive density or evidence, or its backtests.

    The evidence is the marginal likelihood. Observations that one model's `start` leaves unscored
    count for none.

    Parameters
    ----------
    fits : mapping of str to Fit, to JointFit, or to Backtest
    criterion : str
        For fits: "loo", "waic", "lfo" or "evidence"; joint fits have only the first. For backtests:
        "log_score", which the default stands for; "crps"; "qlike"; or, for risk, "quantile_score"
        or "es_score".
    progressbar : bool
    min_observations, k_threshold : optional
        For `Fit.lfo`.
    random_seed : int or numpy.random.Generator, optional
        For `Fit.lfo` or `Fit.log_evidence`; or for the model confidence set's bootstrap, whose
        seed is otherwise fixed.
    level : float, optional
        Of the risk that is scored; by default the least that every backtest has.

    Returns
    -------
    pandas.DataFrame
        One row for each name, best first. For fits, as from `arviz.compare` but not rounded: `elpd`
        and its `se`, the difference from the best `elpd_diff` and its `dse`, and the stacking
        `weight`. By evidence: `log_evidence`, its `se`, the `bayes_factor` against the best, and
        the model's `probability` if all were equally likely beforehand.
        For backtests: the mean score and how much it is `worse_by` than the best; the
        Diebold-Mariano statistic against the best, `dm`, with `dm_p`; the model confidence set's
        `mcs_p`; and whether the model is `in_set` at 90%.
        Its `to_latex` writes a table for a paper, and needs the LaTeX package booktabs.

    Raises
    ------
    ValueError
        If the fits' data differ.

    Examples
    --------
    >>> fits = {"switching": fit, "plain": bm.MSGARCH(1).fit(y, random_seed=1)}
    >>> bm.compare(fits)
    >>> bm.compare(fits, "evidence", random_seed=1)
    """
    tested = {}
    if isinstance(fits, Mapping):
        tested = {name: one for name, one in fits.items() if isinstance(one, Backtest)}
    given: dict[str, object] = {"min_observations": min_observations, "k_threshold": k_threshold}
    if not tested and criterion not in RANDOM:  # a seed would go unused, so it is refused too
        given["random_seed"] = random_seed
    options = {name: value for name, value in given.items() if value is not None}
    if options and (tested or criterion != "lfo"):
        raise TypeError(f"{checks.listing(options)} would be for criterion='lfo' only.")
    if tested and len(tested) == len(fits):
        score = "log_score" if criterion == "loo" else criterion
        return RankingFrame(compare_backtests(tested, score, level, random_seed))
    checks.choice("criterion", criterion, CRITERIA)
    if level is not None:
        raise TypeError("level would be for backtests only.")
    if isinstance(fits, Mapping) and any(isinstance(one, JointFit) for one in fits.values()):
        checks.choice("For joint fits, criterion", criterion, ("loo",))
        return RankingFrame(_compare_joint_fits(cast(Mapping[str, JointFit], fits)))
    own = cast(Mapping[str, Fit], fits)
    return RankingFrame(_compare_fits(own, criterion, progressbar, options, random_seed))


def _by_evidence(found: Mapping[str, Evidence]) -> pd.DataFrame:
    rows = {name: {"log_evidence": one.value, "se": one.se} for name, one in found.items()}
    table = pd.DataFrame.from_dict(rows, "index").sort_values("log_evidence", ascending=False)
    factors = np.exp(table["log_evidence"] - table["log_evidence"].max())
    table.insert(0, "rank", range(len(table)))
    return table.assign(bayes_factor=factors, probability=factors / factors.sum())


def _warn_if_unconverged(fits: Mapping[str, Fit] | Mapping[str, JointFit]) -> None:
    if doubtful := [name for name, fit in fits.items() if not fit.converged]:
        warn(
            f"The draws of {checks.listing(doubtful)} did not converge, so the ranking may be "
            "wrong; refit as their own warnings advise.",
            ConvergenceWarning,
        )


def _compare_joint_fits(fits: Mapping[str, JointFit]) -> pd.DataFrame:
    if len(fits) < 2 or not all(isinstance(fit, JointFit) for fit in fits.values()):
        raise TypeError("A joint fit can be compared only with other joint fits, at least one.")
    (first, y), *others = ((name, fit.y) for name, fit in fits.items())
    for name, other in others:
        if set(other) != set(y) or not other[y.columns].equals(y):
            raise ValueError(f"{first!r} and {name!r} were fitted to different tables.")
    _warn_if_unconverged(fits)
    results = {}
    for name, fit in fits.items():
        with concerning(name):
            results[name] = fit.loo()
    return compare_results(results, round_to="none")


def _compare_fits(
    fits: Mapping[str, Fit],
    criterion: str,
    progressbar: bool,
    options: dict[str, object],
    random_seed: checks.Seed,
) -> pd.DataFrame:
    require_same_data(fits)
    unscored = {fit._draws.spec.unscored for fit in fits.values()}
    if criterion == "evidence" and len(unscored) > 1:
        raise ValueError(
            "These models leave different numbers of first observations unscored, so their "
            "evidence is for different data; use the default start, or criterion='loo'."
        )
    _warn_if_unconverged(fits)
    if criterion == "lfo":
        options["progressbar"] = progressbar
    if criterion in RANDOM:
        options["random_seed"] = random_seed
    method = "log_evidence" if criterion == "evidence" else criterion
    shown = progress(criterion, progressbar and criterion != "lfo", fits.items(), delay=3)
    results = {}
    for name, fit in shown:
        with concerning(name):
            results[name] = getattr(fit, method)(**options)
    if criterion == "evidence":
        return _by_evidence(results)
    time = next(iter(results.values())).elpd_i["time"]
    first = max(unscored) if criterion != "lfo" and len(unscored) > 1 else 0
    for result in results.values():  # the same values may have come with and without dates
        result.elpd_i = result.elpd_i.assign_coords(time=time)
        if first:
            result.elpd_i[:first] = 0.0
            result.elpd = float(result.elpd_i.sum())
            result.se = standard_error(result.elpd_i.to_numpy())
    return compare_results(results, round_to="none")
