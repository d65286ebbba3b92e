"""How `select`'s default list and weighting were chosen, on the half of the series kept for it.

Each candidate gets a short fit to 2,500 days and forecasts the next 500, twice for each series.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from markets import CHOSEN_ON, TEST, WINDOW

import bayes_msgarch as bm

HELD = 500
SHAPE = ("nu", "skew")
LEVEL = ("alpha", "gamma", "beta", *SHAPE)


def _model(regimes, variance, **options):
    return bm.MSGARCH(regimes, variance, **{"innovations": "skewt"} | options)


TRIED = {
    "GARCH-t": _model(1, "garch", innovations="t"),
    "GJR": _model(1, "gjr"),
    "TGARCH": _model(1, "tgarch"),
    "EGARCH": _model(1, "egarch"),
    "2 GJR": _model(2, "gjr", shared=SHAPE),
    "2 TGARCH": _model(2, "tgarch", shared=SHAPE),
    "2 TGARCH, own shapes": _model(2, "tgarch"),
    "2 TGARCH, lasting": _model(2, "tgarch", shared=SHAPE, min_duration=50),
    "2 TGARCH, levels": _model(2, "tgarch", shared=LEVEL, min_duration=50),
    "2 GJR, levels": _model(2, "gjr", shared=LEVEL, min_duration=50),
    "3 TGARCH, levels": _model(3, "tgarch", shared=LEVEL, min_duration=50),
    "2 TGARCH, means": _model(2, "tgarch", shared=SHAPE, mean="regime"),
}


def trial(job):
    """Keep one fit's pointwise LOO, and its log scores on the days after it."""
    y, name, path = job
    if not path.exists():
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            fit = TRIED[name].fit(
                y[:WINDOW], draws=300, tune=300, chains=2, max_thinning=1, cores=1,
                random_seed=1, progressbar=False,
            )  # fmt: skip
            seconds, later = time.process_time() - start, fit.extend(y[WINDOW:]).log_density()
            ess = fit.summary()["ess_bulk"].min()
            np.savez(path, loo=fit.loo().elpd_i, later=later[WINDOW:], seconds=seconds, ess=ess)
    return dict(np.load(path))


def trials(folder):
    """Return the results by (series, first day, candidate)."""
    folder.mkdir(parents=True, exist_ok=True)
    jobs = {}
    for first in range(0, TEST, HELD):
        for series, market in CHOSEN_ON.items():
            y = market.returns().iloc[first : first + WINDOW + HELD]
            for name in TRIED:
                path = folder / f"{series.replace('/', '')}-{first}-{name}.npz"
                jobs[series, first, name] = y, name, path
    with ProcessPoolExecutor(2) as pool:
        return dict(zip(jobs, pool.map(trial, jobs.values()), strict=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="keeps finished fits, so that a run resumes")
    found = trials(parser.parse_args().folder)
