"""`select` against plain GARCH models, on the half of the series that its design never saw.

Every model is fitted to the 2,500 days before, again every 500 days, and forecasts 1,000 days in
all: each day, and each period of ten days.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayes_msgarch as bm
from bayes_msgarch.process.replay import replay
from bayes_msgarch.workflows.scoring import risk_losses
from bayes_msgarch.workflows.selection import pooled
from benchmarks.common import header, row
from benchmarks.forecasts.markets import REPORTED, TEST, WINDOW
from benchmarks.forecasts.rivals import ARCH, FIGURES, LEVELS, RIVALS

REFIT, HORIZONS, DRAWS = 500, (1, 10), 250
OURS = "select"


def _of_pool(selection, y, horizon):
    """As `backtest` does, but one set of fits serves both horizons."""
    members = [
        (weight, draws.some(DRAWS), replace(draws.data, series=y).inputs)
        for weight, draws in selection._members
    ]
    for seen, law in replay(members, WINDOW, horizon, np.random.default_rng(1)):
        columns = [seen, law.log_density(seen)]
        for level in LEVELS:
            columns += [risk := law.quantile(level), law.shortfall(level, "lower", risk)]
        yield from np.column_stack(columns)


def _forecasts(y, path):
    with warnings.catch_warnings(action="ignore"):
        selection = bm.select(y[:WINDOW], random_seed=1, cores=1, progressbar=False)
    path.with_suffix(".txt").write_text(repr(selection))
    plain = {name: fit for name, fit in selection.fits.items() if fit.model.regimes == 1}
    ours = {OURS: selection, "Our one-regime pool": pooled(selection.model, plain, {})}
    for horizon in HORIZONS:
        rows = {name: _of_pool(one, y, horizon) for name, one in ours.items()}
        rows |= {name: rival(y.to_numpy(), horizon) for name, rival in RIVALS.items()}
        for name, own in rows.items():
            table = pd.DataFrame(own, y.index[WINDOW::horizon].rename("date"), FIGURES)
            yield table.reset_index().assign(model=name, horizon=horizon)


def window(job):
    series, first, folder = job
    path, market = folder / f"{series.replace('/', '')}-{first}.csv", REPORTED[series]
    if not path.exists():
        y = market.returns().iloc[first : first + WINDOW + REFIT]
        pd.concat(_forecasts(y, path)).to_csv(path, index=False)
    return pd.read_csv(path, parse_dates=["date"]).assign(series=series, kind=market.kind)


def with_gains(days):
    """Add the scores, signed so that higher is better."""
    days = days.assign(**{"log score": days["log_score"]})
    for level in LEVELS:
        risks = days["y"], days[f"VaR {level}"], days[f"ES {level}"]
        days[f"ES {level:.1%}"] = -risk_losses(*risks, level)["es_score"]
    return days


def lead(days, score):
    """Our score less each rival's, over (kind, series, date)."""
    table = days.pivot(index=["kind", "series", "date"], columns="model", values=score)
    assert np.isfinite(table).all(axis=None)
    return table.drop(columns=OURS).rsub(table[OURS], axis=0)[days["model"].unique()[1:]]


def tested(gaps):
    """The total, and its t-test. Series move together, so a calendar quarter is one observation."""
    sums = gaps.groupby(gaps.index.get_level_values("date").to_period("Q")).sum()
    return f"{sums.sum():+.0f} ({stats.ttest_1samp(sums, 0).pvalue:.2g})"


def report(days):
    scores = ["log score", *(f"ES {level:.1%}" for level in LEVELS)]
    leads = {(h, s): lead(days[days["horizon"] == h], s) for h in HORIZONS for s in scores}
    daily = leads[1, "log score"]
    totals = daily.groupby(["kind", "series"]).sum()
    header("Rival", "Series won", *(f"{h} days, {score}" for h, score in leads))
    for name in daily:
        row(name, (totals[name] > 0).sum(), *(tested(gaps[name]) for gaps in leads.values()))
    print()
    kinds = totals.groupby("kind")
    header("Rival", *(f"{kind} ({size})" for kind, size in kinds.size().items()))
    for name in daily:
        row(name, *(f"{total:+.1f}" for total in kinds[name].sum()))
    best = totals[list(ARCH)].min(axis=1).groupby("kind")
    row("The best `arch` model of each series", *(f"{total:+.1f}" for total in best.sum()))
    row("Series won against it", *((own > 0).sum() for _, own in best))
    print()
    header("Series", "Best `arch` model", "Lead")
    for (_, series), own in totals[list(ARCH)].iterrows():
        row(series, own.idxmin(), f"{own.min():+.1f}")
    print()
    header("Violations", *(f"{h} days, {level:.1%}" for h in HORIZONS for level in LEVELS))
    for name, own in days.groupby("model", sort=False):
        parts = (own[own["horizon"] == horizon] for horizon in HORIZONS)
        row(name, *(f"{(p['y'] < p[f'VaR {v}']).mean():.2%}" for p in parts for v in LEVELS))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="keeps finished windows, so that a run resumes")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    jobs = [(series, first, folder) for first in range(0, TEST, REFIT) for series in REPORTED]
    with ProcessPoolExecutor(2) as pool:
        report(with_gains(pd.concat(pool.map(window, jobs), ignore_index=True)))
