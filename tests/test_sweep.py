"""Each kind of result through each workflow, in Python and by command.

A cell gives sane figures, or the refusal that `REFUSALS` expects of it. To add a feature, add a
case to `CASES`, or a function to `WORKFLOWS`.
"""

import json
import re
import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from support import GARCH, QUIET

import bayes_msgarch as bm
from bayes_msgarch.cli import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

LENGTH, NEW, HORIZON = 400, 3, 4
SAMPLING = {"draws": 200, "tune": 200, "cores": 1}
DAYS = pd.bdate_range("2021-01-04", periods=LENGTH + 20)
INDEXES = {
    "dated": DAYS,
    "undated": pd.RangeIndex(len(DAYS)),
    "intraday": DAYS[:60].repeat(7) + pd.to_timedelta(np.tile(np.arange(10, 17), 60), "h"),
}
COVARIATES = {
    "plain": {},
    "lagged": {"variance_x": "v", "mean_x": "v", "x_lag": 1},
    "known": {"variance_x": "v", "mean_x": "v"},
    "measured": {"measure": "m", "slow": True, "ma_lags": 1},
}


@dataclass(frozen=True)
class Case:
    kind: str
    covariates: str
    index: str

    def __str__(self):
        return f"{self.kind}-{self.covariates}-{self.index}"

    @cached_property
    def table(self):
        """Prices, and a covariate and a measure, which go on past them."""
        rng, index = np.random.default_rng(0), INDEXES[self.index]
        v = signal.lfilter([0.3], [1, -0.9], rng.normal(size=len(index)))
        made = bm.MSGARCH().simulate(GARCH, len(index), random_seed=3)
        y, m = made["y"].to_numpy(), made["variance"].to_numpy() ** 0.5 * rng.gamma(4, 0.2, len(v))
        table = pd.DataFrame({"Close": 100 * np.exp(y.cumsum() / 100), "v": v, "m": m}, index)
        return table.assign(Close=table["Close"].where(np.arange(len(index)) <= LENGTH + NEW))

    @cached_property
    def whole(self):
        return 100 * np.log(self.table["Close"]).diff().dropna()

    def x(self, rows=LENGTH):
        """The covariate for so many returns: with dates, all of it."""
        if self.covariates == "plain":
            return None
        return self.table[["v", "m"]].iloc[1 : 1 + rows] if self.index == "undated" else self.table

    @property
    def exogenous(self):
        return "mean_x" in COVARIATES[self.covariates]

    def ahead(self, steps):
        if not self.exogenous:
            return None
        rows = self.table[["v"]].iloc[1 + LENGTH : 1 + LENGTH + steps]
        return rows.reset_index(drop=True) if self.index == "undated" else rows

    @cached_property
    def model(self):
        options = COVARIATES[self.covariates]
        if self.kind != "pool":
            return bm.MSGARCH(2, **options)
        others = [bm.MSGARCH(1, mean="zero"), bm.MSGARCH(1, ar_lags=1), bm.MSGARCH(1)]
        return bm.Pool([bm.MSGARCH(1, priors={"beta": 0.8}, **options), *others])

    @cached_property
    def result(self):
        y, x, model = self.whole.iloc[:LENGTH], self.x(), self.model
        if self.kind == "pool":
            found = bm.select(y, model, x=x, **SAMPLING, **QUIET)
            assert len(found.fits) == 4
            return found
        if self.kind == "fixed":
            slopes = {"mean_coef": [0.01], "variance_coef": [[0.1], [0.2]]}
            terms = {"measure_coef": [0.05, 0.1], "slow_coef": [0.01, 0.02], "ma": 0.1}
            terms["slow_decay"] = [0.95, 0.9]
            return model.fix(
                y, GARCH | ({} if x is None else slopes if self.exogenous else terms), x=x
            )
        if self.kind == "estimate":
            return model.estimate(y, x=x, starts=3, **QUIET)
        return model.fit(y, x=x, max_thinning=1, **SAMPLING, **QUIET)

    @property
    def calendar(self):
        return None if self.index == "undated" else "24/5"

    def sane(self, figures, sign=1):
        """Within a multiple of the data's spread, and on the right side of zero."""
        sizes = sign * np.asarray(figures, float) / self.whole.std()
        assert sizes.size and ((sizes > 0.1) & (sizes < 40)).all(), sizes


# Fixed values meet every combination. The costlier kinds meet each index, with and without x.
CASES = [
    *(Case("fixed", *parts) for parts in product(COVARIATES, INDEXES)),
    Case("estimate", "plain", "undated"),
    Case("estimate", "plain", "intraday"),
    Case("estimate", "lagged", "dated"),
    Case("sampled", "plain", "dated"),
    Case("sampled", "lagged", "undated"),
    Case("sampled", "lagged", "intraday"),
    Case("sampled", "measured", "dated"),
    Case("pool", "measured", "undated"),
    Case("pool", "plain", "intraday"),
    Case("pool", "lagged", "undated"),
    Case("pool", "known", "dated"),
    Case("pool", "known", "undated"),
]


def printing(case):
    for text in (repr(case.result), case.result._repr_html_()):
        assert f"{LENGTH} observations" in text and not re.search(r"\bnan\b", text)
    case.sane(case.result.volatility())
    case.sane(case.result.value_at_risk(draws=50), -1)


def forecast(case):
    for x in (case.ahead(HORIZON), "last" if case.exogenous else None):
        future = case.result.forecast(HORIZON, x=x, paths=1000, calendar=case.calendar)
        case.sane(future.volatility())
        assert future.returns.shape == future.volatility_paths.shape == (1000, HORIZON)
        assert ("held at" in repr(future)) == isinstance(x, str)
    if case.index != "undated":
        assert future.dates.equals(case.table.index[LENGTH + 1 :][:HORIZON])
    future.plot("cumulative")


def risk(case):
    future = case.result.forecast(HORIZON, x=case.ahead(HORIZON), paths=2000, random_seed=0)
    for position in (100, -100):
        table = future.risk(position=position, unit="percent")
        case.sane(table[["value_at_risk", "expected_shortfall"]], -np.sign(position))
        case.sane(table[["money_at_risk", "money_shortfall"]], -1)
        assert (table["money_shortfall"] < table["money_at_risk"]).all()


def shock(case):
    calm, crash = (
        case.result.forecast(2, shock=size, x=case.ahead(3), paths=200).volatility()
        for size in (0.0, -6.0)
    )
    case.sane([calm, crash])
    assert crash[1] > calm[1]


def regime(case):
    case.sane(case.result.forecast(2, regime=1, x=case.ahead(2), paths=200).volatility())


def extend(case):
    longer = case.result.extend(case.whole, x=case.x(LENGTH + NEW), calendar=case.calendar)
    assert longer.y.equals(case.whole)
    assert_allclose(longer.volatility().iloc[:LENGTH], case.result.volatility())


def update(case):
    options = {"x": case.x(LENGTH + NEW), "calendar": case.calendar, "unit": "percent"}
    today = bm.update(case.result, case.whole, position=100, **options)
    assert f"Added {NEW} " in repr(today)
    case.sane(today.tomorrow[["value_at_risk", "money_shortfall"]], -1)
    before = case.result.forecast(1, x=case.ahead(1), paths=1).value_at_risk()[1]
    assert today.added["value_at_risk[0.01]"].iloc[0] == pytest.approx(before)


def backtest(case):
    how = {"method": "ml", "starts": 2} if case.kind in ("estimate", "fixed") else SAMPLING
    how = how | ({"max_thinning": 1} if case.kind == "sampled" else {})
    y, model = case.whole.iloc[:LENGTH], case.result.model
    found = bm.backtest(model, y, x=case.x(), test=20, refit=20, horizon=2, **how, **QUIET)
    case.sane(found.forecasts["volatility"])
    assert "10 of 10 2-day periods" in repr(found)


def compare(case):
    other = bm.MSGARCH(1).fit(case.result.y, **SAMPLING, **QUIET)
    table = bm.compare({"this": case.result, "plain": other}, progressbar=False)
    assert (table["elpd"] / LENGTH).between(-3, -0.5).all()


def report(case):
    options = {"x": case.ahead(HORIZON), "calendar": case.calendar, "unit": "percent"}
    case.result.report("report.html", horizon=HORIZON, position=1e6, **options)
    words = re.sub(r"<img.*?>", "", Path("report.html").read_text(encoding="utf-8"))
    assert "a loss of" in words and not re.search(r"\bnan\b", words)


def save_and_load(case):
    case.result.save("fit.nc")
    results = case.result, bm.load("fit.nc")
    assert repr(results[0]) == repr(results[1])
    first, second = (one.forecast(2, x=case.ahead(2), paths=50, random_seed=0) for one in results)
    assert first.returns.equals(second.returns)


class Refused(Exception):
    """A command ended with status 1."""


def command(case, *arguments):
    """Run it among the case's files: yesterday's and today's prices, and the saved result."""
    dated = case.index != "undated"
    case.table.iloc[: 1 + LENGTH].to_csv("old.csv", index=dated)
    case.table.iloc[: None if dated else 1 + LENGTH + NEW].to_csv("new.csv", index=dated)
    case.result.save("fit.nc")
    if main(list(map(str, arguments))):
        raise Refused


def outlook_flags(case):
    flags = ["--horizon", HORIZON, "--paths", 600, "--position", 100, "--unit", "percent"]
    flags += ["--calendar", case.calendar] if case.calendar else []
    return flags + (["--future-x", "last"] if case.exogenous else [])


def fitting_flags(case):
    """The model as flags, or a pool's candidates as files."""
    options = COVARIATES[case.covariates]
    flags = ["--quiet", *(part for n, v in SAMPLING.items() for part in (f"--{n}", v))]
    if case.kind != "pool":
        pairs = ((f"--{name}".replace("_", "-"), value) for name, value in options.items())
        return flags + [part for pair in pairs for part in pair if part is not True]
    for i, own in enumerate([options, {"mean": "zero"}, {"ar_lags": 1}, {"start": "sample"}]):
        lines = [f"{name} = {json.dumps(value)}" for name, value in own.items()]
        Path(f"{i}.toml").write_text("\n".join(["model = 'MSGARCH'", "regimes = 1", *lines]))
        flags += ["--candidate", f"{i}.toml"]
    return flags


def written_risk_is_sane(case):
    table = pd.read_csv("out/risk.csv")
    case.sane(table[["value_at_risk", "money_shortfall"]], -1)
    assert ("given" in table) == case.exogenous


def command_fit(case):
    name = "select" if case.kind == "pool" else "fit"
    flags = [*fitting_flags(case), *outlook_flags(case), "--out", "out"]
    command(case, name, "old.csv", *flags, *(["--max-thinning", 1] if name == "fit" else []))
    written_risk_is_sane(case)
    command(case, "update", "out", "new.csv", "--out", "out", *outlook_flags(case))
    assert len(bm.load("out/fit.nc").y) == LENGTH + NEW


def command_scenario(case):
    command(case, "forecast", "fit.nc", "--out", "out", "--shock", -4, *outlook_flags(case))
    assert "a return of -4" in pd.read_csv("out/risk.csv")["given"][0]
    case.sane(pd.read_csv("out/forecast.csv")["volatility"])


def command_update(case):
    flags = [*outlook_flags(case), "--report"]
    command(case, "update", "fit.nc", "new.csv", "--out", "out", *flags)
    written_risk_is_sane(case)
    case.sane(pd.read_csv("out/tomorrow.csv")["value_at_risk"], -1)
    assert_allclose(pd.read_csv("out/history.csv")["y"][::3], case.whole.iloc[LENGTH:])


def command_backtest(case):
    flags = [*fitting_flags(case), "--test", 10, "--refit", 10, "--out", "out"]
    flags += ["--max-thinning", 1] if case.kind == "sampled" else []
    command(case, "backtest", "old.csv", *flags)
    case.sane(pd.read_csv("out/backtest.csv")["volatility"])


def command_compare(case):
    bm.MSGARCH(1).fit(case.result.y, **SAMPLING, **QUIET).save("plain.nc")
    command(case, "compare", "fit.nc", "plain.nc", "--out", "out")
    assert (pd.read_csv("out/comparison.csv")["elpd"] / LENGTH).between(-3, -0.5).all()


WORKFLOWS = [
    printing, forecast, risk, shock, regime, extend, update, backtest, compare, report,
    save_and_load, command_fit, command_scenario, command_update, command_backtest, command_compare,
]  # fmt: skip
SAMPLED_ONLY = (command_fit, command_backtest)  # which start from no saved result
REFUSALS = [  # the case, the workflow, and the message
    ("pool-.*", "regime", "no regimes of its own"),
    ("pool-.*", ".*compare", "compare its backtest"),
    ("(estimate|fixed)-.*", ".*compare", "needs posterior draws"),
    (".*-known-undated", ".*update|command_fit", "only dates can show"),
]


def problem(case, workflow, capsys):
    """Say what is wrong with a cell; None if nothing is."""
    name = workflow.__name__
    matching = (m for c, w, m in REFUSALS if re.fullmatch(c, str(case)) and re.fullmatch(w, name))
    expected = next(matching, None)
    capsys.readouterr()
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            workflow(case)
    except (ValueError, TypeError, AttributeError, Refused) as error:
        message = str(error) + capsys.readouterr().err
        return None if expected and expected in message else f"{name}: refused: {message}"
    except Exception as error:
        return f"{name}: {error!r}"
    return expected and f"{name}: not refused"


@pytest.mark.parametrize("case", CASES, ids=str)
def test_every_workflow(case, tmp_path, monkeypatch, capsys):
    problems = []
    for workflow in WORKFLOWS:
        if workflow not in SAMPLED_ONLY or case.kind in ("sampled", "pool"):
            (tmp_path / workflow.__name__).mkdir()
            monkeypatch.chdir(tmp_path / workflow.__name__)
            problems.append(problem(case, workflow, capsys))
    assert not any(problems), "\n".join(filter(None, problems))
