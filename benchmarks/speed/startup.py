"""A whole new process, from its start to a converged GJR-t fit and a forecast; and a refit."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import bayes_msgarch as bm
from bayes_msgarch.inference.diagnostics import convergence_table
from bayes_msgarch.inference.resources import available_cores
from benchmarks.common import GJR, furthest_mean, header, row, timed_fit
from benchmarks.yardstick import yardstick

OURS = """
import sys
import bayes_msgarch as bm

model = bm.MSGARCH(variance="gjr", innovations="t", shared=("nu",))
y = bm.read_returns(sys.argv[1], quiet=True)
fit = model.fit(y, random_seed=int(sys.argv[2]), progressbar=False)
assert fit.converged
fit.forecast(20).summary()
print(fit._draws.diagnosis.table.r_hat.max(), fit._draws.diagnosis.table.ess_bulk.min())
"""
SELECT = """
import sys
import bayes_msgarch as bm

y = bm.read_returns(sys.argv[1], quiet=True)[-2500:]
selection = bm.select(y, random_seed=1, progressbar=False)
selection.forecast(20).summary()
print(len(y), len(selection.fits))
"""
VARIANT = """
import sys, time
import bayes_msgarch as bm
from bayes_msgarch.families import msgarch
from bayes_msgarch.inference.preparation import data_for
from bayes_msgarch.inference.posterior.target import Target

y, start = bm.read_returns(sys.argv[1], quiet=True), time.perf_counter()
model = bm.MSGARCH(variance="gjr", innovations="t", {})
Target(model._spec, data_for(model._spec, y))
print(time.perf_counter() - start)
"""
VARIANTS = {
    "priors": 'shared=("nu",), priors={"beta": bm.Prior("Beta", alpha=8, beta=2), "nu": 7}',
    "shared": 'shared=("gamma", "beta")',
    "mean": 'shared=("nu",), mean="zero"',
}
THEIRS = """
given <- commandArgs(TRUE)
set.seed(as.integer(given[2]))
model <- MSGARCH::CreateSpec(
  variance.spec = list(model = "gjrGARCH"), distribution.spec = list(distribution = "std"),
  switch.spec = list(K = 2), constraint.spec = list(regime.const = "nu"))
draws <- MSGARCH::FitMCMC(model, scan(given[1], quiet = TRUE))$par
write.table(as.matrix(draws), row.names = FALSE, col.names = FALSE)
"""


def output(*command, **environment):
    """Run a program, and return the numbers that it prints."""
    environment |= {"PYTHONDONTWRITEBYTECODE": ""}  # as users have it
    done = subprocess.run(
        list(map(str, command)), env=os.environ | environment, capture_output=True, check=True
    )
    return np.loadtxt(done.stdout.decode().splitlines())


def ours(path, seed, cache, **environment):
    """Return the seconds, the worst R-hat and the least ESS."""
    start = time.perf_counter()
    environment |= {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    found = output(sys.executable, "-c", OURS, path, seed, **environment)
    return time.perf_counter() - start, *found


def theirs(path, folder):
    """The same for four default runs, which share the cores."""
    plain = Path(folder) / "returns.txt"
    np.savetxt(plain, bm.read_returns(path, quiet=True))
    script = Path(folder) / "fit.R"
    script.write_text(THEIRS)
    start = time.perf_counter()
    with ThreadPoolExecutor(available_cores()) as pool:
        runs = np.array(list(pool.map(lambda s: output("Rscript", script, plain, s), range(1, 5))))
    taken, table = (
        time.perf_counter() - start,
        convergence_table(dict(enumerate(np.moveaxis(runs, 2, 0)))),
    )
    return taken, table.r_hat.max(), table.ess_bulk.min()


def has_r():
    """Say whether R and its MSGARCH package can be run."""
    probe = ["Rscript", "-e", "library(MSGARCH)"]
    return shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode


def main(path):
    """The warm figure is the median of three seeds."""
    with tempfile.TemporaryDirectory() as folder:
        found = {"Cold cache": ours(path, 0, folder)}
        found["Warm cache"] = sorted(ours(path, seed, folder) for seed in (1, 2, 3))[1]
        flags = {"PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        for name, options in VARIANTS.items():
            taken = output(sys.executable, "-c", VARIANT.format(options), path, **flags)
            found[f"Compiling after a change of {name}"] = float(taken), np.nan, np.nan
        for name in ("The plain path, the first time", "The plain path, again"):
            found[name] = ours(path, 1, folder, BAYES_MSGARCH_PLAIN="1")
        if has_r():
            found["R's MSGARCH, with its own priors"] = theirs(path, folder)
    unit = yardstick()
    header("Process", "Seconds", "Yardsticks", "Worst R-hat", "Least ESS")
    for name, (taken, r_hat, ess) in found.items():
        checks = ("", "") if np.isnan(ess) else (f"{r_hat:.3f}", f"{ess:,.0f}")
        row(name, f"{taken:.1f}", f"{round(taken / unit, -3):,.0f}", *checks)


def select(paths):
    """Print the cost of a whole process that selects with defaults, on a warm cache."""
    output(sys.executable, "-c", SELECT, paths[0])
    header("Series", "Days", "Candidates kept", "Seconds", "Yardsticks")
    for path in paths:
        start = time.perf_counter()
        days, kept = output(sys.executable, "-c", SELECT, path)
        taken = time.perf_counter() - start
        cost = f"{taken:.0f}", f"{round(taken / yardstick(), -3):,.0f}"
        row(path.stem, f"{days:,.0f}", f"{kept:.0f}", *cost)


def refit(path):
    """Print the cost of a warm start after 20 more days, and how far it is from a fresh fit."""
    y = bm.read_returns(path, quiet=True)
    timed_fit(GJR, y, draws=5, tune=5)  # loads the code
    header("Seed", "First fit, seconds", "Refit", "Share", "Least ESS", "Furthest mean, in errors")
    for seed in (1, 2, 3):
        first, taken = timed_fit(GJR, y[:-20], seed)
        warm, again = timed_fit(GJR, y, seed, warm_start=first)
        assert warm.converged
        gap = furthest_mean(warm, timed_fit(GJR, y, seed + 10)[0])
        figures = f"{taken:.2f}", f"{again:.2f}", f"{again / taken:.2f}"
        row(seed, *figures, f"{warm._draws.diagnosis.ess.min():,.0f}", f"{gap:.1f}")
