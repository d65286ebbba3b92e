"""Aliat and Hamdi's Table 1: GMM, and the posterior mean on the same samples."""

import argparse
from dataclasses import replace

import numpy as np
from common import header, row
from replication import design, replicate, rmse, written

DESIGN = "aliat-hamdi-table-1"
NAMES = ["transition[0, 0]", "transition[1, 0]"] + [
    f"{name}[{k}, {s}]" for k in (0, 1) for s in (0, 1) for name in ("omega", "alpha", "beta")
]
PRINTED_RMSE = {
    1000: "3210 1195 2673 0984 1720 2571 1179 2122 5138 0771 4741 5823 1518 2358",
    2000: "2714 1391 2089 0938 1817 2226 1166 1924 5013 0671 5019 5722 1080 2138",
    5000: "1655 1173 1715 0765 1018 2533 1048 1816 4368 0542 3854 4104 0652 2006",
    10000: "1567 1068 1579 0679 1011 2089 0841 1453 3566 0518 3500 4087 0443 1981",
}  # in ten-thousandths


def in_order(params):
    """The table's rows."""
    blocks = np.stack([params["omega"], params["alpha"][..., 0], params["beta"][..., 0]], axis=-1)
    return np.r_[params["transition"][:, 0], blocks.ravel()]


def both(model, y, seed):
    """Each estimator's figures, then whether it can be trusted. Depth 2 suffices here."""
    model, options = replace(model, depth=2), {"random_seed": seed, "progressbar": False}
    gmm = model.estimate(y, "gmm", starts=3, **options)
    fit = model.fit(y, draws=400, tune=300, chains=2, cores=1, max_thinning=4, **options)
    usable = fit._draws.diagnosis.exact and fit._draws.diagnosis.table.r_hat.max() < 1.05
    return [[*in_order(gmm.params), gmm.converged], [*in_order(fit.params), usable]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1000, choices=PRINTED_RMSE)
    parser.add_argument("--replications", type=int, default=40)
    arguments = parser.parse_args()
    found = replicate(both, DESIGN, arguments.steps, arguments.replications)
    truth = in_order(design(DESIGN)[1])
    printed = np.array(PRINTED_RMSE[arguments.steps].split(), float) / 1e4
    header("Parameter", "True", "Printed RMSE", "GMM: mean", "RMSE", "Posterior: mean", "RMSE")
    for i, name in enumerate(NAMES):
        own = [(f"{v.mean():.2f}", written(*rmse(v - truth[i]))) for v in found[:, :, i].T]
        row(name, truth[i], f"{printed[i]:.3f}", *own[0], *own[1])
    print("GMM converged; posterior with R-hat < 1.05 and k <= 0.7:", found[:, :, -1].sum(axis=0))
