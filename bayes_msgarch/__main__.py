"""Runs the command line as ``python -m bayes_msgarch``."""

from bayes_msgarch.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
