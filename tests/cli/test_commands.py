"""The command line."""

import re
import subprocess
import sys

import pandas as pd
import pytest
from support import ROOT

import bayes_msgarch as bm
from bayes_msgarch.cli import main


def run(*arguments):
    return main([str(argument) for argument in arguments])


@pytest.mark.slow
def test_the_readmes_run_converges_and_shows_the_crises(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    command = re.search(r"uv run bayes-msgarch (.*?)\n```", (ROOT / "README.md").read_text(), re.S)
    assert run(*command[1].replace("\\", "").split(), "--out", tmp_path) == 0
    fit = bm.load(tmp_path / "fit.nc")
    turbulent = fit.regime_probabilities()[1]
    assert fit.converged and fit.y.equals(bm.datasets.sp500())
    assert turbulent["2008-10":"2008-11"].mean() > 0.9 and turbulent["2017"].mean() < 0.2
    assert "Regime 1, turbulent" in (tmp_path / "summary.txt").read_text()
    assert len([p for p in tmp_path.glob("*.png") if p.read_bytes().startswith(b"\x89PNG")]) == 5
    assert "Regime 1, turbulent" in (tmp_path / "report.html").read_text()
    capsys.readouterr()
    assert run("fit", "--out", tmp_path) == 1
    assert "--overwrite" in capsys.readouterr().err


def test_fit_forecast_and_compare(returns, tmp_path, capsys):
    returns[:400].to_csv(tmp_path / "y.csv")
    common = ("fit", tmp_path / "y.csv", "--draws", 50, "--quiet", "--out")
    assert run(*common, tmp_path / "two", "--model", ROOT / "models" / "msgarch.toml") == 0
    assert run(*common, tmp_path / "one", "--regimes", 1) == 0
    assert "warning: The draws are unreliable" in capsys.readouterr().err
    assert run("forecast", tmp_path / "two", "--horizon", 5, "--out", tmp_path / "next") == 0
    expected = bm.load(tmp_path / "two" / "fit.nc").forecast(5, random_seed=1).value_at_risk()
    table = pd.read_csv(tmp_path / "next" / "forecast.csv")
    assert list(table["value_at_risk"]) == pytest.approx(list(expected))
    assert tuple(table.loc[0, ["level", "tail"]]) == (0.01, "lower")
    assert run("forecast", tmp_path / "two", "--level", 0.99, "--tail", "upper") == 0
    assert "warning: level=0.99 is the probability of the upper tail" in capsys.readouterr().err
    assert run("compare", tmp_path / "one", tmp_path / "two" / "fit.nc", "--out", tmp_path) == 0
    assert pd.read_csv(tmp_path / "comparison.csv")["elpd"].is_monotonic_decreasing


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--variance", "figarch"], "variance must be one of"),
        (["absent.csv"], "absent.csv"),
        (["--level", "5"], "level must lie"),
        (["--column", "Close"], "none was given"),
    ],
)
def test_bad_input_gives_one_line(arguments, message, tmp_path, capsys):
    assert run("fit", *arguments, "--out", tmp_path / "out") == 1
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1 and not (tmp_path / "out").exists()


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "bayes_msgarch", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "forecast" in done.stdout
    assert not any(name in done.stderr for name in ("pymc", "pytensor", "pandas"))
