"""The HTML page."""

from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from support import GARCH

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
    assert len(links) == 4 and all(link.startswith("data:image/png;base64,") for link in links)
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
