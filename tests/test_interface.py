"""Every release's names, arguments and flags are kept, and the layout stays plain."""

import ast
import graphlib
import inspect
import json
import pydoc

import pytest
from interface import interface
from support import ROOT

import bayes_msgarch as bm

RELEASES = sorted((ROOT / "tests" / "data").glob("interface-*.json"))
PACKAGE = ROOT / "bayes_msgarch"
# What the releases took through `**`.
SAMPLER = ["draws", "tune", "chains", "target_accept", "max_thinning", "engine", "starts"]
PASSED_ON = {
    "backtest": SAMPLER,
    "fit_many": SAMPLER,
    "compare": ["min_observations", "k_threshold", "random_seed"],
    "plot_moments": ["lags", "period", "replicates", "keep_replicates", "random_seed"],
}


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_a_released_interface_is_kept(path):
    then, now = json.loads(path.read_text()), interface()
    assert len(then["names"]) > 150 and then["flags"].items() <= now["flags"].items()
    for name, old in then["names"].items():
        new = now["names"][name]
        assert (old is None) == (new is None), name
        if old is not None:
            named = [one for one in old if not one[1].startswith("VAR")]
            positional = [one for one in named if one[1] != "KEYWORD_ONLY"]
            assert new[: len(positional)] == positional and all(one in new for one in named), name
            assert all(one in old or one[2] is not None for one in new), name
            assert set(PASSED_ON.get(name.split(".")[-1], ())) <= {one[0] for one in new}


def test_no_public_argument_hides():
    found = interface()["names"].items()
    hiding = {name for name, own in found if any(one[1].startswith("VAR") for one in own or ())}
    assert hiding <= {"Prior", "FFBS", "GriddyGibbs"}  # which take PyMC's own


def test_help_shows_public_classes_alone():
    for kind in filter(inspect.isclass, (getattr(bm, name) for name in bm.__all__)):
        own = [base for base in kind.__mro__ if base.__module__.startswith("bayes_msgarch")]
        assert {base.__name__ for base in own} <= {*bm.__all__, "Law"}
    assert "value_at_risk(self" in pydoc.render_doc(bm.Fit, renderer=pydoc.plaintext)


def test_modules_import_each_other_in_no_cycle():
    files = {".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in PACKAGE.rglob("*.py")}
    files = {name.removesuffix(".__init__"): path for name, path in files.items()}
    needs = {name: set() for name in files if name != "bayes_msgarch"}
    for name, found in needs.items():
        for node in ast.walk(ast.parse(files[name].read_text())):
            for alias in node.names if isinstance(node, ast.ImportFrom) else ():
                whole = f"{node.module}.{alias.name}"
                found.add(whole if whole in files else node.module)
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) > len(needs)
    assert len(list(PACKAGE.glob("*.py"))) <= 5
