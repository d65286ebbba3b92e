"""What the re-runs of the papers' simulation studies need."""

import warnings

import numpy as np
from joblib import Parallel, delayed

import bayes_msgarch as bm
from benchmarks.common import DESIGNS


def design(name):
    """Return a design's model and its true parameters."""
    return bm.load_model(DESIGNS / f"{name}.toml"), bm.load_params(DESIGNS / f"{name}.toml")


def replicate(work, name, steps, count):
    """Stack ``work(model, y, seed)`` over series simulated from a design, with seeds from 0."""
    model, params = design(name)

    def one(seed):
        with warnings.catch_warnings(action="ignore"):  # the tables count what did not converge
            return work(model, model.simulate(params, steps, random_seed=seed)["y"], seed)

    return np.array(Parallel(-1)(delayed(one)(seed) for seed in range(count)))


def mean(values, digits=3):
    """Write the mean of replications with its Monte Carlo error."""
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.{digits}f} ± {error:.{digits}f}"


def rmse(errors):
    """Return the root mean square, and its Monte Carlo error by the delta method."""
    root = np.sqrt(np.mean(errors**2))
    return root, np.std(errors**2, ddof=1) / np.sqrt(len(errors)) / (2 * root)


def written(value, error):
    """Write a figure with its error."""
    return f"{value:.3f} ± {error:.3f}"
