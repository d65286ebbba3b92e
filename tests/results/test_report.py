"""The HTML page."""

import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import BOOK, GARCH, assets, joint_fit

import bayes_msgarch as bm

HOSTILE = r'<script>alert("x")</script> & $\oops$ {{ 7 * 7 }}'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_the_page_stands_alone_and_has_the_fits_figures(tmp_path):
    fit = bm.MSGARCH().fix(bm.datasets.sp500()[-400:], GARCH)
    fit.report(tmp_path / "r.html", position=-1e6, calendar="XNYS", horizon=2)
    page, risk = Page(tmp_path / "r.html"), fit.forecast(1).risk(position=-1e6).iloc[0]
    links = [own[key] for _, own in page.tags for key in ("src", "href") if key in own]
    assert len(links) == 5 and all(link.startswith("data:image/png;base64,") for link in links)
    verdict = f"above {risk['value_at_risk']:.3g}%, a loss of {-risk['money_at_risk']:,.0f} or more"
    assert "For 2019-01-02" in page.text and verdict in page.text and "Regime 1, turb" in page.text
    assert not plt.get_fignums()


def test_a_users_text_stays_text(tmp_path):
    y = pd.Series(np.sin(np.arange(80.0) ** 2), [f"<b>{i}" for i in range(80)], name=HOSTILE)
    x = pd.DataFrame({HOSTILE: np.cos(range(80))})
    params = GARCH | {"transition_coef": [[[0], [1]], [[1], [0]]]}
    bm.MSGARCH(transition_x=HOSTILE).fix(y, params, x=x).report(tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert not {"script", "b"} & {tag for tag, _ in page.tags}
    assert page.text.count(HOSTILE) >= 4 and "future values of its covariates" in page.text


def assert_for_readers(page):
    words = page.text[page.text.index("As of") :]
    assert not re.findall(r"\w+_\w+|\w=|\w\[|Python|\bnan\b|\de\+\d", words)
    sections = [page.text.index(one) for one in ("Risk\n", "violations\n", "Stress", "The model\n")]
    assert sections == sorted(sections)


def test_the_change_the_record_and_the_scenarios_are_the_fits_own_figures(tmp_path):
    y, model = bm.datasets.sp500()[-400:], bm.MSGARCH(variance="gjr", min_duration=5)
    earlier = model.fix(y[:-5], GARCH | {"gamma": [0.05, 0.1]})
    fit = earlier.extend(y)
    fit.report(tmp_path / "r.html", position=2e6, since="2018-12-21", title="Desk")
    assert_for_readers(page := Page(tmp_path / "r.html"))

    def money(result, **scenario):
        return f"{result.forecast(1, **scenario).risk(0.01, 2e6)['money_at_risk'].item():,.0f}"

    hits = (y < fit.value_at_risk(0.01))[-250:].sum()
    assert (
        f"Since 2018-12-21 that value at risk has risen in size, from {money(earlier)}" in page.text
    )
    assert f"exceeded {hits} times, where 2.5" in page.text and "to 245 of these days" in page.text
    assert money(fit, shock=y.min()) in page.text and money(fit, regime=0) in page.text
    with pytest.raises(ValueError, match="since must be a day of the data"):
        fit.report(tmp_path / "r.html", since="2018-12-22")


def test_a_backtest_gives_the_record_and_money_prints_as_money(tmp_path):
    gains = (bm.datasets.sp500()[-400:] * 1e5).rename("Daily gain")
    fit = bm.MSGARCH().fix(gains, GARCH | {"mu": 5e3, "omega": [3e8, 6e9]})
    tested = bm.Backtest.from_forecasts(gains, {0.01: pd.Series(-1e5, gains.index)})
    fit.report(tmp_path / "r.html", backtest=tested)
    assert_for_readers(page := Page(tmp_path / "r.html"))
    assert f"exceeded {(gains[-250:] < -1e5).sum()} times" in page.text and "red zone" in page.text
    assert f"volatility is {fit.forecast(1).volatility()[1]:,.0f}," in page.text
    assert "e+" not in repr(fit) + repr(fit.forecast(2))
    with pytest.raises(ValueError, match="of this same series"):
        bm.MSGARCH().fix(gains / 1e5, GARCH).report(tmp_path / "r.html", backtest=tested)


@pytest.mark.slow
def test_a_books_page_has_its_forecasts_figures(tmp_path):
    book = {name: 1000 * size for name, size in BOOK.items()}
    earlier = joint_fit(assets(79))
    (fit := earlier.extend(assets(80))).report(tmp_path / "r.html", positions=book, horizon=2)
    assert_for_readers(page := Page(tmp_path / "r.html"))
    for one in (earlier, fit):
        future = one.forecast(2, random_seed=1)
        assert f"{future.risk(0.01, book)['money_at_risk'].iloc[1]:,.0f}" in page.text
    assert f"{future.contributions(0.025, book, step=1).iloc[0, 1]:,.0f}" in page.text
    assert "A falls 10%" in page.text and "C rises 10%" in page.text


def test_the_earlier_risk_of_a_seasonal_model_has_its_own_seasons(tmp_path):
    y, lags = bm.datasets.sp500()[-160:].to_numpy(), np.full((1, 5, 1), 0.2)
    params = {"mu": 0, "omega": [[0.5, 0.5, 0.5, 0.5, 3]], "alpha": lags, "beta": lags}
    bm.MSPGARCH(1, period=5).fix(y, params).report(tmp_path / "r.html")
    then = bm.MSPGARCH(1, period=5).fix(y[:-1], params).forecast(10, random_seed=1)
    assert f"{then.value_at_risk(cumulative=True)[10]:.3g}" in Page(tmp_path / "r.html").text
