"""Every family with its defaults on real series."""

import time

from common import FAMILIES, header, real_series, row, timed_fit

if __name__ == "__main__":
    found = real_series(__doc__)
    header("Series", "Model", "CPU seconds", "Thinning", "R-hat", "ESS", "Diverged", "Converged")
    for name, y in found.items():
        for family in FAMILIES:
            fit, seconds = timed_fit(family(), y, clock=time.process_time)
            checks = fit._diagnosis
            verdict = "yes" if fit.converged else "no"
            if checks.pareto_k is not None:
                verdict += f" (Pareto k {checks.pareto_k:.2f})"
            worst = f"{checks.table.r_hat.max():.3f}", f"{checks.table.ess_bulk.min():.0f}"
            effort = f"{seconds:.0f}", fit._info["thin"]
            row(name, family.__name__, *effort, *worst, f"{checks.diverging:.1%}", verdict)
