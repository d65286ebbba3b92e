"""How often each test rejects a true model at 5%."""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bayes_msgarch as bm
from bayes_msgarch.results.assessment import scoring
from bayes_msgarch.workflows.backtest.comparison import ranking
from benchmarks.common import header, row

MODEL = bm.MSGARCH(variance="gjr", innovations="t", shared=("nu",))
PARAMS = {
    "mu": 0.03, "omega": [0.02, 0.2], "alpha": [0.02, 0.03], "gamma": [0.1, 0.15],
    "beta": [0.88, 0.85], "nu": 8, "transition": [[0.995, 0.005], [0.01, 0.99]],
}  # fmt: skip
STEPS = 1000


def rejections(seed, estimated):
    """Return whether each test rejects, on one simulated series."""
    y, rng = MODEL.simulate(PARAMS, STEPS, seed)["y"].to_numpy(), np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore"):
        fit = MODEL.estimate(y, starts=2, progressbar=False) if estimated else MODEL.fix(y, PARAMS)
    found = (fit.diagnostics()["p_value"] < 0.05).to_dict()
    if estimated:
        return found
    pit = fit.pit().to_numpy()
    found["du_escanciano"] = scoring.shortfall_test(pit, 0.025)["du_escanciano_p"] < 0.05
    found["not green"] = (
        scoring.traffic_light(np.sum(pit[-250:] < 0.01), 250, 0.01)["zone"] != "green"
    )
    # Three forecasts of the variance with independent, persistent errors of one size.
    errors = np.repeat(rng.normal(0, 0.3, (3, STEPS // 5)), 5, axis=1)
    losses = scoring.qlike(y - PARAMS["mu"], fit.volatility().to_numpy() ** 2 * np.exp(errors))
    table = ranking(pd.DataFrame(losses.T), rng)
    found["diebold_mariano"] = ranking(pd.DataFrame(losses[:2].T), rng)["dm_p"].iloc[1] < 0.05
    return found | {"confidence set": table["mcs_p"].min() < 0.05}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=500)
    parser.add_argument("--estimated", type=int, default=100, help="series that are also estimated")
    arguments = parser.parse_args()
    true, fitted = (
        pd.DataFrame(Parallel(-1)(delayed(rejections)(seed, own) for seed in range(count))).mean()
        for own, count in ((False, arguments.series), (True, arguments.estimated))
    )
    header("Test", "True parameters", "Estimated")
    for name, rate in true.items():
        row(name, f"{rate:.1%}", f"{fitted[name]:.0%}" if name in fitted else "")
