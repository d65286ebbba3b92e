"""Decides whether this process may use the accelerator.

The accelerator relies on private parts of numba and PyTensor, and a wrong assumption about them
could corrupt memory. So `fast.self_check` tries it out first, in a process of its own, where a
crash does no harm. The verdict is kept in the cache, for each set of library versions.
"""

import os
import platform
import signal
import subprocess
import sys
from importlib import import_module
from importlib.metadata import version

import numba

from bayes_msgarch.compiler import cache
from bayes_msgarch.compiler.digests import digest, module_digest
from bayes_msgarch.errors import warn

SWITCH = "BAYES_MSGARCH_PLAIN"

on_trial = False
"""True in the process that runs the self-check, which must use the accelerator unchecked."""

NO_VERDICT = 75
"""The self-check's exit status when the machine let it down, as a full disk does."""

_SELF_CHECK = "bayes_msgarch.compiler.fast.self_check"
_LIBRARIES = ("numba", "llvmlite", "pytensor", "numpy")
_MOST_SECONDS = 600


def _self_check() -> str:
    """Return what failed, or nothing. Raise OSError if the check could not reach a verdict."""
    if getattr(sys, "frozen", False) or not sys.executable:
        raise OSError("there is no Python to run it")
    script = (
        f"import {__name__} as choice; choice.on_trial = True; "
        f"import {_SELF_CHECK} as check; check.main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=cache.same_cache(),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_MOST_SECONDS,
    )
    if done.returncode == 0:
        return ""
    if -done.returncode in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGKILL", None)):
        raise OSError("it was stopped from outside")
    if done.returncode == NO_VERDICT:
        raise OSError(done.stderr.strip().splitlines()[-1])
    if done.returncode == 1 and done.stderr.strip():  # the end of a traceback
        return done.stderr.strip().splitlines()[-1]
    return f"it crashed, with exit status {done.returncode}"


def _doubt() -> str:
    """Return any reason not to trust the accelerator here."""
    versions = [version(name) for name in _LIBRARIES]
    key = digest(versions, sys.version, platform.machine(), module_digest(_SELF_CHECK))
    try:
        if failure := cache.kept(key, _self_check):
            return failure
        import_module("bayes_msgarch.compiler.fast.primitives")
    except Exception as error:  # whatever it is, the plain path does without
        return f"{type(error).__name__}: {error}"
    return ""


def accelerated() -> bool:
    """Say whether to use the accelerator. Give notice if that was wanted and cannot be."""
    if on_trial:
        return True
    if os.environ.get(SWITCH, "") not in ("", "0") or numba.config.DISABLE_JIT:
        return False
    if doubt := _doubt():
        versions = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
        warn(
            f"bayes-msgarch's accelerator failed its self-check with {versions} ({doubt}). The "
            "plain path is used instead: it computes the same things, more slowly. Set the "
            f"environment variable {SWITCH}=1 to choose that path without this notice.",
            RuntimeWarning,
        )
    return not doubt
