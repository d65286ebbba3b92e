import gc

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd
import pytest
from support import GARCH, QUIET, simulated

import bayes_msgarch as bm
from bayes_msgarch.compiler import jobs
from bayes_msgarch.compiler.primitives import ACCELERATED

collect_ignore = [] if ACCELERATED else ["compiler/fast"]
matplotlib.use("Agg")
jobs._MOST_HELPERS = 0  # the test workers already fill the processors
gc.set_threshold(50_000, 20, 100)  # compiling makes millions of objects that outlive a collection


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def returns():
    """1,500 business days from a two-regime GARCH."""
    dates = pd.bdate_range("2015-01-01", periods=1500, name="date")
    return pd.Series(simulated(bm.MSGARCH(), GARCH, len(dates), seed=3), dates, name="made up")


@pytest.fixture(scope="session")
def fit(returns):
    return bm.MSGARCH().fit(returns, **QUIET)
