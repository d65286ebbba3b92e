"""Runs independent jobs here or on an executor, surviving failures and interruptions."""

import os
import re
from collections.abc import Callable, Generator, Hashable, Mapping
from concurrent.futures import as_completed
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.errors import warn
from bayes_msgarch.inference.progress import progress


def root_seed(random_seed: checks.Seed) -> int | None:
    """Return one integer from which each job's own seed is made, wherever and whenever it runs."""
    return None if random_seed is None else int(np.random.default_rng(random_seed).integers(2**62))


def job_seed(root: int | None, key: Hashable) -> int | None:
    """Return the seed of the job with this key."""
    return None if root is None else int(fingerprint(root, str(key)), 16)


def fingerprint(*parts: Any) -> str:
    """Hash plain values, series and tables."""
    hasher = sha256()
    for part in parts:
        is_series = isinstance(part, pd.Series | pd.DataFrame)
        if isinstance(part, pd.Series):  # whose hash is the same in every time zone
            hasher.update(str(getattr(part.index, "tz", None)).encode())
        hasher.update(pd.util.hash_pandas_object(part).values if is_series else repr(part).encode())
    return hasher.hexdigest()[:16]


@dataclass(frozen=True)
class Store:
    """A folder of finished jobs.

    A file's name holds a fingerprint of all that the result depends on, so a changed job never
    finds, or overwrites, another's result.
    """

    folder: str | os.PathLike[str] | None
    fingerprints: Mapping[Any, str]
    suffix: str
    write: Callable[[Any, Path], None]
    read: Callable[[Path], Any]

    def path(self, key: Hashable) -> Path | None:
        """Return where a job's result goes."""
        name = re.sub(r"[^A-Za-z0-9]+", "-", str(key)).strip("-")[:40] or "job"
        file = f"{name}-{self.fingerprints[key]}{self.suffix}"
        return None if self.folder is None else Path(self.folder) / file

    def keep(self, key: Hashable, result: Any) -> None:
        """Write a result. If that fails, it is still a result."""
        try:
            if path := self.path(key):
                self.write(result, path)
        except Exception as error:
            warn(
                f"The result for {key!r} could not be saved, so another run will fit it again: "
                f"{error}",
                UserWarning,
            )


def _outcomes(
    jobs: Mapping[Hashable, Callable[[], Any]], executor: Any
) -> Generator[tuple[Hashable, Callable[[], Any]]]:
    """Yield each key with a function that returns the job's result, or raises its error."""
    if executor is None:
        yield from jobs.items()
        return
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    futures = {executor.submit(job): key for key, job in jobs.items()}
    try:
        yield from ((futures[future], future.result) for future in as_completed(futures))
    finally:
        for future in futures:
            future.cancel()


def cores_for(cores: int | None, executor: Any) -> int | None:
    """Return the cores for each job's chains. By default, under an executor, that is one."""
    return 1 if cores is None and executor is not None else cores


@dataclass(frozen=True)
class Runner:
    """Where jobs run, where their results are kept, and what one of them is called."""

    noun: str
    executor: Any = None
    store: Store | None = None
    progressbar: bool = False

    def run(
        self,
        work: Callable[..., Any],
        arguments: Mapping[Any, tuple[Any, ...]],
        common: Callable[[], Any] | None = None,
    ) -> tuple[dict[Any, Any], dict[Any, str]]:
        """Return the results and the failures' messages, by key, in the order given.

        If any job is left to do, `common` is called here, and each gets its result as a last
        argument.
        """
        executor, store = self.executor, self.store
        if executor is not None and not hasattr(executor, "submit"):
            raise TypeError("executor must be a concurrent.futures executor or a Dask Client.")
        results, failures, jobs = {}, {}, {}
        if store and store.folder is not None:
            Path(store.folder).mkdir(parents=True, exist_ok=True)
        for key, own in arguments.items():
            if store and (path := store.path(key)):
                with suppress(OSError, ValueError):  # not done yet, or damaged
                    results[key] = store.read(path)
            if key not in results:
                jobs[key] = partial(work, *own)
        if jobs and common is not None:
            last = common()
            jobs = {key: partial(job, last) for key, job in jobs.items()}
        outcomes = _outcomes(jobs, executor)
        bar = progress(
            "Fits", self.progressbar, total=len(arguments), initial=len(results), unit=self.noun
        )
        with (
            bar,
            closing(outcomes),
        ):
            for key, outcome in outcomes:
                try:
                    results[key] = outcome()
                except Exception as error:  # one job's failure must lose no other
                    failures[key] = f"{type(error).__name__}: {error}"
                if store and key in results:
                    store.keep(key, results[key])
                bar.update()
        failures = {key: failures[key] for key in arguments if key in failures}
        return {key: results[key] for key in arguments if key in results}, failures


def report(failures: Mapping[Any, str], total: int, noun: str) -> None:
    """Warn of the jobs that failed, if any did."""
    if failures:
        key, message = next(iter(failures.items()))
        warn(
            f"{len(failures)} of {total} fits failed. In Python, the result's failures lists them. "
            f"The first, {noun} {key}: {message}",
            UserWarning,
        )
