"""Compiles several kernels side by side, each once, by way of the disk cache.

numba compiles one function at a time in a process, so the helpers are processes of their own. They
are only a speed-up: whatever they leave undone, the caller does.
"""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext, suppress
from importlib import import_module
from threading import RLock
from typing import Any, NamedTuple

from filelock import Timeout
from numba import types

from bayes_msgarch.compiler import cache
from bayes_msgarch.compiler.forking import wait_before_forking
from bayes_msgarch.compiler.jit import INTERPRETED
from bayes_msgarch.compiler.primitives import ACCELERATED, is_on_disk

_MOST_HELPERS = 3
_JOBS_A_PROCESS = 3  # fewer are done before a helper has started
_HELPER = f"import {__name__} as module; module.help_out()"

KEEPS_CODE = ACCELERATED and cache.cache_folder() is not None
"""Whether what is compiled now will serve other processes."""

PREPARING = RLock()
"""Held while a model's code is made ready. Threads wait for its result rather than repeat it."""


wait_before_forking(PREPARING)


class Job(NamedTuple):
    """A compiled function and its arguments' types.

    The function is ``source.part``, where a string names a module, or ``source()`` with no `part`:
    something that pickles. A type is a dtype's name with an array's rank, or None for a scalar.
    """

    source: Any
    part: str
    types: tuple[tuple[str, int | None], ...]

    @classmethod
    def of(cls, source: Any, part: str, types: str) -> "Job":
        """Take the types in short: "i f2" is an integer, and then a matrix of floats."""
        names = {"f": "float64", "i": "int64", "b": "boolean"}
        return cls(
            source, part, tuple((names[t[0]], int(t[1:]) if t[1:] else None) for t in types.split())
        )

    @property
    def function(self) -> Any:
        """numba's dispatcher."""
        source: Any = import_module(self.source) if isinstance(self.source, str) else self.source
        return getattr(source, self.part) if self.part else source()

    @property
    def signature(self) -> tuple[Any, ...]:
        """numba's types."""
        scalars = ((getattr(types, name), ndim) for name, ndim in self.types)
        return tuple(one if ndim is None else types.Array(one, ndim, "C") for one, ndim in scalars)

    @property
    def at_hand(self) -> bool:
        """Whether it is compiled, in memory or on disk."""
        function, signature = self.function, self.signature
        return INTERPRETED or signature in function.signatures or is_on_disk(function, signature)

    def compiled(self, wait: bool = True) -> tuple[Any, tuple[Any, ...]]:
        """Load or compile the function, and return it with the signature.

        Two compilations may round differently. With one at a time, all processes run the same code.
        """
        function, signature = self.function, self.signature
        if signature not in function.signatures:
            with cache.lock(function.key, wait) if KEEPS_CODE else nullcontext():
                function.compile(signature)
        return function, signature


def missing(jobs: Sequence[Job]) -> list[Job]:
    """Return the jobs that are neither in memory nor on disk."""
    return [job for job in jobs if not job.at_hand]


def _do_free(jobs: Sequence[Job]) -> None:
    for job in jobs:
        with suppress(Timeout):
            if not job.at_hand:
                job.compiled(wait=False)


def help_out() -> None:
    """Do those jobs on the standard input that no other process has taken."""
    _do_free(pickle.load(sys.stdin.buffer))


def compile_all(jobs: Sequence[Job], cores: int) -> None:
    """Compile all the jobs, on up to so many processors."""
    count = min(cores - 1, len(jobs) // _JOBS_A_PROCESS - 1, _MOST_HELPERS)
    if not KEEPS_CODE or getattr(sys, "frozen", False):
        count = 0
    with ExitStack() as stack:
        for _ in range(count):
            with suppress(OSError, pickle.PicklingError, RecursionError):
                _start_helper(jobs, stack)
        _do_free(jobs)
        for job in jobs:
            job.compiled()


def _start_helper(jobs: Sequence[Job], stack: ExitStack) -> None:
    with tempfile.TemporaryFile() as message:
        pickle.dump(jobs, message)
        message.seek(0)
        helper = subprocess.Popen(
            [sys.executable, "-c", _HELPER], stdin=message, stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL, env=cache.same_cache(),
        )  # fmt: skip
    stack.callback(helper.wait)
    stack.callback(helper.kill)
