"""Every public call has an example, and the examples run."""

import doctest
import inspect
import shutil
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from support import GARCH, QUIET, ROOT, package_series

import bayes_msgarch as bm

# The package or PyMC calls these methods; their classes' examples show how to write or use them.
HOOKS = (bm.VarianceLaw, bm.InnovationLaw, bm.FFBS, bm.GriddyGibbs)


def public_calls():
    found = {bm.datasets.sp500: "sp500", bm.datasets.wti: "wti"}
    for name in sorted(bm.__all__, key=lambda name: name not in ("Model", "Fit")):
        if callable(one := getattr(bm, name)):
            found[one] = name
        if inspect.isclass(one) and one not in HOOKS:
            for own, method in inspect.getmembers(one, inspect.isfunction):
                if not own.startswith("_") and method.__module__.startswith("bayes_msgarch"):
                    found.setdefault(method, f"{name}.{own}")
    return {name: one for one, name in found.items() if "." not in name or "structure" not in name}


CALLS = public_calls() | {"Model.structure": bm.Model.structure}


def example(name):
    parts = doctest.DocTestParser().get_examples(CALLS[name].__doc__ or "")
    return "".join(part.source for part in parts)


def test_every_public_call_has_an_example():
    assert len(CALLS) > 100 and not [name for name in CALLS if not example(name)]


def write_portfolio(path):
    returns = {"AAA": bm.datasets.sp500()[-801:], "BBB": package_series("nasdaq")[-801:]}
    prices = {name: 100 * np.exp(y.cumsum() / 100).rename("Close") for name, y in returns.items()}
    pd.concat(prices, names=["Ticker"]).to_csv(path)


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    """The names that the API page says an example may use."""
    y, model = bm.datasets.sp500()[-800:], bm.MSGARCH()
    fit = model.fit(y, **QUIET)
    write_portfolio(path := tmp_path_factory.mktemp("given") / "portfolio.csv")
    joint = bm.MSDCC().estimate(bm.read_panel(path), progressbar=False)
    return {
        "joint": joint, "book": {"AAA": 1e6, "BBB": -5e5},
        "bm": bm, "np": np, "pd": pd, "pm": pm, "pt": pt, "az": az, "warnings": warnings,
        "y": y, "model": model, "params": GARCH, "fit": fit, "future": fit.forecast(10),
        "result": bm.backtest(model, y, test=250, refit=250, method="ml", **QUIET),
        "selection": bm.select(y, [bm.MSGARCH(1), model], **QUIET),
    }  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_an_example_runs(name, given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices = (100 * np.exp(bm.datasets.sp500()[-801:].cumsum() / 100)).rename("Close")
    pd.DataFrame({"High": 1.01 * prices, "Low": 0.99 * prices, "Close": prices}).to_csv(
        "prices.csv"
    )
    write_portfolio("portfolio.csv")
    shutil.copy(ROOT / "models" / "designs" / "msgarch-example.toml", "model.toml")
    given["fit"].save("fit.nc")
    with warnings.catch_warnings(action="ignore"):
        exec(compile(example(name), name, "exec"), dict(given))
    assert CALLS[name].__name__ in example(name) or inspect.isclass(CALLS[name])
