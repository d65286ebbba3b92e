"""Reads returns from files as people have them. What is ambiguous is refused, never guessed."""

from bayes_msgarch.data.reading.bars import read_bars
from bayes_msgarch.data.reading.returns import read_panel, read_returns

__all__ = ["read_bars", "read_panel", "read_returns"]
