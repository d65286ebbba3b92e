"""The daily routine, in Python and on the command line."""

import numpy as np
import pandas as pd
import pytest
from arch.data import sp500
from numpy.testing import assert_allclose
from support import GARCH

import bayes_msgarch as bm
from bayes_msgarch.cli import main

MODEL = bm.MSGARCH()
PRICES = sp500.load()["Adj Close"]["2017-09":"2018-07-10"]


@pytest.mark.filterwarnings("error::bayes_msgarch.DataWarning")
@pytest.mark.slow
def test_five_days_across_a_holiday_match_one_extend(fit, tmp_path, capsys):
    file, out = tmp_path / "prices.csv", tmp_path / "desk"
    PRICES[:-5].to_csv(file)
    first = MODEL.fix(bm.read_returns(file), fit.posterior.isel(draw=slice(5)))
    first.save(tmp_path / "fit.nc")
    flags = f"--out {out} --calendar XNYS --position -250000 --horizon 2 --paths 600".split()
    dates = []
    for day in range(-4, 1):
        PRICES[: day or None].to_csv(file)
        assert main(["update", str(out if dates else tmp_path), str(file), *flags]) == 0
        dates.append(pd.read_csv(out / "tomorrow.csv")["date"][0])
    assert dates == [f"2018-07-{day:02}" for day in (5, 6, 9, 10, 11)]
    assert "warning" not in capsys.readouterr().err

    whole, table = first.extend(bm.read_returns(file)), pd.read_csv(out / "tomorrow.csv")
    saved, future = bm.load(out / "fit.nc"), whole.forecast(1, paths=1)
    assert saved.y.equals(whole.y) and saved.volatility().equals(whole.volatility())
    risk = future.value_at_risk(table["level"], tail="upper").loc[1]
    assert_allclose(table["money_at_risk"], -250_000 * np.expm1(risk / 100))
    assert_allclose(table["regime_1"], future.regime_probabilities.loc[1, 1])

    before = {name: (out / name).read_bytes() for name in ("tomorrow.csv", "forecast.csv")}
    assert main(["update", str(out), str(file), *flags]) == 0
    assert "Nothing new" in capsys.readouterr().out
    assert before == {name: (out / name).read_bytes() for name in before}
    PRICES[:-1].to_csv(file)  # from the first fit, yesterday's file would lose a day
    assert main(["update", str(tmp_path), str(file), *flags]) == 1
    assert "--overwrite" in capsys.readouterr().err and bm.load(out / "fit.nc").y.equals(whole.y)


def test_it_says_what_happened_and_when_to_refit(fit, returns):
    part = MODEL.fix(returns[:1000], GARCH)
    today = bm.update(part, returns[:1003])
    assert_allclose(today.added["pit"], today.fit.pit()[1000:])
    assert not today.refit and "Added 3 days" in repr(today) and "no need to fit" in repr(today)
    assert "500 observations have been added" in bm.update(today.fit, returns).refit[0]
    crash = pd.Series([-3.0, -9, -20], returns.index[1003:1006])
    later = bm.update(today.fit, crash)
    assert "exceeded 3 times" in later.refit[0] and later.tomorrow["refit"].all()
    assert f"was exceeded at {crash.index[0]:%Y-%m-%d}" in repr(later)
    assert not bm.update(today.fit, crash, tail="upper").refit
    wild = pd.Series([9.0, -9] * 70, pd.bdate_range(returns.index[-1], periods=141)[1:])
    assert "moved the posterior too far" in bm.update(fit, wild).refit[0]
