"""How often 95% intervals cover the true parameters of each design in models/designs."""

import argparse

import numpy as np

import bayes_msgarch as bm
from bayes_msgarch.inference.diagnostics import entries
from bayes_msgarch.inference.labels import relabel
from benchmarks.common import DESIGNS, header, row, timed_fit

STEPS = 2000


def covered(model, params, seed):
    """Return, for one simulated series, whether each free entry is covered, and the fit."""
    y = model.simulate(params, STEPS, random_seed=seed)["y"]
    fit, _ = timed_fit(model, y, random_seed=seed, max_thinning=1)
    together = {n: np.concatenate([*v, params[n][None]]) for n, v in fit._draws.values.items()}
    truth = {
        name: value[-1:] for name, value in relabel(model._spec, fit._draws.data, together).items()
    }
    found = []
    for name, parameter in fit._draws.parameters.items():
        if not parameter.size:
            continue
        true = entries({name: parameter}, {name: truth[name][None]}, fit._draws.data.seasons.labels)
        table = fit.summary().loc[list(true)]
        values = np.ravel(list(true.values()))
        inside = ((table["lower"] <= values) & (values <= table["upper"])).to_numpy()
        # The last probability of a row follows from the others.
        found += list(
            inside.reshape(parameter.shape)[..., :-1].flat if parameter.simplex else inside
        )
    return found, fit


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--design", default="*", help="a file's name, less .toml")
    parser.add_argument("--series", type=int, default=3)
    arguments = parser.parse_args()
    header("Design", "Covered", "Share", "Fits converged")
    for path in sorted(DESIGNS.glob(f"{arguments.design}.toml")):
        model, params = bm.load_model(path), bm.load_params(path)
        hits, fits = zip(
            *(covered(model, params, seed) for seed in range(arguments.series)), strict=True
        )
        converged = f"{sum(fit.converged for fit in fits)} of {len(fits)}"
        row(path.stem, f"{np.sum(hits)} of {np.size(hits)}", f"{np.mean(hits):.0%}", converged)
