"""Aliat and Hamdi's Table 1: GMM at each of their sample sizes, or the posterior mean."""

import argparse

import numpy as np

from benchmarks.common import header, row
from benchmarks.papers.replication import design, replicate, rmse, written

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


def by_gmm(model, y, seed):
    """The estimates, and whether the optimiser converged."""
    found = model.estimate(y, "gmm", starts=3, random_seed=seed, progressbar=False)
    return [*in_order(found.params), found.converged]


def by_posterior(model, y, seed):
    """The posterior means, and whether R-hat is under 1.05."""
    fit = model.fit(y, draws=250, tune=200, chains=2, cores=1, random_seed=seed, progressbar=False)
    return [*in_order(fit.params), fit._draws.diagnosis.table.r_hat.max() < 1.05]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, nargs="+", default=list(PRINTED_RMSE))
    parser.add_argument("--replications", type=int, default=40)
    parser.add_argument("--posterior", action="store_true")
    arguments = parser.parse_args()
    work, truth = by_posterior if arguments.posterior else by_gmm, in_order(design(DESIGN)[1])
    found = [replicate(work, DESIGN, steps, arguments.replications) for steps in arguments.steps]
    ours = np.array([[rmse(errors) for errors in (own[:, :-1] - truth).T] for own in found])
    printed = np.array([PRINTED_RMSE[steps].split() for steps in arguments.steps], float) / 1e4
    header("Parameter", "True", *(f"{steps:,}" for steps in arguments.steps))
    for i, name in enumerate(NAMES):
        pairs = zip(ours[:, i], printed[:, i], strict=True)
        row(name, truth[i], *(f"{written(*own)} ({theirs:.3f})" for own, theirs in pairs))
    ratios = ours[..., 0] / printed
    row("Ours over theirs, geometric mean", "", *np.exp(np.log(ratios).mean(axis=1)).round(2))
    row("Ours is lower", "", *(f"{count} of {len(NAMES)}" for count in (ratios < 1).sum(axis=1)))
    row("Converged", "", *(f"{own[:, -1].sum():.0f} of {len(own)}" for own in found))
