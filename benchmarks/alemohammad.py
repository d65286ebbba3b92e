"""Tables 2, 5 and 6 of Alemohammad, Rezakhah and Alizadeh. Their first regime is the turbulent."""

import argparse

import numpy as np
from common import header, row, timed_fit
from replication import design, mean, replicate

import bayes_msgarch as bm

NAMES = [f"{set_}{term}{k}" for k in (1, 2) for set_ in "ab" for term in range(3)]
NAMES += ["gamma1", "gamma2", "eta11", "eta22"]
PLAIN = [i for i, name in enumerate(NAMES) if name[0] in "ae"]
# Posterior means, then standard deviations.
TABLE_2 = (
    "2.301 .721 .147 .661 .270 .213 .361 .176 .119 .181 .050 .203 2.01 .742 .620 .869",
    ".415 .060 .047 .085 .070 .056 .084 .043 .056 .094 .026 .081 .603 .150 .086 .042",
)
TABLE_5 = {
    "MSCGARCH": (
        "2.016 .609 .184 .767 .286 .352 .622 .249 .130 .313 .086 .315 1.856 .725 .774 .915",
        ".548 .132 .050 .129 .053 .059 .145 .092 .056 .058 .049 .077 .505 .126 .086 .027",
    ),
    "MSGARCH": (
        "1.330 .454 .303 .500 .162 .232 .821 .936",
        ".329 .102 .062 .092 .069 .065 .065 .022",
    ),
}
TABLE_6 = {"MSCGARCH": "0.902 / 0.723", "MSGARCH": "1.169 / 0.904"}


def figures(text):
    """Read a printed column."""
    return np.array(text.split(), float)


def in_order(params):
    """The tables' rows, along a last axis."""
    stay = np.asarray(params["transition"]).diagonal(axis1=-2, axis2=-1)
    terms = np.stack([params[name] for name in ("omega", "alpha", "beta")], axis=-1)
    slope = [params["slope"]] if "slope" in params else []
    return np.concatenate([terms.reshape(*stay.shape[:-1], -1), *slope, stay], axis=-1)


def as_params(column):
    """The inverse of `in_order`."""
    blended, (first, second) = len(column) == len(NAMES), column[-2:]
    terms = column[:12].reshape(2, 2, 3) if blended else column[:6].reshape(2, 3)
    params = dict(zip(("omega", "alpha", "beta"), np.moveaxis(terms, -1, 0), strict=True))
    params["transition"] = [[first, 1 - first], [1 - second, second]]
    return params | ({"slope": column[12:14]} if blended else {})


def described(fit):
    """Each row's posterior mean and standard deviation."""
    turned = {dim: slice(None, None, -1) for dim in ("regime", "regime_from", "regime_to")}
    draws = in_order(fit.posterior.isel(turned))
    return draws.mean(axis=(0, 1)), draws.std(axis=(0, 1))


def posterior(model, y, seed):
    """`described`, and whether the fit converged."""
    fit = model.fit(y, random_seed=seed, cores=1, progressbar=False)
    return [*described(fit), np.full(len(NAMES), fit.converged)]


def table_2(count):
    """The paper has one sample of 300 points; this averages over many."""
    found, truth = replicate(posterior, "alemohammad", 300, count), design("alemohammad")[1]
    header("Parameter", "True", "Printed mean (s.d.)", "Average mean", "Average s.d.")
    for name, true, theirs, spread, ours in zip(
        NAMES, in_order(truth), *map(figures, TABLE_2), found.T, strict=True
    ):
        row(name, true, f"{theirs:.2f} ({spread:.2f})", mean(ours[0], 2), mean(ours[1], 2))
    print(f"\n{found[:, 2, 0].sum():.0f} of {count} converged.\n")


def errors(variance, y):
    """Write the RMSE and MAE of variances against squared returns."""
    gap = np.asarray(variance) - np.asarray(y) ** 2
    return f"{np.sqrt(np.mean(gap**2)):.3f} / {np.abs(gap).mean():.3f}"


def tables_5_and_6():
    """The S&P 500 window."""
    y = bm.datasets.sp500()["2006-12-12":"2008-02-22"]
    fits = {name: timed_fit(getattr(bm, name)(mean="zero"), y)[0] for name in TABLE_5}
    print(len(y), "returns. Converged:", {name: fit.converged for name, fit in fits.items()})
    cells = {name: [] for name in NAMES}
    for family, fit in fits.items():
        names = NAMES if family == "MSCGARCH" else [NAMES[i] for i in PLAIN]
        for means, spreads in (map(figures, TABLE_5[family]), described(fit)):
            for name, value, spread in zip(names, means, spreads, strict=True):
                cells[name].append(f"{value:.2f} ({spread:.2f})")
    header("Parameter", "MSCGARCH: printed", "Ours", "MSGARCH: printed", "Ours")
    for name, own in cells.items():
        row(name, *own, *[""] * (4 - len(own)))
    print()
    header(
        "Model", "Printed", "Their values, seeing the day itself", "Their values", "Our posterior"
    )
    for family, fit in fits.items():
        theirs = fit.model.fix(y, as_params(figures(TABLE_5[family][0]))).volatility() ** 2
        ours = errors(fit.volatility() ** 2, y)
        row(family, TABLE_6[family], errors(theirs[1:], y[:-1]), errors(theirs, y), ours)
    row("A constant variance", "", "", "", errors((y**2).mean(), y))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=20)
    table_2(parser.parse_args().replications)
    tables_5_and_6()
