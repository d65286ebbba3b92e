"""The data as the copula's likelihood reads them."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import interpolate, special

NODES, STENCIL = 65, 6
SPACING = 0.5 / (NODES - 1)
"""Student-t quantiles are costly, so they are tabulated at so many values of 1 / nu, from 0 to 1/2.
A polynomial through the nearest `STENCIL` of them leaves an error in a day's log density of under
1e-7 for scores within 3, and under 1e-4 for the furthest."""

FURTHEST = 7.0
"""No normal score lies further out. Beyond it a PIT is too near 1 to be told from it."""

_NU = 1 / (SPACING * np.arange(1, NODES))


def normal_scores(pit: np.ndarray) -> np.ndarray:
    """Return Phi^-1 of probabilities."""
    return special.ndtri(pit.clip(0, 1)).clip(-FURTHEST, FURTHEST)


@cache
def _stretch() -> interpolate.CubicSpline:
    """log(t quantile / normal quantile) at each nu, as a function of the latter's size."""
    g = np.linspace(0, FURTHEST, 1400, endpoint=False) + FURTHEST / 1400
    logs = np.log(-special.stdtrit(_NU[:, None], special.ndtr(-g)) / g)
    return interpolate.CubicSpline(np.r_[-g[::-1], g], np.hstack([logs[:, ::-1], logs]), axis=1)


@dataclass(frozen=True, eq=False)
class Scores:
    """The (asset, time) normal scores `g`, and the S that was frozen when the model met them."""

    g: np.ndarray
    long_run: np.ndarray

    @classmethod
    def of(cls, g: np.ndarray) -> "Scores":
        """Take S from these scores."""
        return cls(g, np.corrcoef(g))

    @cached_property
    def direction(self) -> np.ndarray:
        """w, with the sign that makes its sum positive."""
        vector = np.linalg.eigh(self.long_run)[1][:, -1]
        return vector * (1.0 if vector.sum() >= 0 else -1.0)

    @cached_property
    def quantiles(self) -> np.ndarray:
        """(node, asset, time): the scores as Student-t quantiles."""
        found = np.empty((NODES, *self.g.shape))
        found[0] = self.g
        for i, own in enumerate(self.g):
            found[1:, i] = own * np.exp(_stretch()(own))
        return found

    @cached_property
    def constants(self) -> np.ndarray:
        """(node, time): the copula's log density, but for the terms that depend on R."""
        assets, found = len(self.g), [(self.g**2).sum(axis=0) / 2]
        for nu, x in zip(_NU, self.quantiles[1:], strict=True):
            joint, own = special.gammaln([(nu + assets) / 2, (nu + 1) / 2]) - special.gammaln(
                nu / 2
            )
            found.append(joint - assets * own + (nu + 1) / 2 * np.log1p(x**2 / nu).sum(axis=0))
        return np.array(found)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """The data that `kernel.copula_table` takes."""
        return self.g, self.long_run, self.direction, self.quantiles, self.constants
