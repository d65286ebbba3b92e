"""Bentarzi and Hamdi's Tables 6.1 and 6.2, by EM from the true values."""

import argparse
from functools import partial

import numpy as np

from benchmarks.common import header, row
from benchmarks.papers.replication import design, mean, replicate

NAMES = ("intercept", "ar", "omega", "alpha")
# The printed means and standard errors: the first weight, then (component, parameter, season).
TABLES = {
    "6-1": (
        1000,
        ".2509 .6217 .9037 .8879 .3015 1.0805 1.3690 .7126 .4986"
        " 1.5996 2.0023 -.8994 .6994 .5926 .8890 .3958 .7999",
        ".0231 .2714 .3362 .1075 .1171 .5194 .7495 .2662 .1285"
        " .0735 .0889 .0172 .0191 .0967 .1560 .0326 .0009",
    ),
    "6-2": (
        2000,
        ".3008 .9214 -.9028 .7282 1.4782 .8904 .6982 .5998 .7577 1.1353 4.8693 1.3574 9.9534"
        " .4742 .3926 .9063 .3084 -1.0083 .2482 1.2040 -.6995 .3050 -.6989 .6498 .4996"
        " .9163 1.0026 .4062 .7039 .7153 .4508 .5000 .8997",
        ".0226 .2731 .3216 .2781 .4248 .0944 .0909 .1294 .1717 .6689 1.2082 .6867 2.0317"
        " .1541 .1639 .2010 .1596 .1086 .1039 .0770 .1058 .0549 .0527 .0303 .0402"
        " .2200 .1922 .0942 .1436 .1161 .0401 .0025 .0044",
    ),
}


def in_order(params):
    """The tables' entries, with the rarer component first, as in the paper."""
    order = np.argsort(params["weights"])
    blocks = np.stack([params[name].reshape(2, -1) for name in NAMES], axis=1)
    return np.r_[params["weights"][order[0]], blocks[order].ravel()]


def by_em(truth, model, y, seed):
    """The entries, then whether EM converged."""
    found = model.estimate(y, "em", initvals=truth, random_seed=seed, progressbar=False)
    return [*in_order(found.params), found.converged]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=60)
    count = parser.parse_args().replications
    for table, (steps, means, errors) in TABLES.items():
        name = f"bentarzi-hamdi-table-{table}"
        model, truth = design(name)
        found = replicate(partial(by_em, truth), name, steps, count)
        labels = [f"{n}[{k}, {s}]" for k in (0, 1) for n in NAMES for s in range(model.period)]
        header("Parameter", "True", "Printed mean", "Mean", "Printed s.e.", "S.e.")
        columns = ["weights[0]", *labels], in_order(truth), means.split(), errors.split(), found.T
        for label, true, theirs, error, ours in zip(*columns, strict=False):
            spread = f"{float(error):.3f}", f"{ours.std(ddof=1):.3f}"
            row(label, true, f"{float(theirs):.3f}", mean(ours), *spread)
        print(f"\n{found[:, -1].sum():.0f} of {count} converged.\n")
