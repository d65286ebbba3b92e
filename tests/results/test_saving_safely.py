"""Saving on a full disk, after a kill, from threads, and across a fork."""

import os
import subprocess
import sys

import pytest
from support import GARCH

import bayes_msgarch as bm

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it needs fork and resource limits")
FIT = f"""
import os, sys, threading, bayes_msgarch as bm
y = bm.datasets.sp500()
fit = bm.MSGARCH().fix(y, {GARCH})
"""


def run(script, folder):
    command = [sys.executable, "-c", FIT + script]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)


def test_a_full_disk_gives_one_line_and_leaves_nothing(tmp_path):
    bm.MSGARCH().fix(bm.datasets.sp500()[:-1], GARCH).save(tmp_path / "fit.nc")
    bm.datasets.sp500().to_csv(tmp_path / "y.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    script = """
import resource
from bayes_msgarch.cli import commands, main
sys.dont_write_bytecode = True  # Python would keep its own files, cut short
resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
try:
    fit.save("fit.nc")
except OSError as error:
    print(error)
sys.exit(main("update . y.csv --out .".split()))
"""
    done = run(script, tmp_path)
    assert done.returncode == 1 and "too large: 'fit.nc'" in done.stdout
    assert done.stderr.splitlines()[1].startswith("error: ") and done.stderr.count("\n") == 2
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_next_save_removes_what_a_kill_left(returns, tmp_path):
    run("os.fsync = lambda _: os._exit(9)\nfit.save('fit.nc')", tmp_path)
    assert len(list(tmp_path.glob(".*"))) == 1
    bm.MSGARCH().fix(returns, GARCH).save(tmp_path / "fit.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


@pytest.mark.slow
@pytest.mark.parametrize("attempt", range(5))
def test_first_saves_from_four_threads(attempt, tmp_path):
    script = """
from concurrent.futures import ThreadPoolExecutor
list(ThreadPoolExecutor(4).map(fit.save, ["a.nc", "b.nc", "c.nc", "c.nc"]))
"""
    done = run(script, tmp_path)
    assert done.returncode == 0, done.stderr
    assert [len(bm.load(path).y) for path in tmp_path.iterdir()] == [5030] * 3


@pytest.mark.slow
def test_a_fork_while_another_thread_prepares_a_fit(tmp_path):
    script = """
import signal, time
from bayes_msgarch.inference.posterior import target
preparing, prepare = threading.Event(), target.prepare
def slowly(*given):
    preparing.set()
    time.sleep(1)
    return prepare(*given)
target.prepare = slowly
def estimate():
    return bm.MSGARCH(1).estimate(y[:300], starts=1, progressbar=False)
threading.Thread(target=estimate).start()
preparing.wait()
if not (child := os.fork()):
    signal.alarm(120)
    os._exit(0 if estimate().converged else 1)
sys.exit(os.waitpid(child, 0)[1])
"""
    done = run(script, tmp_path)
    assert done.returncode == 0, done.stderr


def test_a_fit_that_could_not_be_saved_is_a_result_and_no_failure(returns, tmp_path, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(UserWarning, match="'a' could not be saved.*No space"):
        panel = bm.fit_many(bm.MSGARCH(1), {"a": returns}, method="ml", out=tmp_path)
    assert list(panel) == ["a"] and not panel.failures and not list(tmp_path.iterdir())
