"""`MSDCC` against other models of several assets, on days that none of them was fitted to.

Every model is estimated by maximum likelihood on 2,500 days, and forecasts the next 1,000: the
density of all the returns, and the one-day and ten-day risk of two books.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayes_msgarch as bm
from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.portfolio.replay import simulated_returns
from bayes_msgarch.results.assessment.scoring import risk_losses
from benchmarks.common import header, row
from benchmarks.forecasts.markets import TEST, WINDOW, per_euro, stock
from benchmarks.forecasts.out_of_sample import tested

LEVEL, HORIZONS, PATHS = 0.025, (1, 10), 2000
OURS, ALONE = "MSDCC", "The book's own returns"
TWENTY = "AAPL AMD BAC BBY CVX GE HD JNJ JPM KO LLY MRK MSFT PEP PFE PG RRC UNH WMT XOM"
PANELS = {  # the last year, and the assets
    "2 stocks": (2018, stock, "KO PEP"),
    "3 stocks": (2022, stock, "JPM MSFT XOM"),
    "5 stocks": (2014, stock, "BAC GE HD MRK WMT"),
    "10 stocks": (2020, stock, "AAPL BBY CVX JNJ JPM KO LLY PG UNH XOM"),
    "20 stocks": (2016, stock, TWENTY),
    "2 rates": (2015, per_euro, "NOK SEK"),
    "4 rates": (2025, per_euro, "USD JPY GBP CAD"),
    "8 rates": (2020, per_euro, "USD JPY GBP AUD CAD NOK PLN ZAR"),
}


def returns_of(panel):
    """Its last percent log returns."""
    year, read, names = PANELS[panel]
    prices = pd.DataFrame({name: read(name) for name in names.split()}).dropna().loc[: str(year)]
    return Quote("percent").noted_on_each(100 * np.log(prices).diff().iloc[-WINDOW - TEST :])


def books(count):
    """Weights whose sizes sum to 1. The second book is long and short by turns."""
    return {"equal": np.full(count, 1 / count), "long-short": np.resize([1, -1], count) / count}


def gain(returns, weights):
    """A book's percent gain, from (..., step, asset) returns."""
    return 100 * np.expm1(returns.sum(axis=-2) / 100) @ weights


def of_ours(y, regimes):
    """Return the later days' log densities, and a function that yields each period's paths."""
    fit = bm.MSDCC(regimes=regimes).estimate(y[:WINDOW], progressbar=False, cores=1).extend(y)

    def paths(horizon):
        found = simulated_returns(fit._parts, WINDOW, horizon, np.random.default_rng(1), PATHS)
        return (own for _, own in found)

    return fit.log_density()[WINDOW:].to_numpy(), paths


def _shocks(covariance, nu, rng):
    """Draw (path, asset) Student-t values with this covariance."""
    z = rng.multivariate_normal(np.zeros(len(covariance)), covariance, PATHS, method="cholesky")
    return z * np.sqrt((nu - 2) / rng.chisquare(nu, (PATHS, 1)))


def of_pymgarch(y, kind):
    """Likewise for a DCC or ADCC with Student-t errors, on GJR margins."""
    import pymgarch

    margins = pymgarch.UnivariateSpec(o=1, dist="t")
    fit = getattr(pymgarch, kind)(dist="t").fit(y[:WINDOW], marginals=margins, compute_se=False)
    whole, nu = fit.filter(y), fit.psi[fit.psi_names.index("nu")]
    mean = np.array([fit.mset.mean_offset(i) for i in range(y.shape[1])])
    covariances = np.asarray(whole.conditional_covariances)

    def paths(horizon):
        rng = np.random.default_rng(1)
        for day in range(WINDOW, len(y), horizon):
            if horizon == 1:
                yield (mean + _shocks(covariances[day], nu, rng))[:, None]
            else:
                yield (
                    fit.filter(y[:day]).simulate(horizon, PATHS, seed=day)["returns"].swapaxes(0, 1)
                )

    return np.asarray(whole.llt)[WINDOW:], paths


def of_smoothing(y):
    """Likewise for an exponentially weighted covariance, with Student-t errors and no mean.

    Its decay and its degrees of freedom are the best of a grid on the first days.
    """
    values = y.to_numpy()

    def covariances(decay):
        found = [np.cov(values[:WINDOW].T)]
        for day in values[:-1]:
            found.append(decay * found[-1] + (1 - decay) * np.outer(day, day))
        return np.array(found)

    def densities(matrices, nu):
        count, shape = values.shape[1], matrices * (nu - 2) / nu
        form = np.einsum("ti,ti->t", values, np.linalg.solve(shape, values[..., None])[..., 0])
        peak = stats.multivariate_t(shape=np.eye(count), df=nu).logpdf(np.zeros(count))
        return peak - np.linalg.slogdet(shape)[1] / 2 - (nu + count) / 2 * np.log1p(form / nu)

    each = map(covariances, (0.94, 0.96, 0.97, 0.98, 0.99, 0.995))
    grid = [(matrices, nu) for matrices in each for nu in (4, 5, 6, 8, 12)]
    matrices, nu = max(grid, key=lambda pair: densities(*pair)[:WINDOW].sum())

    def paths(horizon):
        rng = np.random.default_rng(1)
        for day in range(WINDOW, len(y), horizon):
            yield np.stack([_shocks(matrices[day], nu, rng) for _ in range(horizon)], axis=1)

    return densities(matrices, nu)[WINDOW:], paths


MODELS = {
    OURS: partial(of_ours, regimes=2),
    "Our one regime": partial(of_ours, regimes=1),
    "pymgarch, DCC-t": partial(of_pymgarch, kind="DCC"),
    "pymgarch, ADCC-t": partial(of_pymgarch, kind="ADCC"),
    "Exponential weights": of_smoothing,
}


def _tail(gains):
    worst = np.sort(gains)[: int(LEVEL * len(gains))]
    return worst[-1], worst.mean()


def _alone(y, weights, horizon):
    """The risk by our default margin, fitted to the book's own daily returns."""
    own = Quote("percent", simple=True).noted_on(
        pd.Series(gain(y.values[:, None], weights), y.index)
    )
    options = {"test": TEST, "refit": TEST, "levels": LEVEL, "horizon": horizon, "method": "ml"}
    found = bm.backtest(bm.MSDCC().margins, own, random_seed=1, progressbar=False, **options)
    return found.forecasts.filter(like=f"[{LEVEL}]").to_numpy()


def scores(y, model):
    """Yield each score of each period, signed so that higher is better."""
    dates, weights = y.index[WINDOW:], books(y.shape[1])
    if model != ALONE:
        density, paths = MODELS[model](y)
        yield pd.DataFrame({"date": dates, "value": density, "score": "log score"})
    for horizon in HORIZONS:
        seen = y.to_numpy()[WINDOW:].reshape(-1, horizon, y.shape[1])
        if model == ALONE:
            tails = [_alone(y, w, horizon) for w in weights.values()]
        else:
            each = [[_tail(gain(own, w)) for w in weights.values()] for own in paths(horizon)]
            tails = np.swapaxes(each, 0, 1)
        for (book, w), (risk, shortfall) in zip(
            weights.items(), map(np.transpose, tails), strict=True
        ):
            loss = risk_losses(gain(seen, w), risk, shortfall, LEVEL)["es_score"]
            columns = {"date": dates[::horizon], "value": -loss, "hit": gain(seen, w) < risk}
            yield pd.DataFrame(columns).assign(score=f"{horizon} days, {book}")


def job(panel, model, folder):
    path = folder / f"{panel} - {model}.csv"
    if not path.exists():
        with warnings.catch_warnings(action="ignore"):
            pd.concat(scores(returns_of(panel), model)).to_csv(path, index=False)
    return pd.read_csv(path, parse_dates=["date"]).assign(panel=panel, model=model)


def report(days):
    table = days.pivot(index=["score", "panel", "date"], columns="model", values="value")
    leads = table.drop(columns=OURS).rsub(table[OURS], axis=0)[days["model"].unique()[1:]]
    totals = leads.loc["log score"].drop(columns=ALONE).groupby("panel").sum()
    header("Panel", *totals)
    for panel in days["panel"].unique():
        row(panel, *(f"{total:+.0f}" for total in totals.loc[panel]))
    row("All", *(tested(leads.loc["log score", name]) for name in totals))
    row("Panels won", *(totals > 0).sum())
    risks = days["score"].unique()[1:]
    print()
    header("Rival", *risks)
    for name in leads:
        row(name, *(tested(leads.loc[score, name]) for score in risks))
    print()
    header("Violations", *risks)
    for name, own in days.groupby("model", sort=False):
        row(name, *(f"{own[own['score'] == score]['hit'].mean():.2%}" for score in risks))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="keeps finished panels, so that a run resumes")
    parser.add_argument("--only", nargs="+", choices=PANELS, default=list(PANELS))
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    cases = [(panel, model) for panel in arguments.only for model in (*MODELS, ALONE)]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        work = partial(job, folder=arguments.folder)
        report(pd.concat(pool.map(work, *zip(*cases, strict=True)), ignore_index=True))
