"""Reads one day's coefficients and residuals, in the kernels of a path-dependent variance."""

from functools import cache
from typing import Any

import numpy as np
from numpy import uint64 as u  # an unsigned index needs no check for wrapping round

from bayes_msgarch.compiler.arrays import Dense
from bayes_msgarch.compiler.jit import leaf
from bayes_msgarch.kernels.recursion import SHOCK, VarianceStep, coefficient_reader


@leaf
def residual_row(e: Dense, arch_lags: int, k: int, lag: int) -> np.uint64:
    """`e` has one row, or 1 + arch_lags for each regime: today's residuals, and each lag's."""
    return u(k * (1 + arch_lags) + lag) if len(e) > 1 else u(0)


@cache
def day_reader(step: VarianceStep) -> Any:
    """Return a helper that fills `v` for regime k on day t, but for the lagged variances."""
    columns, arch_lags, read = step.columns, step.arch_lags, coefficient_reader(step.columns)

    @leaf
    def read_day(
        v: Dense, e: Dense, table: Dense, opening: Dense, season: Dense, k: int, t: int
    ) -> None:
        read(v, table, k, season[u(t)])
        for j in range(arch_lags):
            row = residual_row(e, arch_lags, k, 1 + j)
            v[columns + j] = e[row, u(t - 1 - j)] if t > j else opening[0, u(season[0]), SHOCK]

    return read_day
