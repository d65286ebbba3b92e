"""How `select`'s default list and weighting were chosen, on the half of the series kept for it.

Each candidate gets a short fit to up to 2,500 days and forecasts the next 500, twice a series.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import special

import bayes_msgarch as bm
from bayes_msgarch.results.weighting import stacking_weights
from benchmarks.common import header, row
from benchmarks.forecasts.markets import CHOSEN_ON, HELD, TEST, with_measures
from benchmarks.forecasts.rivals import ARCH, FIGURES, known_days

PULLS = (0.01, 1, 3, 10, 1000)
SHAPE, SLOW = ("nu", "skew"), ("slow_coef", "slow_decay")
LEVEL = ("alpha", "gamma", "beta", *SHAPE)


def _model(regimes, variance, **options):
    return bm.MSGARCH(regimes, variance, **{"innovations": "skewt"} | options)


TRIED = {
    "GARCH-t": _model(1, "garch", innovations="t"),
    "GJR": _model(1, "gjr"),
    "TGARCH": _model(1, "tgarch"),
    "TGARCH-t": _model(1, "tgarch", innovations="t"),
    "TGARCH-t, no mean": _model(1, "tgarch", innovations="t", mean="zero"),
    "EGARCH": _model(1, "egarch"),
    "2 GJR": _model(2, "gjr", shared=SHAPE),
    "2 TGARCH": _model(2, "tgarch", shared=SHAPE),
    "2 TGARCH, own shapes": _model(2, "tgarch"),
    "2 TGARCH, lasting": _model(2, "tgarch", shared=SHAPE, min_duration=50),
    "2 TGARCH, levels": _model(2, "tgarch", shared=LEVEL, min_duration=50),
    "2 GJR, levels": _model(2, "gjr", shared=LEVEL, min_duration=50),
    "3 TGARCH, levels": _model(3, "tgarch", shared=LEVEL, min_duration=50),
    "2 TGARCH, means": _model(2, "tgarch", shared=SHAPE, mean="regime"),
    "TGARCH, slow": _model(1, "tgarch", slow=True),
    "TGARCH-t, slow": _model(1, "tgarch", innovations="t", slow=True),
    "GJR, slow": _model(1, "gjr", slow=True),
    "2 TGARCH, slow": _model(2, "tgarch", slow=True, shared=(*SHAPE, *SLOW)),
    "2 TGARCH, own shapes, slow": _model(2, "tgarch", slow=True, shared=SLOW),
}


def trial(job):
    """Keep one fit's pointwise LOO, and its log scores on the days after it."""
    days, name, path = job
    if not path.exists():
        x, known = days if "m" in days else None, known_days(days)
        model, start = replace(TRIED[name], measure=None if x is None else "m"), time.process_time()
        with warnings.catch_warnings(action="ignore"):
            fit = model.fit(
                days["y"][:known], x=x, draws=300, tune=300, chains=2, max_thinning=1, cores=1,
                random_seed=1, progressbar=False,
            )  # fmt: skip
            seconds, later = time.process_time() - start, fit.extend(days["y"], x).log_density()
            ess = fit.summary()["ess_bulk"].min()
            np.savez(path, loo=fit.loo().elpd_i, later=later[known:], seconds=seconds, ess=ess)
    return dict(np.load(path))


def trials(markets, folder, names):
    """Return the results by (series, first day, candidate)."""
    folder.mkdir(parents=True, exist_ok=True)
    jobs = {
        (series, first, name): (
            days,
            name,
            folder / f"{series.replace('/', '')}-{first}-{name}.npz",
        )
        for series, market in markets.items()
        for first, days in market.windows()
        for name in names
    }
    with ProcessPoolExecutor(2) as pool:
        return dict(zip(jobs, pool.map(trial, jobs.values()), strict=True))


def _best_of_arch(market):
    """The later days' total log score of the `arch` model that turns out best for a series."""
    parts, score = (
        [days["y"].to_numpy() for _, days in market.windows()],
        FIGURES.index("log_score"),
    )
    return max(sum(day[score] for y in parts for day in rival(y, 1)) for rival in ARCH.values())


def _pooled(members, pull):
    """A pool's total log score on the later days."""
    weights = stacking_weights(np.column_stack([one["loo"] for one in members]), pull)
    later = np.column_stack([one["later"] for one in members])
    return special.logsumexp(later, axis=1, b=weights).sum()


def report(markets, found, names):
    """Print each model's lead over each series' best `arch` model, and the default pool's."""
    rivals = np.array([_best_of_arch(market) for market in markets.values()])
    default = [name for name, model in TRIED.items() if model in bm.Pool().candidates.values()]
    pools = {name: ([name], 1) for name in names}
    if set(default) <= set(names):
        pools |= {f"The default pool, pull {pull:g}": (default, pull) for pull in PULLS}
    header("Model", "Lead in log score", "Series won")
    for label, (members, pull) in pools.items():
        totals = [
            sum(
                _pooled([found[series, first, name] for name in members], pull)
                for first in range(0, TEST, HELD)
            )
            for series in markets
        ]
        row(label, f"{sum(totals - rivals):+.1f}", sum(totals > rivals))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="keeps finished fits, so that a run resumes")
    parser.add_argument("--only", nargs="+", choices=TRIED, default=list(TRIED))
    parser.add_argument("--measures", type=Path, help="use the series of this folder of data")
    arguments = parser.parse_args()
    markets = with_measures(arguments.measures)[0] if arguments.measures else CHOSEN_ON
    report(markets, trials(markets, arguments.folder, arguments.only), arguments.only)
