"""A whole new process, from its start to a converged GJR-t fit; and R's MSGARCH, if installed."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from common import header, row
from yardstick import yardstick

import bayes_msgarch as bm
from bayes_msgarch.inference.diagnostics import mixing
from bayes_msgarch.inference.runs import available_cores

OURS = """
import sys
import bayes_msgarch as bm

model = bm.MSGARCH(variance="gjr", innovations="t", shared=("nu",))
y = bm.read_returns(sys.argv[1], quiet=True)
fit = model.fit(y, random_seed=int(sys.argv[2]), progressbar=False)
assert fit.converged
print(fit._draws.diagnosis.table.r_hat.max(), fit._draws.diagnosis.table.ess_bulk.min())
"""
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
    done = subprocess.run(
        list(map(str, command)), env=os.environ | environment, capture_output=True, check=True
    )
    return np.loadtxt(done.stdout.decode().splitlines())


def ours(path, seed, cache):
    """Return the seconds, the worst R-hat and the least ESS."""
    start = time.perf_counter()
    found = output(
        sys.executable, "-c", OURS, path, seed, PYTENSOR_FLAGS=f"base_compiledir={cache}"
    )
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
    taken, table = time.perf_counter() - start, mixing(dict(enumerate(np.moveaxis(runs, 2, 0))))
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
        if has_r():
            found["R's MSGARCH, with its own priors"] = theirs(path, folder)
    unit = yardstick()
    header("Process", "Seconds", "Yardsticks", "Worst R-hat", "Least ESS")
    for name, (taken, r_hat, ess) in found.items():
        row(name, f"{taken:.1f}", f"{round(taken / unit, -3):,.0f}", f"{r_hat:.3f}", f"{ess:,.0f}")
