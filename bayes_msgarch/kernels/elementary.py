"""`log` and `exp` without branches or library calls, so that loops over them vectorise.

Both are good to a few units in the last place. Subnormal numbers count as zero.
"""

import math
from typing import Any

import numpy as np

from bayes_msgarch.kernels.jit import exact_helper

_LN2_HIGH = 0.6931471803691238  # 32 significant bits: exact when multiplied by an exponent
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ONE_BITS = 1023 << 52
_SMALLEST = float(np.finfo(np.float64).tiny)
_ATANH = tuple(2.0 / n for n in range(19, 0, -2))
_TAYLOR = tuple(1.0 / math.factorial(n) for n in range(12, -1, -1))


@exact_helper
def log(x: float) -> float:
    """Write x = 2^k m with m near 1, and sum the series of 2 atanh((m - 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64)
    k = np.int64(np.uint64(bits + (_ONE_BITS - _ROOT_HALF_BITS)) >> np.uint64(52)) - 1023
    m = np.int64(bits - (k << 52)).view(np.float64)
    s = (m - 1.0) / (m + 1.0)
    square = s * s
    series = 0.0
    for coefficient in _ATANH:
        series = series * square + coefficient
    exponent = np.int64(k + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    result: Any = exponent * _LN2_HIGH + (s * series + exponent * _LN2_LOW)
    result = result if x < np.inf else x
    result = -np.inf if x < _SMALLEST else result
    return np.nan if x < 0.0 else result


@exact_helper
def exp(x: float) -> float:
    """Write x = k log 2 + r with r small, and sum the Taylor series of exp(r)."""
    rounded = x * (1.0 / math.log(2.0)) + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    series = 0.0
    for coefficient in _TAYLOR:
        series = series * r + coefficient
    scale = np.int64((np.float64(rounded).view(np.int64) << 52) + _ONE_BITS).view(np.float64)
    result = 0.0 if x < -708.0 else series * scale
    return np.inf if x > 709.0 else result
