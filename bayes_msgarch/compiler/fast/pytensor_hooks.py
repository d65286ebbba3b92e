"""PyTensor's numba back end and its disk cache."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pytensor
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs, toposort

_CONFIG = pytensor.config


def _import_cache() -> Any:
    """Import PyTensor's cache module, and switch the cache off if its folder cannot be written."""
    name, base = "pytensor.link.numba.cache", _CONFIG.base_compiledir
    with suppress(OSError):
        (base / "numba").mkdir(parents=True, exist_ok=True)
    if os.access(base / "numba", os.W_OK):
        return import_module(name)
    _CONFIG.numba__cache = False
    setting = _CONFIG._config_var_dict["base_compiledir"]
    with tempfile.TemporaryDirectory() as folder:  # the import insists on making its folder
        setting.val = Path(folder)
        try:
            return import_module(name)
        finally:
            setting.val = base


_CACHE = _import_cache()
_FOLDER = _CACHE.NUMBA_CACHE_PATH if _CONFIG.numba__cache else None


def cache_folder() -> Path | None:
    """Return where the cache is, if there is one."""
    return _FOLDER


def same_cache() -> dict[str, str]:
    """Return the environment variables that give another process this cache."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    return {"PYTENSOR_FLAGS": f'{flags},base_compiledir="{_CONFIG.base_compiledir.as_posix()}"'}


@contextmanager
def operations_kept_by(keep: Callable[[str, Any], Any]) -> Iterator[None]:
    """Have ``keep(key, function)`` cache each operation that is compiled, in PyTensor's place.

    PyTensor's own files have no checksum. Its cache cannot just be switched off, since fused
    operations then fail to compile.
    """
    from pytensor.link.numba.dispatch import basic

    original = basic.numba_njit

    def njit(*given: Any, cache: bool = False, **options: Any) -> Any:
        function = original(*given, **options)
        key = _CACHE.CACHED_SRC_FUNCTIONS.get(given[0]) if cache and given else None
        return function if key is None else keep(key, function)

    basic.numba_njit = njit
    try:
        with _CONFIG.change_flags(numba__cache=True):
            yield
    finally:
        basic.numba_njit = original


def in_double_precision() -> AbstractContextManager[Any]:
    """PyTensor's flags are the whole process's, so they are touched only where they must be."""
    return nullcontext() if _CONFIG.floatX == "float64" else _CONFIG.change_flags(floatX="float64")


def from_source(source: str, name: str, names: dict[str, Any]) -> Callable[..., Any]:
    """Return the function that some source defines, with `names` itself as its globals."""
    return _CACHE.compile_numba_function_src(source, name, names)


def register_op(op: type, implement: Callable[[Any, Any], tuple[Callable[..., Any], str]]) -> None:
    """Give an Op a numba form. ``implement(op, node)`` returns a function and its cache key."""
    from pytensor.link.numba.dispatch import basic

    @basic.register_funcify_and_cache_key(op)
    def funcify(op: Any, node: Any, **_: Any) -> tuple[Any, str]:
        function, key = implement(op, node)
        return basic.numba_njit(function), key


def numba_body(function: Any) -> Callable[..., Any]:
    """Return the Python function, ready for numba, behind a function compiled in NUMBA mode."""
    from pytensor.link.numba.dispatch import numba_funcify

    return numba_funcify(function.maker.fgraph).py_func


def _described(inputs: Sequence[Any], outputs: Sequence[Any]) -> Iterable[object]:
    number: dict[Any, int] = {}
    for variable in (*inputs, *graph_inputs(outputs)):
        number.setdefault(variable, len(number))
        data = variable.data if isinstance(variable, Constant) else None
        yield str(variable.type), data.tobytes() if isinstance(data, np.ndarray) else repr(data)
    for node in toposort(outputs):
        yield type(node.op).__qualname__, str(node.op), [number[one] for one in node.inputs]
        number |= {one: len(number) + i for i, one in enumerate(node.outputs)}
        if hasattr(node.op, "inner_outputs"):
            yield from _described(node.op.inner_inputs, node.op.inner_outputs)
    yield [number[one] for one in outputs]


def graph_digest(inputs: Sequence[Any], outputs: Sequence[Any]) -> str:
    """Hash a graph's operations, their wiring and its constants, inner graphs included."""
    return sha256(repr(list(_described(inputs, outputs))).encode()).hexdigest()
