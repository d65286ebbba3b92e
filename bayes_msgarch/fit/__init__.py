"""The fit, in parts: its draws, its results over time, its assessment, and the whole."""

from bayes_msgarch.fit.fit import Fit

__all__ = ["Fit"]
