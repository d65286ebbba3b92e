"""The `bayes-msgarch` command."""

from bayes_msgarch.cli.parser import main

__all__ = ["main"]
