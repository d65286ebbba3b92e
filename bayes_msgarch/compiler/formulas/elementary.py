"""`log` and `exp` without branches or library calls, so that loops over them vectorise.

Both are good to a few units in the last place. Subnormal numbers count as zero.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from bayes_msgarch.compiler.jit import exact_helper

_LN2_HIGH = 0.6931471803691238  # 32 significant bits: exact when multiplied by an exponent
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ONE_BITS = 1023 << 52
_SMALLEST = float(np.finfo(np.float64).tiny)


def _in_pairs(series: list[float], domain: list[float], terms: int) -> tuple[Any, ...]:
    """Shorten a power series by Chebyshev economisation; give (odd, even) terms, highest first."""
    short = Polynomial(series).convert(domain, Chebyshev).truncate(terms).convert(kind=Polynomial)
    return tuple((float(odd), float(even)) for odd, even in short.coef[::-1].reshape(-1, 2))


_ATANH = _in_pairs([2 / n for n in range(3, 31, 2)], [0, 0.0295], 8)
_TAYLOR = _in_pairs([1 / math.factorial(n) for n in range(2, 18)], [-0.347, 0.347], 10)


@exact_helper
def _polynomial(pairs: Any, x: float) -> float:
    """Horner's rule on the odd and the even terms apart, which halves the wait for the result."""
    (odd, even), square = pairs[0], x * x
    for next_odd, next_even in pairs[1:]:
        odd, even = odd * square + next_odd, even * square + next_even
    return odd * x + even


@exact_helper
def log(x: float) -> float:
    """Write x = 2^k m with m near 1, and sum the series of 2 atanh((m - 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64)
    k = np.int64(np.uint64(bits + (_ONE_BITS - _ROOT_HALF_BITS)) >> np.uint64(52)) - 1023
    m = np.int64(bits - (k << 52)).view(np.float64)
    s = (m - 1.0) / (m + 1.0)
    square = s * s
    series = _polynomial(_ATANH, square) * square + 2.0
    exponent = np.int64(k + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    result: Any = exponent * math.log(2.0) + s * series
    result = result if x < np.inf else x
    result = -np.inf if x < _SMALLEST else result
    return np.nan if x < 0.0 else result


@exact_helper
def exp(x: float) -> float:
    """Write x = k log 2 + r with r small, and sum the Taylor series of exp(r)."""
    rounded = x * (1.0 / math.log(2.0)) + _ROUNDER
    k = rounded - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    series = (_polynomial(_TAYLOR, r) * r + 1.0) * r + 1.0
    scale = np.int64((np.float64(rounded).view(np.int64) << 52) + _ONE_BITS).view(np.float64)
    result = 0.0 if x < -708.0 else series * scale
    return np.inf if x > 709.0 else result
