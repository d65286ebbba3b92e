"""Every family with its defaults on real series."""

import time

from common import FAMILIES, header, real_series, row, timed_fit
from joblib import Parallel, delayed


def cells(label, y, family):
    """Return the row that describes one fit."""
    fit, seconds = timed_fit(family(), y, clock=time.process_time, cores=1)
    checks = fit._draws.diagnosis
    verdict = "yes" if fit.converged else "no"
    if checks.pareto_k is not None:
        verdict += f" (Pareto k {checks.pareto_k:.2f})"
    effort = f"{seconds:.0f}", fit._draws.info["thin"]
    worst = f"{checks.table.r_hat.max():.3f}", f"{checks.ess.min():,.0f}"
    return label, family.__name__, *effort, *worst, f"{checks.diverging:.1%}", verdict


if __name__ == "__main__":
    series = real_series(__doc__)
    jobs = (delayed(cells)(label, y, family) for label, y in series.items() for family in FAMILIES)
    header("Series", "Model", "CPU seconds", "Thinning", "R-hat", "ESS", "Diverged", "Converged")
    for found in Parallel(-1, return_as="generator")(jobs):
        row(*found)
