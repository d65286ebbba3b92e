"""PyTensor's numba back end and its disk cache."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import pytensor

from bayes_msgarch.compiler import cache


def _import_cache() -> Any:
    """Import PyTensor's cache module, and switch the cache off if its folder cannot be written."""
    name, config = "pytensor.link.numba.cache", pytensor.config
    if cache.WRITABLE:
        return import_module(name)
    config.numba__cache = False
    setting, base = config._config_var_dict["base_compiledir"], config.base_compiledir
    with tempfile.TemporaryDirectory() as folder:  # the import insists on making its folder
        setting.val = Path(folder)
        try:
            return import_module(name)
        finally:
            setting.val = base


_CACHE = _import_cache()


@contextmanager
def operations_kept_by(keep: Callable[[Any, str], None]) -> Iterator[None]:
    """Have ``keep(function, key)`` cache each operation that is compiled, in PyTensor's place.

    PyTensor's own files have no checksum. Its cache cannot just be switched off, since fused
    operations then fail to compile.
    """
    from pytensor.link.numba.dispatch import basic

    original = basic.numba_njit

    def njit(*given: Any, cache: bool = False, **options: Any) -> Any:
        function = original(*given, **options)
        if cache and given and (key := _CACHE.CACHED_SRC_FUNCTIONS.get(given[0])):
            keep(function, key)
        return function

    basic.numba_njit = njit
    try:
        with pytensor.config.change_flags(numba__cache=True):
            yield
    finally:
        basic.numba_njit = original


def numba_body(function: Any) -> Callable[..., Any]:
    """Return the Python function, ready for numba, behind a function compiled in NUMBA mode."""
    from pytensor.link.numba.dispatch import numba_funcify

    return numba_funcify(function.maker.fgraph).py_func
