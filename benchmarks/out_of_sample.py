"""One-step forecasts of the S&P 500's last 1,000 days: every family, and GARCH-t from `arch`.

Each model is estimated by maximum likelihood on the 2,500 days before, and again every 250 days.
"""

import warnings

import numpy as np
from arch import arch_model
from common import FAMILIES, GJR, header, row
from scipy import stats

import bayes_msgarch as bm
from bayes_msgarch.workflows.scoring import risk_tests, variance_scores

TEST, REFIT, WINDOW, LEVEL = 1000, 250, 2500, 0.01
MODELS = {family.__name__: family() for family in FAMILIES}
MODELS["MSGARCH, GJR-t"] = GJR


def report(name, y, mean, variance, risk, shortfall, log_score):
    tests, scores = risk_tests(y, risk, shortfall, LEVEL), variance_scores(y - mean, variance)
    figures = log_score.mean(), scores["qlike"], scores["rmse"], tests["es_score"]
    chances = tests["kupiec_p"], tests["christoffersen_p"], tests["dynamic_quantile_p"]
    row(name, *(f"{v:.3f}" for v in figures), tests["violations"], *(f"{p:.3f}" for p in chances))


def baseline(y):
    """The same forecasts from `arch`."""
    for first in range(len(y) - TEST, len(y), REFIT):
        part = y[first - WINDOW : first + REFIT]
        result = arch_model(part, dist="t").fit(last_obs=WINDOW, disp="off")
        variance = result.forecast(start=WINDOW - 1).variance.to_numpy()[:-1, 0]
        mean, nu = result.params["mu"], result.params["nu"]
        scale, t = np.sqrt(variance * (nu - 2) / nu), stats.t.ppf(LEVEL, nu)
        tail = -(nu + t**2) / (nu - 1) * stats.t.pdf(t, nu) / LEVEL
        logs = stats.t.logpdf(part[WINDOW:], nu, mean, scale)
        yield (
            part[WINDOW:],
            np.full(REFIT, mean),
            variance,
            mean + scale * t,
            mean + scale * tail,
            logs,
        )


if __name__ == "__main__":
    y = bm.datasets.sp500().to_numpy()
    header(
        "Model",
        "Log score",
        "QLIKE",
        "RMSE",
        "ES score",
        "Violations",
        "Kupiec p",
        "Christoffersen p",
        "DQ p",
    )
    report("GARCH-t, from arch", *map(np.concatenate, zip(*baseline(y), strict=True)))
    for name, model in MODELS.items():
        with warnings.catch_warnings(action="ignore"):
            days = bm.backtest(
                model, y, test=TEST, refit=REFIT, window=WINDOW, method="ml", starts=8,
                levels=LEVEL, random_seed=1, progressbar=False,
            ).forecasts  # fmt: skip
        days["variance"] = days["volatility"] ** 2
        names = ["y", "mean", "variance", f"value_at_risk[{LEVEL}]", f"expected_shortfall[{LEVEL}]"]
        name += "" if days["converged"].all() else " (not all converged)"
        report(name, *days[[*names, "log_score"]].to_numpy().T)
