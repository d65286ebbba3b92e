"""What several benchmarks need."""

import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import bayes_msgarch as bm
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.preparation import data_for

DESIGNS = Path(__file__).parents[1] / "models" / "designs"
GJR = bm.MSGARCH(variance="gjr", innovations="t", shared=("nu",))
FAMILIES = (bm.MSGARCH, bm.MSPGARCH, bm.MSCGARCH, bm.MSNMGARCH, bm.MPARARCH, bm.DMSAR)
COVARIATES = {"mean": "regime", "mean_x": "a", "variance_x": "b", "transition_x": "c"}
TERMS = {"measure": "m", "slow": True}


def covariates(steps):
    """Three made-up persistent series, in units and about levels of their own, and a measure."""
    noise = np.random.default_rng(0).normal(size=(3, steps))
    values = signal.lfilter([1], [1, -0.8], noise).T * [0.1, 1, 3] + [0, -2, 15]
    return pd.DataFrame(values, columns=["a", "b", "c"]).assign(m=lambda x: np.exp(x["b"] / 3))


def timed_fit(model, y, random_seed=1, clock=time.perf_counter, **options):
    """Return a fit and the seconds it took, compiling aside. Its warnings are left to the table."""
    Target(model._spec, data_for(model._spec, y))
    with warnings.catch_warnings(action="ignore"):
        start = clock()
        fit = model.fit(y, random_seed=random_seed, progressbar=False, **options)
        return fit, clock() - start


def furthest_mean(*fits):
    """Return the greatest distance between two fits' posterior means, in Monte Carlo errors."""
    first, second = (fit.summary().loc[fit._draws.diagnosis.table.index] for fit in fits)
    variance = sum(table["sd"] ** 2 / table["ess_bulk"] for table in (first, second))
    return (abs(first["mean"] - second["mean"]) / variance**0.5).max()


def row(*cells):
    """Print one row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names):
    """Print the head of a Markdown table."""
    row(*names)
    print("|---" * len(names) + "|")
