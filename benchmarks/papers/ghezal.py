"""Ghezal proves the QMLE consistent but simulates nothing: its error as the sample grows."""

import argparse

import numpy as np

from benchmarks.common import header, row
from benchmarks.papers.replication import design, replicate, rmse, written

DESIGN, SIZES = "dmsar-example", (250, 1000, 4000, 16000)
NAMES = [f"{name}[{k}]" for name in ("ar", "omega", "alpha", "stay") for k in (0, 1)]


def in_order(params):
    """The table's rows."""
    own = (params[name].ravel() for name in ("ar", "omega", "alpha"))
    return np.concatenate([*own, np.diag(params["transition"])])


def by_ml(model, y, seed):
    """The rows, then whether the optimiser converged."""
    found = model.estimate(y, starts=2, random_seed=seed, progressbar=False)
    return [*in_order(found.params), found.converged]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=100)
    count, truth = parser.parse_args().replications, in_order(design(DESIGN)[1])
    found = [replicate(by_ml, DESIGN, steps, count) for steps in SIZES]
    header("Parameter", "True", *(f"{steps:,} points" for steps in SIZES))
    for i, name in enumerate(NAMES):
        row(name, truth[i], *(written(*rmse(own[:, i] - truth[i])) for own in found))
    row("Converged", "", *(f"{own[:, -1].sum():.0f}" for own in found))
