"""R-hat and the effective sample size, as in Vehtari and others (2021).

The tests hold them equal to ArviZ's, whose import would be a sixth of a whole fit's time.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special


def _halves(values: np.ndarray) -> np.ndarray:
    length = values.shape[1] // 2
    return np.vstack([values[:, :length], values[:, -length:]]).astype(float)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return special.ndtri((ranks - 0.375) / (values.size + 0.25))[place].reshape(values.shape)


def _variances(chains: np.ndarray) -> tuple[float, float]:
    """Return the variance within the chains, and an overestimate of the posterior's."""
    return chains.var(axis=1, ddof=1).mean(), chains.var(1).mean() + chains.mean(1).var(ddof=1)


def _r_hat(chains: np.ndarray) -> float:
    within, pooled = _variances(chains)
    return np.sqrt(pooled / within)


def _ess(chains: np.ndarray) -> float:
    """Sum the autocorrelations in pairs, while those are positive, and never let them rise."""
    length, (within, pooled) = chains.shape[1], _variances(chains)
    if not pooled:
        return chains.size
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(power.mean(axis=0))[1:length] / length
    rho = np.r_[1.0, 1 - (within - covariances) / pooled]
    pairs = rho[: max(length - 3, 0) // 2 * 2].reshape(-1, 2).sum(axis=1)
    count = np.argmax(np.r_[pairs, 0] <= 0)
    time = 2 * np.minimum.accumulate(pairs[:count]).sum() - 1 + max(rho[2 * count], 0)
    return chains.size / max(time, 1 / np.log10(chains.size))


def _measures(values: np.ndarray) -> tuple[float, float, float]:
    halves = _halves(values)
    bulk, spread = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    tails = [_ess(_halves(values <= end)) for end in np.quantile(values, [0.05, 0.95])]
    return _ess(bulk), max(_r_hat(bulk), _r_hat(spread)), min(tails)


def mixing(draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """Return the bulk ESS, rank-normalised R-hat and tail ESS of each (chain, draw) array.

    They are NaN where there are too few draws, or the draws do not vary.
    """
    rows = np.full((len(draws), 3), np.nan)
    for row, values in zip(rows, draws.values(), strict=True):
        if len(values) == 1:  # compare a single chain's halves
            values = values[:, : values.shape[1] // 2 * 2].reshape(2, -1)
        if values.shape[1] >= 4 and np.isfinite(values).all() and np.ptp(values) > 0:
            with np.errstate(all="ignore"):
                row[:] = _measures(values)
    return pd.DataFrame(rows, list(draws), ["ess_bulk", "r_hat", "ess_tail"])
