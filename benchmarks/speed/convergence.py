"""How often default fits of real series converge, and whether seeds agree on two modes' weights."""

import time

import numpy as np
from joblib import Parallel, delayed

import bayes_msgarch as bm
from benchmarks.common import FAMILIES, GJR, header, row, timed_fit

MODELS = {family.__name__: family() for family in FAMILIES} | {"GJR-t": GJR}


def attempt(model, y):
    """Return whether a fit converged, a cell that describes it, and its warning."""
    fit, seconds = timed_fit(model, y, clock=time.process_time, cores=1)
    marks = []
    if (thin := fit._draws.provenance.thin) > 1:
        marks.append(f"x{thin}")
    paths = [one.by_regime(one.smoothed)[0] for one in fit._draws.passes(500)]
    mean = np.mean(paths, axis=0)
    mirrored = np.mean([np.corrcoef(path, mean)[0, 1] < -0.5 for path in paths])
    if mirrored:
        marks.append(f"{mirrored:.1%} mirrored")
    if not fit.converged:
        marks.append("**not converged**")
    cell = ", ".join([f"{fit._draws.diagnosis.ess.min():.0f} in {seconds:.0f} s", *marks])
    return fit.converged, cell, "" if fit.converged else fit._explain()


def panel(series):
    """Print each fit's least ESS and processor time, and then the warnings."""
    jobs = (delayed(attempt)(model, y) for y in series.values() for model in MODELS.values())
    results, passed, warned = Parallel(-1, return_as="generator")(jobs), 0, []
    header("Series", "Days", *MODELS)
    for name, y in series.items():
        own = {model: next(results) for model in MODELS}
        row(name, f"{len(y):,}", *(cell for _, cell, _ in own.values()))
        passed += sum(converged for converged, _, _ in own.values())
        warned += [f"- {name}, {model}: {text}" for model, (_, _, text) in own.items() if text]
    print(f"\n{passed} of {len(series) * len(MODELS)} converged.", *warned, sep="\n")


def modes():
    """Print, for five seeds, the weight of the mode in which the regimes last for years."""
    header("Seed", "Slow switching", "Worst R-hat", "Least ESS", "Converged")
    for seed in range(1, 6):
        fit, _ = timed_fit(GJR, bm.datasets.sp500(), random_seed=seed)
        stay = fit.posterior["transition"].to_numpy().diagonal(axis1=2, axis2=3)
        checks, weight = fit._draws.diagnosis, (stay.min(axis=-1) > 0.97).mean()
        worst = f"{checks.table.r_hat.max():.3f}", f"{checks.ess.min():.0f}"
        row(seed, f"{weight:.2f}", *worst, "yes" if fit.converged else "no")
