"""Puts the package's messages in the command line's terms, so that their remedies work there."""

import re

from bayes_msgarch.cli.flags import BACKTEST_FLAGS, MODEL_FLAGS, READER_FLAGS, SAMPLER_FLAGS

_FLAGS = {*BACKTEST_FLAGS, *MODEL_FLAGS, *READER_FLAGS, *SAMPLER_FLAGS}
_FLAGS |= {"allow_levels", "calendar", "criterion", "level", "measure", "paths"}
_FLAGS |= {"sampler", "unit", "x"}

_FOR_PYTHON = re.compile(r" In Python, .*?\.(?= [A-Z]|$)", re.MULTILINE)
_CALL = r"\b[A-Z]\w+\(.*\)"  # such as a model's, which stays as it is
_ARGUMENT = re.compile(rf"""{_CALL}|\b(\w+)=('[^']*'|"[^"]*"|[\w.]*\w)?""")


def _as_flag(found: re.Match[str]) -> str:
    name, value = found.groups()
    if name not in _FLAGS or found.start() == 0:  # which is no remedy, but what was given
        return found[0]
    flag = f"--{name.replace('_', '-')}"
    if value in (None, "True"):
        return flag
    return f"{flag} none" if value == "None" else f"{flag} {value}"


def for_command_line(message: object) -> str:
    """Write each ``name=value`` that has a flag as that flag, and drop what begins "In Python"."""
    return _ARGUMENT.sub(_as_flag, _FOR_PYTHON.sub("", str(message)))
