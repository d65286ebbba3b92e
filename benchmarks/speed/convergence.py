"""How often default fits of real series converge, and whether seeds agree on two modes' weights."""

import time
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from statsmodels.datasets import elnino, macrodata

import bayes_msgarch as bm
from benchmarks.common import DESIGNS, FAMILIES, GJR, header, row, timed_fit

# The path-dependent model takes too long on whole series, and has `benchmarks.speed.path`.
MODELS = {one.__name__: one() for one in FAMILIES if one is not bm.MSPGARCH} | {"GJR-t": GJR}
WEEKDAYS = {"MSPGARCH": bm.MSPGARCH(period="weekday"), "MPARARCH": bm.MPARARCH(period="weekday")}
DAYS, SIMULATED = 2500, 2000


def attempt(model, y, max_seconds=None):
    """Return whether a fit converged, a cell that describes it, and its warning."""
    fit, seconds = timed_fit(model, y, clock=time.process_time, cores=1, max_seconds=max_seconds)
    marks = []
    if (thin := fit._draws.provenance.thin) > 1:
        marks.append(f"x{thin}")
    paths = [one.by_regime(one.smoothed)[0] for one in fit._draws.passes(500)]
    mean = np.mean(paths, axis=0)
    mirrored = np.mean([np.corrcoef(path, mean)[0, 1] < -0.5 for path in paths])
    if mirrored:
        marks.append(f"{mirrored:.1%} mirrored")
    if not fit.converged:
        marks.append("**stopped**" if fit._draws.provenance.stopped_at else "**not converged**")
    cell = ", ".join([f"{fit._draws.diagnosis.ess.min():.0f} in {seconds:.0f} s", *marks])
    return fit.converged, cell, "" if fit.converged else fit._explain()


def panel(series, models, max_seconds=None):
    """Print each fit's least ESS and processor time, and then the warnings."""
    pairs = product(series.values(), models.values())
    jobs = (delayed(attempt)(model, y, max_seconds) for y, model in pairs)
    results, passed, warned = Parallel(-1, return_as="generator")(jobs), 0, []
    header("Series", "Length", *models)
    for name, y in series.items():
        own = {model: next(results) for model in models}
        row(name, f"{len(y):,}", *(cell for _, cell, _ in own.values()))
        passed += sum(converged for converged, _, _ in own.values())
        warned += [f"- {name}, {model}: {text}" for model, (_, _, text) in own.items() if text]
    print(f"\n{passed} of {len(series) * len(models)} converged.", *warned, sep="\n")


def weekdays(series, max_seconds):
    """Likewise for the periodic families, on the last days of each series that has dates."""
    dated = {n: y[-DAYS:] for n, y in series.items() if isinstance(y.index, pd.DatetimeIndex)}
    panel(dated, WEEKDAYS, max_seconds)


def levels():
    """Likewise for the autoregressions, with and without seasons, on series from statsmodels."""
    quarters = macrodata.load().data
    quarters.index = pd.period_range("1959Q1", periods=len(quarters), freq="Q")
    months = elnino.load().data.drop(columns="YEAR").to_numpy().ravel()
    months = pd.Series(months, pd.period_range("1950-01", periods=len(months), freq="M"))
    quarterly = {
        "US GDP growth": 100 * np.log(quarters["realgdp"]).diff().dropna(),
        "US Treasury bill rate": quarters["tbilrate"],
    }
    for period, series in (("quarter", quarterly), ("month", {"Pacific sea temperature": months})):
        models = {
            f"{family.__name__}, by {own}" if own else family.__name__: family(period=own or plain)
            for family, plain in ((bm.MPARARCH, 1), (bm.DMSAR, None))
            for own in (None, period)
        }
        panel(series, models)


def designs(max_seconds):
    """Likewise for one series from each design."""
    paths = sorted(DESIGNS.glob("*.toml"))
    models = [bm.load_model(path) for path in paths]
    series = [
        model.simulate(bm.load_params(path), SIMULATED, random_seed=0)["y"]
        for model, path in zip(models, paths, strict=True)
    ]
    jobs = (delayed(attempt)(*pair, max_seconds) for pair in zip(models, series, strict=True))
    results = Parallel(-1, return_as="generator")(jobs)
    header("Design", "Least ESS, and time", "Warning")
    for path, (_, cell, warning) in zip(paths, results, strict=True):
        row(path.stem, cell, warning)


def modes():
    """Print, for five seeds, the weight of the mode in which the regimes last for years."""
    header("Seed", "Slow switching", "Worst R-hat", "Least ESS", "Converged")
    for seed in range(1, 6):
        fit, _ = timed_fit(GJR, bm.datasets.sp500(), random_seed=seed)
        stay = fit.posterior["transition"].to_numpy().diagonal(axis1=2, axis2=3)
        checks, weight = fit._draws.diagnosis, (stay.min(axis=-1) > 0.97).mean()
        worst = f"{checks.table.r_hat.max():.3f}", f"{checks.ess.min():.0f}"
        row(seed, f"{weight:.2f}", *worst, "yes" if fit.converged else "no")
