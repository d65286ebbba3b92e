"""What the package imports, from where, and what it declares."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions

from support import ROOT

PRIVATE = re.compile(r"llvmlite|numba\.|pytensor\.link|arviz_stats\.(?!base$)|(?!__future__).*\b_")


def imports():
    for path in (ROOT / "bayes_msgarch").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = getattr(node, "module", None)
                yield from ((path, module or alias.name) for alias in node.names)


def test_every_imported_package_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + project["optional-dependencies"]["skfolio"]
    declared, owners = {re.match(r"[\w-]+", line)[0] for line in wanted}, packages_distributions()
    used = {name.split(".")[0] for _, name in imports()} - {
        *sys.stdlib_module_names,
        "bayes_msgarch",
    }
    assert {owners[name][0].lower().replace("_", "-") for name in used} <= declared


def test_private_parts_are_reached_from_the_accelerator_alone():
    outside = {
        (path.name, name)
        for path, name in imports()
        if PRIVATE.match(name) and path.parent.name != "fast"
    }
    assert outside == {("op.py", "pytensor.link.numba.dispatch")}  # the documented way to add an Op


def test_no_folder_is_crowded():
    for top in ("bayes_msgarch", "benchmarks"):
        for folder in {path.parent for path in (ROOT / top).rglob("*.py")}:
            assert len(list(folder.glob("[!_]*.py"))) <= 16, folder
