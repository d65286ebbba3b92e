"""`update` when it is stopped, run twice at once, or past its calendar's end."""

import itertools
import os
import shutil
import sys
import threading

import exchange_calendars
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import GARCH

import bayes_msgarch as bm
from bayes_msgarch.cli import main, outputs
from bayes_msgarch.workflows import daily

PRICES = (100 * np.exp(bm.datasets.sp500()["2017"].cumsum() / 100)).rename("Close")
PRICES.iloc[-1] *= 0.9
WRITES = ("os.rename", "os.link", "os.symlink", "os.remove", "os.mkdir", "os.rmdir")


def update(folder, prices, *flags):
    file = folder.with_name(f"prices-{len(prices)}.csv")
    prices.to_csv(file)
    common = ["--out", folder, "--horizon", 2, "--paths", 600, *flags]
    return main(["update", *map(str, [folder, file, *common])])


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """A folder as yesterday's run left it. Its charts hold only their limits, to be quick."""

    def save_limits(figure, path):
        path.write_text(str(figure.axes[0].get_xlim()))
        plt.close(figure)

    monkeypatch.setattr(outputs, "save_chart", save_limits)
    (folder := tmp_path / "desk").mkdir()
    (folder / "notes.txt").write_text("mine")
    bm.MSGARCH().fix(100 * np.log(PRICES[:-3]).diff().dropna(), GARCH).save(folder / "fit.nc")
    assert update(folder, PRICES[:-2]) == 0
    return folder


def state(folder):
    files = {p.name: p.read_bytes() for p in folder.glob("[!.]*") if p.exists()}
    return files | {"fit.nc": len(bm.load(folder / "fit.nc").y)}


def stopped(folder, write, stop):
    """Update in a child process, and stop it at this write. Say whether it got that far."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] != 0
    count = itertools.count()

    def watch(event, given):
        writes = event in WRITES or (event == "open" and given[2] & (os.O_WRONLY | os.O_RDWR))
        if writes and "prices-" not in str(given[0]) and next(count) == write:
            stop()

    sys.addaudithook(watch)
    try:
        update(folder, PRICES)
    finally:
        os._exit(next(count) > write)


def kill():
    os._exit(9)


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("stop", "stride"), [(kill, 1), (interrupt, 4)])
def test_a_run_that_is_stopped_at_any_write_leaves_the_folder_old_or_new(
    stop, stride, desk, tmp_path, monkeypatch
):
    whole = shutil.copytree(desk, tmp_path / "whole")
    assert update(whole, PRICES) == 0
    old, new, seen = state(desk), state(whole), set()
    assert [name for name in old if old[name] == new[name]] == ["notes.txt"]
    last = pd.read_csv(whole / "history.csv").iloc[-3:]
    assert last["violation"].all() and (last["date"] == "2017-12-29").all()

    def write_outlook(result, arguments, x, report, out, since):
        """Write the same files as `whole` got, without drawing them a hundred times over."""
        for name in sorted(new.keys() & outputs.OUTLOOK_FILES):
            (out / name).write_bytes(new[name])

    monkeypatch.setattr(outputs, "outlook", write_outlook)
    for write in itertools.count(0, stride):
        folder = shutil.copytree(desk, tmp_path / str(write))
        if not stopped(folder, write, stop):
            break
        assert state(folder) in (old, new), write
        seen.add(state(folder) == new)
        assert update(folder, PRICES) == 0 and state(folder) == new
        assert {p.name for p in folder.iterdir() if not p.is_symlink()} == new.keys()
    assert write > 3 * len(new) and seen == {False, True}


def test_a_disk_without_links_gets_the_same_files(desk, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    whole = shutil.copytree(desk, tmp_path / "whole")
    assert update(whole, PRICES) == 0
    monkeypatch.setattr(os, "link", refuse)
    assert update(desk, PRICES) == 0 and state(desk) == state(whole)


def test_the_history_has_each_evenings_forecast_and_outlives_a_new_fit(desk):
    forecast = pd.read_csv(desk / "tomorrow.csv")
    assert update(desk, PRICES[:-1]) == 0
    bm.MSGARCH().fix(100 * np.log(PRICES[:-1]).diff().dropna(), GARCH).save(desk / "fit.nc")
    assert update(desk, PRICES) == 0
    history = pd.read_csv(desk / "history.csv", index_col="date", parse_dates=True)
    assert history.index.equals(PRICES.index[-3:].repeat(3))
    for name in ("level", "volatility", "value_at_risk", "expected_shortfall"):
        assert list(history[name][3:6]) == pytest.approx(list(forecast[name]))


def test_a_slow_run_cannot_undo_a_later_one(desk, monkeypatch):
    work, begun, later_done = daily.update, threading.Event(), threading.Event()

    def slowly(*given, **options):
        if not begun.is_set():
            begun.set()
            later_done.wait(3)
        return work(*given, **options)

    monkeypatch.setattr(daily, "update", slowly)
    (slow := threading.Thread(target=update, args=(desk, PRICES[:-1]))).start()
    begun.wait()
    assert update(desk, PRICES) == 0
    later_done.set()
    slow.join()
    assert bm.load(desk / "fit.nc").y.index[-1] == PRICES.index[-1]


def test_a_calendar_that_ends_costs_only_the_dates(desk, capsys):
    last = exchange_calendars.get_calendar("XSHG").bound_max()
    days = exchange_calendars.get_calendar("XSHG", last - pd.Timedelta(days=500), last).sessions
    prices = PRICES.set_axis(days[-len(PRICES) :].rename("date"))
    bm.MSGARCH().fix(100 * np.log(prices[:-1]).diff().dropna(), GARCH).save(desk / "fit.nc")
    assert update(desk, prices, "--calendar", "XSHG") == 0
    assert "XSHG is known only up to" in capsys.readouterr().err
    tomorrow, risk = (pd.read_csv(desk / name) for name in ("tomorrow.csv", "risk.csv"))
    assert tomorrow["value_at_risk"].equals(risk["value_at_risk"][:3])


@pytest.mark.slow
def test_select_and_then_update_with_no_weight_above_a_half(desk):
    y = bm.datasets.sp500()[-600:]
    selection = bm.select(y[:-3], draws=300, random_seed=1, progressbar=False)
    assert selection.weights.max() < 0.5
    expected = selection.extend(y).forecast(1).value_at_risk([0.01, 0.025, 0.05]).loc[1]
    assert list(bm.update(selection, y).tomorrow["value_at_risk"]) == pytest.approx(list(expected))
    selection.save(desk / "fit.nc")
    assert update(desk, y) == 0
    assert list(pd.read_csv(desk / "tomorrow.csv")["value_at_risk"]) == pytest.approx(
        list(expected)
    )
    assert [len(selection.forecast(2, paths=n).returns) for n in (1, 2, 3, 10)] == [1, 2, 3, 10]
