"""Time and peak memory of a fit, LOO and a forecast, at 2,500 and 25,000 points (Unix only)."""

import multiprocessing
import resource
import sys
import time
import warnings

import bayes_msgarch as bm
from benchmarks.common import DESIGNS, header, row, timed_fit


def measure(points):
    """Return each stage's seconds, and the process's peak memory in MB once it is done."""
    warnings.simplefilter("ignore")
    model, found = bm.MSGARCH(), {}
    y = model.simulate(bm.load_params(DESIGNS / "msgarch-example.toml"), points, random_seed=0)["y"]
    small = timed_fit(model, y[:200], draws=50, tune=50)[0]  # loads all the compiled code
    small.forecast(2).summary(), small.loo()

    def stage(name, work):
        start, result = time.perf_counter(), work()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        found[name] = (
            time.perf_counter() - start,
            peak / (2**20 if sys.platform == "darwin" else 2**10),
        )
        return result

    fit = stage("fit", lambda: timed_fit(model, y, max_thinning=1)[0])
    stage("forecast", lambda: fit.forecast(20).summary())
    stage("LOO", fit.loo)
    return found


if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        short, long = pool.map(measure, (2500, 25_000), chunksize=1)
    header("Work", "Seconds", "Growth", "Peak MB", "Growth")
    for name, (seconds, memory) in short.items():
        later, more = long[name]
        times = f"{seconds:.1f}, {later:.1f}", f"{later / seconds:.1f}"
        row(name, *times, f"{memory:,.0f}, {more:,.0f}", f"{more / memory:.1f}")
