"""The cost of one log density and gradient, priors included, on 2,500 points.

python benchmarks/gradient.py
"""

import numpy as np
from common import header, row
from yardstick import seconds, series, yardstick

import bayes_msgarch as bm
from bayes_msgarch.inference.modes import find_modes
from bayes_msgarch.inference.target import Target

GJR = bm.MSGARCH(variance="gjr", innovations="t", shared=("nu",))
CASES = {
    "MSGARCH, GJR-t": (GJR, "kernel"),
    "MSGARCH, GJR-t, plain scans": (GJR, "scan"),
    "MSPGARCH, parallel, period 2": (bm.MSPGARCH(period=2, recursion="parallel"), "kernel"),
    "MSCGARCH": (bm.MSCGARCH(), "kernel"),
    "MSNMGARCH": (bm.MSNMGARCH(), "kernel"),
    "MPARARCH, period 2": (bm.MPARARCH(period=2), "kernel"),
    "DMSAR": (bm.DMSAR(), "kernel"),
    "MSPGARCH, path, depth 4": (bm.MSPGARCH(depth=4), "kernel"),
}


def cost(model, engine):
    """Seconds for one call from Python, at the posterior's mode."""
    data = model._data(series())
    mode = find_modes(Target(model, data), np.random.default_rng(0))[0].point
    target = Target(model, data, engine)
    return seconds(lambda: target(mode))


if __name__ == "__main__":
    header("Model", "Microseconds", "Yardsticks")
    for name, case in CASES.items():
        taken, unit = cost(*case), yardstick()
        row(name, f"{1e6 * taken:,.0f}", f"{taken / unit:.2f}")
    row("The yardstick", f"{1e6 * unit:.0f}", 1)
