"""The package's own warnings and errors."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_SUBJECT = ContextVar("subject", default="")


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior.

    Examples
    --------
    >>> warnings.simplefilter("error", bm.ConvergenceWarning)  # stop a batch job at one
    """


class DataWarning(UserWarning):
    """The series can be fitted, but something about it may mislead.

    Examples
    --------
    >>> warnings.simplefilter("ignore", bm.DataWarning)  # once you have checked the data
    """


class StaleFitWarning(UserWarning):
    """New observations have moved the posterior away from a fit's draws.

    Examples
    --------
    >>> warnings.simplefilter("error", bm.StaleFitWarning)
    """


class NoClosedFormError(ValueError):
    """The quantity asked for has no closed form in this model; the message says why.

    Examples
    --------
    >>> try:
    ...     bm.MSGARCH(variance="egarch").raw_moment({**params, "gamma": [-0.1, -0.1]}, 2)
    ... except bm.NoClosedFormError as reason:
    ...     print(reason)
    """


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the caller's line."""
    here = (str(Path(__file__).parent),)
    warnings.warn(message + _SUBJECT.get(), category, skip_file_prefixes=here)


@contextmanager
def concerning(name: object) -> Iterator[None]:
    """Have this thread's warnings name their subject; `catch_warnings` is not thread-safe."""
    token = _SUBJECT.set(f" This concerns {name!r}.")
    try:
        yield
    finally:
        _SUBJECT.reset(token)


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Begin each refusal with the file or series that it is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{subject}: {error}") from None
