"""The processors and the time that a fit may use, and whether it shows its progress."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from bayes_msgarch import checks
from bayes_msgarch.compiler.forking import wait_before_forking
from bayes_msgarch.inference.deadline import NEVER, Deadline

_BLAS_LOCK = Lock()
wait_before_forking(_BLAS_LOCK)
_BLAS_LIMITS: list[Any] = []


class Resources(NamedTuple):
    """What a fit is allowed. No result depends on it, unless the deadline is reached."""

    cores: int = 1
    progressbar: bool = False
    deadline: Deadline = NEVER

    @classmethod
    def of(cls, cores: int | None, progressbar: bool = False) -> "Resources":
        """Check a user's `cores`, of which None means all."""
        count = available_cores() if cores is None else checks.count("cores", cores)
        return cls(count, progressbar)


QUIETLY = Resources()
"""One core, and nothing shown."""


@cache
def _libraries() -> ThreadpoolController:
    """Those of NumPy and SciPy, which are loaded by now. Finding them takes milliseconds."""
    return ThreadpoolController()


def _let_other_threads_set_limits() -> None:
    """threadpoolctl ignores them until the last thread to set a limit leaves a `with` block."""
    with _libraries().limit(limits=None):
        pass


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread until the last of any simultaneous users is done.

    Its other threads would only spin on these small matrices, and take cores from the chains.
    Their number also changes the rounding, and so the draws.
    """
    with _BLAS_LOCK:
        _BLAS_LIMITS.append(_libraries().limit(limits=1, user_api="blas"))
        _let_other_threads_set_limits()
    try:
        yield
    finally:
        with _BLAS_LOCK:
            _BLAS_LIMITS.pop().restore_original_limits()
            _let_other_threads_set_limits()


def available_cores() -> int:
    """Return how many processors this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
