"""Tables 2, 5 and 6 of Alemohammad, Rezakhah and Alizadeh. Their first regime is the turbulent."""

import argparse

import numpy as np

import bayes_msgarch as bm
from benchmarks.common import header, row, timed_fit
from benchmarks.papers.replication import design, mean, replicate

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
# Each family's printed posterior means (Tables 5 and 4), then its RMSE / MAE.
TABLE_6 = {
    "S&P 500": {
        "MSCGARCH": (TABLE_5["MSCGARCH"][0], "0.902 / 0.723"),
        "MSGARCH": (TABLE_5["MSGARCH"][0], "1.169 / 0.904"),
    },
    "Dow Jones": {
        "MSCGARCH": (
            "3.150 .651 .094 .821 .306 .277 .658 .296 .203 .291 .092 .334 1.554 .756 .806 .941",
            "0.834 / 0.687",
        ),
        "MSGARCH": ("1.859 .504 .216 .498 .189 .242 .542 .899", "1.281 / 0.940"),
    },
}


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


def fitted(y):
    """Both families' fits of one window."""
    fits = {name: timed_fit(getattr(bm, name)(mean="zero"), y)[0] for name in TABLE_5}
    print(len(y), "returns. Converged:", {name: fit.converged for name, fit in fits.items()})
    return fits


def table_5(fits):
    """The S&P 500's posteriors."""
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


def table_6(windows, fits):
    """One-step errors in each window."""
    ahead = "Their values, seeing the day itself"
    header("Series", "Model", "Printed", ahead, "Their values", "Our posterior")
    for label, y in windows.items():
        for family, fit in fits[label].items():
            means, printed = TABLE_6[label][family]
            theirs = fit.model.fix(y, as_params(figures(means))).volatility() ** 2
            ours = errors(fit.volatility() ** 2, y)
            row(label, family, printed, errors(theirs[1:], y[:-1]), errors(theirs, y), ours)
        row(label, "A constant variance", "", "", "", errors((y**2).mean(), y))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=20, help="of Table 2; 0 skips it")
    parser.add_argument("--djia", help="a file of Dow Jones prices that covers 2009 and 2010")
    arguments = parser.parse_args()
    windows = {"S&P 500": bm.datasets.sp500()["2006-12-12":"2008-02-22"]}
    if arguments.djia:
        windows["Dow Jones"] = bm.read_returns(arguments.djia)["2009-10-07":"2010-12-14"]
    if arguments.replications:
        table_2(arguments.replications)
    fits = {label: fitted(y) for label, y in windows.items()}
    table_5(fits["S&P 500"])
    table_6(windows, fits)
