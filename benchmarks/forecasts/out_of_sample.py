"""`select` against plain GARCH models, on the half of the series that its design never saw.

Every model is fitted to up to 2,500 days before, again every 500 days, and forecasts 1,000 days in
all: each day and each period of 10 days, and with a measure each of 20 and 60 too.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayes_msgarch as bm
from bayes_msgarch.process.replay import replay
from bayes_msgarch.results.assessment.scoring import risk_losses
from bayes_msgarch.results.draws import members_of
from bayes_msgarch.workflows.selection import pooled
from benchmarks.common import header, row
from benchmarks.forecasts.markets import RANGES, REPORTED, with_measures
from benchmarks.forecasts.measured_rivals import MEASURED_RIVALS
from benchmarks.forecasts.rivals import ARCH, FIGURES, LEVELS, RIVALS, known_days, periods

HORIZONS, FAR, DRAWS = (1, 10), (20, 60), 250  # only volatility is scored at the far ones
OURS = "select"


def _of_pool(selection, days, horizon):
    """As `backtest` does, but one set of fits serves all horizons."""
    starts, x = periods(days, horizon), days if "m" in days else None
    y = days["y"].iloc[: starts[-1] + horizon]
    with warnings.catch_warnings(action="ignore"):
        members = members_of(selection.extend(y, x=x), DRAWS)
    squares = iter((y.to_numpy()[starts[0] :].reshape(-1, horizon) ** 2).sum(axis=1))
    for seen, law in replay(members, starts[0], horizon, np.random.default_rng(1)):
        columns = [seen, list(islice(squares, len(seen))), law.variance, law.log_density(seen)]
        for level in LEVELS:
            columns += [risk := law.quantile(level), law.shortfall(level, "lower", risk)]
        yield from np.column_stack(columns)


def _rivals(days, kind):
    if "m" not in days:
        return RIVALS
    measure = (days["m"] + days["y"].abs() if kind == RANGES else days["m"]).to_numpy()
    return RIVALS | {name: partial(one, measure=measure) for name, one in MEASURED_RIVALS.items()}


def _forecasts(days, kind, path):
    measured = {"x": days, "measure": "m"} if "m" in days else {}
    with warnings.catch_warnings(action="ignore"):
        y = days["y"].iloc[: known_days(days)]
        selection = bm.select(y, random_seed=1, cores=1, progressbar=False, **measured)
    path.with_suffix(".txt").write_text(repr(selection))
    plain = {name: fit for name, fit in selection.fits.items() if fit.model.regimes == 1}
    ours = {OURS: selection, "Our one-regime pool": pooled(selection.model, plain, {})}
    for horizon in HORIZONS + FAR if measured else HORIZONS:
        rows = {name: _of_pool(one, days, horizon) for name, one in ours.items()}
        rows |= {
            n: rival(days["y"].to_numpy(), horizon) for n, rival in _rivals(days, kind).items()
        }
        for name, own in rows.items():
            table = pd.DataFrame(own, days.index[periods(days, horizon)].rename("date"), FIGURES)
            yield table.reset_index().assign(model=name, horizon=horizon)


def window(job):
    series, kind, first, days, folder = job
    path = folder / f"{series.replace('/', '')}-{first}.csv"
    if not path.exists():
        pd.concat(_forecasts(days, kind, path)).to_csv(path, index=False)
    return pd.read_csv(path, parse_dates=["date"]).assign(series=series, kind=kind)


def with_gains(days):
    """Add the scores, signed so that higher is better."""
    days = days.assign(**{"log score": days["log_score"]})
    days["QLIKE"] = -np.log(days["variance"]) - days["squares"] / days["variance"]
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
    for horizon, own in days[days["horizon"].isin(FAR)].groupby("horizon"):
        leads[horizon, "QLIKE"] = lead(own, "QLIKE")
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
    parser.add_argument("--measures", type=Path, help="test the series of this folder of data")
    arguments = parser.parse_args()
    markets = with_measures(arguments.measures)[1] if arguments.measures else REPORTED
    arguments.folder.mkdir(parents=True, exist_ok=True)
    jobs = [
        (series, market.kind, first, days, arguments.folder)
        for series, market in markets.items()
        for first, days in market.windows()
    ]
    with ProcessPoolExecutor(2) as pool:
        report(with_gains(pd.concat(pool.map(window, jobs), ignore_index=True)))
