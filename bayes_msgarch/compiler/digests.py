"""Hashes of this package's code, which are the keys of its cache.

Code is hashed as a syntax tree without docstrings, so comments and layout change no key.
"""

import ast
from collections.abc import Mapping
from functools import cache as memoised
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from bayes_msgarch.compiler import cache


class Module(NamedTuple):
    """The hash of a module's own code, and the names that it imports, anywhere in it."""

    code: str
    imports: frozenset[str]


def digest(*parts: object) -> str:
    """Hash the `repr` of some values."""
    return sha256(repr(parts).encode()).hexdigest()[:32]


class _WithoutDocstrings(ast.NodeTransformer):
    def visit_Expr(self, node: ast.Expr) -> ast.Expr | None:
        return None if isinstance(node.value, ast.Constant) else node


def parsed(source: bytes) -> Module:
    """Describe a module's source."""
    tree, imports = _WithoutDocstrings().visit(ast.parse(source)), set[str]()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            imports.update([str(node.module), *(f"{node.module}.{a.name}" for a in node.names)])
    return Module(digest(ast.dump(tree)), frozenset(imports))


def reached_from(name: str, modules: Mapping[str, Module]) -> dict[str, str]:
    """Return the code of a module, and of all that it imports from among these, however far."""
    found, waiting = dict[str, str](), [name]
    while waiting:
        if (name := waiting.pop()) in modules and name not in found:
            found[name] = modules[name].code
            waiting += modules[name].imports
    return dict(sorted(found.items()))


def _package() -> dict[str, Module]:
    """Describe every module but the root, which imports all the others for the user alone."""
    root, sources = Path(__file__).parents[1], {}
    for path in sorted(root.rglob("*.py")):
        name = ".".join(path.relative_to(root.parent).with_suffix("").parts)
        sources[name.removesuffix(".__init__")] = path.read_bytes()
    sources.pop(root.name, None)
    key = digest([(name, sha256(source).digest()) for name, source in sources.items()])
    return cache.kept(key, lambda: {name: parsed(source) for name, source in sources.items()})


_MODULES = _package()  # as they were when imported


@memoised
def module_digest(name: str) -> str:
    """Hash the code of one of the package's modules, and of those that it uses."""
    return digest(reached_from(name, _MODULES))


def package_digest() -> str:
    """Hash all of the package's code."""
    return digest([(name, module.code) for name, module in _MODULES.items()])
