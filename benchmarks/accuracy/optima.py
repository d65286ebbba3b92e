"""Whether ML and EM find the best optimum with their default starts, on 1,000-day windows."""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed

import bayes_msgarch as bm
from benchmarks.common import GJR, header, row

MODELS = {"MSGARCH": bm.MSGARCH(), "GJR-t": GJR, "MSNMGARCH": bm.MSNMGARCH(), "DMSAR": bm.DMSAR()}
WINDOW, MANY, CLOSE = 1000, 60, 0.05


def shortfalls(model, y):
    """Return how far default ML and EM end below the best of them and a long search."""
    with warnings.catch_warnings(action="ignore"):
        runs = [{"method": "ml"}, {"method": "em"}, {"starts": MANY, "random_seed": 1}]
        heights = [model.estimate(y, progressbar=False, **run).log_likelihood for run in runs]
    return max(heights) - np.array(heights[:2])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", nargs="+", default=list(MODELS), choices=MODELS)
    series = bm.datasets.sp500(), bm.datasets.wti()
    windows = [y[end - WINDOW : end] for y in series for end in range(WINDOW, len(y), WINDOW)]
    header("Model", "ML finds it", "Worst shortfall", "EM finds it", "Worst shortfall")
    for name in parser.parse_args().model:
        gaps = np.array(Parallel(-1)(delayed(shortfalls)(MODELS[name], y) for y in windows))
        cells = [(f"{(own < CLOSE).sum()} of {len(own)}", f"{own.max():.2f}") for own in gaps.T]
        row(name, *cells[0], *cells[1])
