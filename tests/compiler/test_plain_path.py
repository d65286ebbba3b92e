"""When the plain path is taken, what is said of it, and that it gives the right numbers."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import EXAMPLES, GARCH, QUIET, ROOT, example, simulated, terms

import bayes_msgarch as bm
from bayes_msgarch.compiler.choice import SWITCH
from bayes_msgarch.compiler.primitives import ACCELERATED
from bayes_msgarch.inference.posterior.modes import valid_guess
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.preparation import data_for

REPORT = """
import json, sys
from bayes_msgarch.compiler.primitives import ACCELERATED
private = [name for name in sys.modules if name.startswith("bayes_msgarch.compiler.fast")]
print(json.dumps({"accelerated": ACCELERATED, "private": private, **globals().get("found", {})}))
"""
ESTIMATE = """
import bayes_msgarch as bm
estimate = bm.MSGARCH(1, "constant").estimate(bm.datasets.sp500()[:200], starts=2)
found = {"mu": estimate.params["mu"].item(), "height": estimate.log_likelihood}
"""
# As a later numba might: it passes an array's number of entries and their size the other way round.
SWAPPED_FIELDS = """
from numba.core.datamodel import models
original = models.StructModel.__init__
def swapped(self, manager, kind, members):
    if isinstance(self, models.ArrayModel):
        members[2], members[3] = members[3], members[2]
    original(self, manager, kind, members)
models.StructModel.__init__ = swapped
"""
RENAMED_CLASS = "import numba.core.caching\ndel numba.core.caching.NullCache"
CRASH = """
import os, llvmlite.ir
llvmlite.ir.IRBuilder.asm = lambda *_: os.abort()
"""
NO_TEMPORARY_FILES = """
import tempfile
def full(*_, **__):
    raise OSError(28, "No space left on device")
tempfile.NamedTemporaryFile = full
"""


def run(script, **environment):
    """Return what a new process finds, and its standard error."""
    inherited = {name: value for name, value in os.environ.items() if name != SWITCH}
    done = subprocess.run(
        [sys.executable, "-c", script + REPORT],
        env=inherited | environment,
        capture_output=True,
        text=True,
        cwd=ROOT / "tests",
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


def with_a_changed_numba(change, folder):
    """The environment of a process with an empty cache, which starts by running `change`."""
    (folder / "sitecustomize.py").write_text(change)
    return {"PYTHONPATH": str(folder), "PYTENSOR_FLAGS": f"base_compiledir={folder.as_posix()}"}


def assert_normal_estimate(found):
    y = bm.datasets.sp500()[:200]
    assert found["mu"] == pytest.approx(y.mean(), abs=1e-6)
    assert found["height"] == pytest.approx(stats.norm(y.mean(), y.std(ddof=0)).logpdf(y).sum())


@pytest.mark.plain
def test_the_path_is_the_one_that_was_asked_for():
    """So the accelerator's tests are never skipped in silence."""
    assert (os.environ.get(SWITCH) != "1") == ACCELERATED


def test_the_switch_loads_no_part_of_the_accelerator_and_says_nothing():
    found, said = run("import bayes_msgarch as bm; bm.MSGARCH(); bm.select", **{SWITCH: "1"})
    assert found == {"accelerated": False, "private": []} and not said


@pytest.mark.slow
def test_a_broken_assumption_gives_one_notice_and_right_results(tmp_path):
    environment = with_a_changed_numba(CRASH, tmp_path)
    found, said = run(ESTIMATE, **environment)
    assert not found["accelerated"] and not found["private"]
    assert said.count("failed its self-check") == 1 and "it crashed" in said and SWITCH in said
    assert_normal_estimate(found)

    # The verdict stands for these versions, so it is not reached again.
    (tmp_path / "sitecustomize.py").unlink()
    found, said = run("", **environment)
    assert not found["accelerated"] and "it crashed" in said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "named"),
    [(SWAPPED_FIELDS, "the layout of numba's arrays"), (RENAMED_CLASS, "NullCache")],
    ids=["a struct", "an import"],
)
def test_the_notice_names_what_failed(change, named, tmp_path):
    found, said = run("", **with_a_changed_numba(change, tmp_path))
    assert not found["accelerated"] and named in said


@pytest.mark.slow
def test_a_check_that_a_full_disk_stopped_is_made_again(tmp_path):
    environment = with_a_changed_numba(NO_TEMPORARY_FILES, tmp_path)
    found, said = run("", **environment)
    assert not found["accelerated"] and "No space left" in said
    (tmp_path / "sitecustomize.py").unlink()
    found, said = run("", **environment)
    assert found["accelerated"] and not said


def figures():
    """Something from each kernel: each family's likelihood, gradient, regimes and forecast."""
    found = {}
    models = {name: example(name) for name in EXAMPLES}
    models["collapsed"] = bm.MSPGARCH(depth=2), GARCH
    y = bm.datasets.sp500().to_numpy()[:40]
    for name, (model, params) in models.items():
        fit = model.fix(y, params)
        target = Target(model._spec, data_for(model._spec, y))
        value, gradient = target(valid_guess(target, np.random.default_rng(0)))
        fit.sample_regimes(2, random_seed=0)
        future = fit.forecast(3, paths=50, random_seed=0).summary()["volatility"]
        parts = terms(fit), fit.regime_probabilities(), fit.viterbi(), future, value, gradient
        found[name] = np.concatenate([np.ravel(part) for part in parts]).tolist()
    return found


@pytest.mark.slow
def test_kernels_run_as_ordinary_python_for_debugging():
    script = f"""
import sys; sys.path.insert(0, "compiler")
from test_plain_path import figures
{ESTIMATE}
found |= figures()
for sampler in ("nuts", "gibbs"):
    brief = dict(draws=5, tune=5, chains=1, random_seed=1, progressbar=False)
    fit = bm.MSGARCH(1, "arch").fit(bm.datasets.sp500()[:60], sampler=sampler, **brief)
    found[sampler] = fit.posterior["omega"].to_numpy().ravel().tolist()
"""
    found, said = run(script, NUMBA_DISABLE_JIT="1")
    assert not found["accelerated"] and "self-check" not in said and "RuntimeWarning" not in said
    assert_normal_estimate(found)
    assert len(set(found["nuts"])) > 1 and len(set(found["gibbs"])) > 1
    for name, expected in figures().items():
        assert_allclose(found[name], expected, rtol=1e-6, atol=1e-8, err_msg=name)


@pytest.mark.plain
def test_a_fit_through_to_a_forecast_finds_the_parameters():
    model, truth = bm.MSGARCH(1), {"mu": 0.05, "omega": 0.05, "alpha": 0.1, "beta": 0.85}
    y = simulated(model, truth, 2000)
    fit = model.fit(y, **QUIET)
    assert fit.converged
    for name, value in truth.items():
        assert abs(fit.params[name].item() - value) < 3.5 * fit.posterior[name].std()
    mu, omega, alpha, beta = (fit.posterior[name].to_numpy().ravel() for name in truth)
    h = np.full(len(mu), y.var())
    for value in y:
        h = omega + alpha * (value - mu) ** 2 + beta * h
    first = fit.forecast(5, random_seed=1).summary()["volatility"].iloc[0]
    assert first == pytest.approx(np.sqrt(h.mean() + mu.var()), rel=2e-3)
