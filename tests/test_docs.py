"""The manual, its examples and the notebooks."""

import json
import re
import runpy
import subprocess
import sys

import pytest
from support import ROOT

import bayes_msgarch as bm

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These compile models that no other test needs.
SLOW = ("README.md", "choosing.md", "extending.md", "measures.md", "portfolios.md", "pymc.md")
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*/*.ipynb"))


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.filterwarnings("error::bayes_msgarch.ConvergenceWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW))
        for page in filter(examples, PAGES)
    ],
)
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), names)
    assert names["bm"] is bm


def test_the_manual_builds_without_warnings_and_has_every_public_name(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "WARNING" not in done.stderr, done.stderr
    built = (tmp_path / "api" / "index.html").read_text()
    for name in [*bm.__all__, "Model.simulate", "Fit.loo", "Fit.save"]:
        assert f'id="bayes_msgarch.{name}"' in built
    assert "forward filtering and backward sampling" in built  # a method from another module
    assert re.search(r"draws, chains.{0,99}1000, 4", re.sub(r"<.*?>|\n", "", built))
    assert "<math" in built and ".. math::" not in built
    for path in NOTEBOOKS:
        page = tmp_path / path.relative_to(ROOT).with_suffix("")
        charts = re.findall(r'<img [^>]*src="(.*?)"', (page / "index.html").read_text())
        assert charts and all((page / chart).exists() for chart in charts)


def test_the_readmes_links_lead_somewhere():
    links = re.findall(r"\]\((?!http)([^)#]+)", PAGES[0].read_text())
    assert links and all((ROOT / link).exists() for link in links)


def assert_clean(notebook):
    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    charts = [output for output in outputs if "image/png" in output.get("data", {})]
    text = json.dumps([output for output in outputs if output not in charts])
    assert charts and not re.search(r"Warning|Traceback|/(tmp|home|root|Users)/|site-pack", text)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_saved_with_clean_outputs(path):
    assert_clean(json.loads(path.read_text()))


@pytest.mark.slow
def test_the_tutorial_runs():
    run = runpy.run_path(str(ROOT / "notebooks" / "run.py"))["run"]
    assert_clean(run(ROOT / "notebooks" / "tutorials" / "prices-to-forecast.ipynb"))
