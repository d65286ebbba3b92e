"""`MSDCC` on 2,500 days: the posterior of ten stocks, ML against pymgarch, and 100 assets."""

import argparse
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd

import bayes_msgarch as bm
from bayes_msgarch.data.quotes import Quote
from benchmarks.common import header, row
from benchmarks.forecasts.portfolios import returns_of
from benchmarks.yardstick import yardstick

DAYS = 2500


def timed(work):
    """Return a result and its seconds."""
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def made_up(assets):
    """Returns with one common factor, whose strength switches, and GJR variances."""
    rng = np.random.default_rng(0)
    strong = np.cumsum(rng.random(DAYS) < 0.1) % 2 == 1
    loading = rng.uniform(0.6, 1, assets) * np.where(strong, 0.8, 0.5)[:, None]
    z = loading * rng.normal(size=(DAYS, 1)) + (1 - loading**2) ** 0.5 * rng.normal(
        size=loading.shape
    )
    z *= np.sqrt(6 / rng.chisquare(8, (DAYS, 1)))
    y, h = np.empty(z.shape), np.ones(assets)
    for t in range(DAYS):
        y[t] = h**0.5 * z[t]
        h = 0.03 + (0.03 + 0.1 * (y[t] < 0)) * y[t] ** 2 + 0.89 * h
    return Quote("percent").noted_on_each(pd.DataFrame(y))


def scale(assets):
    """Return the seconds of ML and of a ten-day forecast, and the process's peak memory in MB."""
    with warnings.catch_warnings(action="ignore"):
        bm.MSDCC().estimate(made_up(assets)[:300], starts=1, max_seconds=1, progressbar=False)
        fit, fitting = timed(lambda: bm.MSDCC().estimate(made_up(assets), progressbar=False))
        _, forecasting = timed(lambda: fit.forecast(10, random_seed=1).risk())
    return (
        fitting,
        forecasting,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        fit.converged,
    )


def ten_stocks():
    """Print the times of a posterior and of ML. Short runs come first, to compile."""
    import pymgarch

    y, model, unit = returns_of("10 stocks")[-DAYS:], bm.MSDCC(), yardstick()
    margins, quiet = (
        pymgarch.UnivariateSpec(o=1, dist="t"),
        {"progressbar": False, "random_seed": 1},
    )
    work = {
        "A posterior": lambda y: model.fit(y, **quiet),
        "ML": lambda y: model.estimate(y, **quiet),
        "ML, one regime": lambda y: bm.MSDCC(regimes=1).estimate(y, **quiet),
        "pymgarch's DCC-t": lambda y: pymgarch.DCC(dist="t").fit(y, marginals=margins),
    }
    header("Ten stocks", "Seconds", "Yardsticks", "Converged")
    model.fit(y[:600], draws=10, tune=10, max_thinning=1, **quiet)
    for name, one in work.items():
        if name != "A posterior":
            one(y[:600])
        found, seconds = timed(lambda one=one: one(y))
        row(name, f"{seconds:.1f}", f"{seconds / unit:,.0f}", found.converged)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("stocks", "growth"))
    only = parser.parse_args().only
    warnings.simplefilter("ignore")
    if only != "growth":
        ten_stocks()
    if only != "stocks":
        header("Assets", "ML, seconds", "Forecast, seconds", "Peak MB", "Converged")
        for assets in (10, 100):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                *figures, converged = pool.submit(scale, assets).result()
            row(assets, *(f"{one:,.1f}" for one in figures), converged)
