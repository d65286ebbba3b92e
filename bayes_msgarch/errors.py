"""The package's own warnings and errors."""

import warnings
from pathlib import Path


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior."""


class DataWarning(UserWarning):
    """The series can be fitted, but something about it may mislead."""


class StaleFitWarning(UserWarning):
    """New observations have moved the posterior away from a fit's draws."""


class NoClosedFormError(ValueError):
    """The quantity asked for has no closed form in this model; the message says why."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the caller's line."""
    warnings.warn(message, category, skip_file_prefixes=(str(Path(__file__).parent),))
