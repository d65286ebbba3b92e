"""Whether nutpie and PyMC's NUTS give the default sampler's posterior, on real series.

The series ship with `arch` and statsmodels.
"""

import argparse
from importlib import import_module

import numpy as np
from statsmodels.datasets import macrodata

import bayes_msgarch as bm
from benchmarks.common import furthest_mean, header, row, timed_fit


def returns(name, column):
    """Percent log changes of one of `arch`'s series."""
    prices = import_module(f"arch.data.{name}").load()[column].dropna()
    return 100 * np.log(prices).diff().dropna()


def cases():
    """A model of each family, with the name of a series and that series."""
    nasdaq = returns("nasdaq", "Adj Close")
    growth = 100 * np.log(macrodata.load().data[["realgdp", "realcons"]]).diff().dropna()
    gdp, consumption = growth.to_numpy().T
    return {
        "MSGARCH": (bm.MSGARCH(), "Nasdaq, last 1,500 days", nasdaq[-1500:]),
        "MSPGARCH": (bm.MSPGARCH(), "Nasdaq, last 300 days", nasdaq[-300:]),
        "MSCGARCH": (bm.MSCGARCH(), "S&P 500, last 1,000 days", bm.datasets.sp500()[-1000:]),
        "MSNMGARCH": (bm.MSNMGARCH(), "WTI, last 1,000 days", bm.datasets.wti()[-1000:]),
        "MPARARCH": (bm.MPARARCH(period=4), "US consumption growth, 202 quarters", consumption),
        "DMSAR": (bm.DMSAR(), "US GDP growth, 202 quarters", gdp),
    }


def main(families):
    """The furthest of the parameters' posterior means is in Monte Carlo errors."""
    names = "Parameters", "Furthest mean", "Worst R-hat", "Least ESS", "Converged"
    header("Model", "Series", "Sampler", *names)
    for family, (model, name, y) in cases().items():
        if families and family not in families:
            continue
        default = timed_fit(model, y)[0]
        assert default.converged, default
        for sampler in ("nutpie", "pymc") if family == "MSGARCH" else ("nutpie",):
            fit = timed_fit(model, y, sampler=sampler)[0]
            checks = fit._draws.diagnosis
            gap, verdict = f"{furthest_mean(fit, default):.1f}", "yes" if fit.converged else "no"
            mixing = f"{checks.r_hat.max():.3f}", f"{checks.ess.min():,.0f}"
            row(family, name, sampler, len(checks.table), gap, *mixing, verdict)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help="by default, all")
    main(parser.parse_args().families)
