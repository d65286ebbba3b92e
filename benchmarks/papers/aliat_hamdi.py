"""Aliat and Hamdi's Tables 1 and 2: GMM at each of their sample sizes, or the posterior mean."""

import argparse
from itertools import product

import numpy as np

from benchmarks.common import header, row
from benchmarks.papers.replication import design, replicate, rmse, written

PRINTED_RMSE = {  # in ten-thousandths, by table and sample size
    1: {
        1000: "3210 1195 2673 0984 1720 2571 1179 2122 5138 0771 4741 5823 1518 2358",
        2000: "2714 1391 2089 0938 1817 2226 1166 1924 5013 0671 5019 5722 1080 2138",
        5000: "1655 1173 1715 0765 1018 2533 1048 1816 4368 0542 3854 4104 0652 2006",
        10000: "1567 1068 1579 0679 1011 2089 0841 1453 3566 0518 3500 4087 0443 1981",
    },
    2: {
        1000: (
            "2482 3438 1970 2295 1589 1536 1886 1462 2137 1006 1270 2515 1573 1743"
            " 7806 2191 2127 5442 1811 2247 4316 1405 1963 4087 1880 2317"
        ),
        2000: (
            "1619 3521 1741 1893 1513 1866 1019 1348 1499 0724 1158 2219 1481 1393"
            " 4268 2121 1891 3227 1658 1865 2919 1250 1632 2805 1779 2120"
        ),
        5000: (
            "1369 2223 1631 1838 1447 1633 1403 1334 1506 0717 1110 2064 1403 1221"
            " 3756 1926 1821 3160 1604 1953 2863 1221 1623 2731 1632 2183"
        ),
        10000: (
            "1244 2002 1560 1693 1320 1579 0962 1221 1376 0668 1025 1988 0785 1054"
            " 2605 1808 1544 2927 1500 1728 2672 1104 1331 2147 1550 1536"
        ),
    },
}


def names(seasons):
    """The table's rows."""
    blocks = product(range(2), range(seasons), ("omega", "alpha", "beta"))
    return ["transition[0, 0]", "transition[1, 0]", *(f"{n}[{k}, {s}]" for k, s, n in blocks)]


def in_order(params):
    """The values in those rows."""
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
    parser.add_argument("--table", type=int, default=1, choices=PRINTED_RMSE)
    parser.add_argument("--steps", type=int, nargs="+", default=list(PRINTED_RMSE[1]))
    parser.add_argument("--replications", type=int, default=40)
    parser.add_argument("--posterior", action="store_true")
    arguments = parser.parse_args()
    source, theirs = f"aliat-hamdi-table-{arguments.table}", PRINTED_RMSE[arguments.table]
    (model, params), work = design(source), by_posterior if arguments.posterior else by_gmm
    truth = in_order(params)
    found = [replicate(work, source, steps, arguments.replications) for steps in arguments.steps]
    ours = np.array([[rmse(errors) for errors in (own[:, :-1] - truth).T] for own in found])
    printed = np.array([theirs[steps].split() for steps in arguments.steps], float) / 1e4
    header("Parameter", "True", *(f"{steps:,}" for steps in arguments.steps))
    for i, name in enumerate(names(model.period)):
        pairs = zip(ours[:, i], printed[:, i], strict=True)
        row(name, truth[i], *(f"{written(*own)} ({other:.3f})" for own, other in pairs))
    ratios = ours[..., 0] / printed
    row("Ours over theirs, geometric mean", "", *np.exp(np.log(ratios).mean(axis=1)).round(2))
    row("Ours is lower", "", *(f"{count} of {len(truth)}" for count in (ratios < 1).sum(axis=1)))
    row("Converged", "", *(f"{own[:, -1].sum():.0f} of {len(own)}" for own in found))
