"""The conditional mean: intercept + sum_i ar_i y_(t-i), for each emission and season."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bayes_msgarch import checks
from bayes_msgarch.compiler.arrays import Array, namespace, static_shape
from bayes_msgarch.components.block import Block, Units
from bayes_msgarch.components.priors import Prior

_LEAST_GAP = 1e-6  # between sum(ar) and 1; it keeps mu finite at a unit root


def _location(block: Block, values: Mapping[str, Array], units: Units) -> Array:
    return units.location


def _unexplained(block: Block, values: Mapping[str, Array], units: Units) -> Array:
    return units.location * (1 - block.common(values["ar"].sum(axis=-1)))


def mean_scale(block: Block, values: Mapping[str, Array], units: Units) -> Array:
    """The `Block.spread` of a term that is added to the mean."""
    return units.mean_scale


def _long_run_scale(block: Block, values: Mapping[str, Array], units: Units) -> Array:
    """A long-run mean acts through the intercept mu (1 - sum(ar)).

    Near a unit root it must lie far from the data to give them any drift. So for a persistent
    series it is that intercept which has the usual prior.
    """
    gaps = (1 - values["ar"].sum(axis=-1)) ** 2
    gap = (gaps.mean(axis=(-2, -1) if "season" in block.dims else -1) + _LEAST_GAP**2) ** 0.5
    return units.mean_scale / (1 + units.persistent * (gap[..., *[None] * len(block.dims)] - 1))


def _level(name: str, axes: Mapping[str, int], autoregressive: bool) -> Block:
    """An intercept, whose default prior is about the value that gives the data's mean."""
    label = "({} - (1 - sum(ar)) mean(y)) / sd(y)" if autoregressive else "({} - mean(y)) / sd(y)"
    return Block(
        name, axes, Prior("Normal", mu=0, sigma=1), typical=(-0.05, 0.05), units=1,
        centre=_unexplained if autoregressive else _location, spread=mean_scale, label=label,
        pooling=0.1,
    )  # fmt: skip


def _ar(axes: Mapping[str, int], lags: int) -> list[Block]:
    if not lags:
        return []
    prior, axes = Prior("Normal", mu=0, sigma=0.5), {**axes, "ar_lag": lags}
    return [Block("ar", axes, prior, (-0.5, 0.5), role="autoregressive", pooling=0.1)]


def moving_average(axes: Mapping[str, int], lags: int) -> list[Block]:
    """Declare `ma`. With one lag its range is the invertible one."""
    if not lags:
        return []
    bound, prior = 1.0 if lags == 1 else math.inf, Prior("Normal", mu=0, sigma=0.5)
    return [Block("ma", {**axes, "ma_lag": lags}, prior, (-0.3 / lags, 0.3 / lags), -bound, bound)]


def is_invertible(ma: Array) -> Array:
    """Say whether 1 + sum_j ma[..., j] L^(j+1) has all its roots outside the unit circle.

    It is the test of Schur and Cohn: the last coefficient must be less than 1 in size, and so again
    after each step of Levinson's recursion backwards.
    """
    terms, xp = [ma[..., j] for j in range(static_shape(ma)[-1])], namespace(ma)
    largest = 0.0
    while terms:
        *rest, last = terms
        largest = xp.maximum(largest, abs(last))
        room = xp.maximum(1 - last**2, 1e-12)
        terms = [(one - last * other) / room for one, other in zip(rest, rest[::-1], strict=True)]
    return largest < 1


@dataclass(frozen=True)
class Mean:
    """The mean of a `Structure`: mu + sum_i ar_i y_(t-i).

    The model's ``mean="zero"`` leaves out `mu`, and ``mean="regime"`` makes it switch.

    Parameters
    ----------
    switches : bool
        Give `mu` the shape (regime,) and `ar` (regime, ar_lag), in place of () and (ar_lag,).
    ar_lags : int

    Examples
    --------
    >>> bm.Mean(switches=True, ar_lags=1)
    """

    switches: bool = False
    ar_lags: int = 0

    _OF_DEVIATIONS: ClassVar[bool] = False  # whether each lag is of y less its own day's `mu`

    def __post_init__(self) -> None:
        checks.choice("switches", self.switches, (False, True))
        checks.count("ar_lags", self.ar_lags, least=0)

    def _blocks(self, axes: Mapping[str, int], intercept: bool) -> list[Block]:
        """Declare the parameters. `axes` are the emissions' and, if there are any, the seasons'."""
        own = self._emission_axis(axes)
        levels = [_level("mu", own, self.ar_lags > 0)] if intercept else []
        return levels + _ar(own, self.ar_lags)

    def _emission_axis(self, axes: Mapping[str, int]) -> dict[str, int]:
        """The first of the axes if the mean switches, and otherwise none."""
        return dict(list(axes.items())[:1]) if self.switches else {}

    def _regression_axes(self, axes: Mapping[str, int]) -> dict[str, int]:
        """The axes of a premium, of a moving average and of each covariate's coefficient."""
        return self._emission_axis(axes)

    def _coefficients(
        self, values: Mapping[str, Array], like: np.ndarray
    ) -> tuple[Array, Array | None]:
        """Return (..., emission or 1, season or 1) intercepts, and `ar` with a lag axis more.

        `like` is zeros over (..., emission, season).
        """
        new = (None,) if self.switches else (None, None)
        zeros = like[..., :1] if self.switches else like[..., :1, :1]
        intercept = values["mu"][..., *new] if "mu" in values else zeros
        return intercept, values["ar"][..., *new, :] if self.ar_lags else None

    def _equation(self, intercept: bool) -> str:
        mu, ar = ("mu[s_t]", "ar[s_t, i]") if self.switches else ("mu", "ar[i]")
        terms = [mu] if intercept else []
        if self.ar_lags:
            terms.append(f"sum_i {ar} y_(t-i)")
        return "y_t = " + " + ".join([*terms, "e_t"])


class CentredMean(Mean):
    """y_t - mu = sum_i ar_i (y_(t-i) - mu) + e_t, with one `mu` for all regimes."""

    def _blocks(self, axes: Mapping[str, int], intercept: bool) -> list[Block]:
        level = _level("mu", {}, False)
        if self.ar_lags:
            level = replace(level, spread=_long_run_scale)
        levels = [level] if intercept else []
        return levels + super()._blocks(axes, False)

    def _regression_axes(self, axes: Mapping[str, int]) -> dict[str, int]:
        return {}

    def _coefficients(
        self, values: Mapping[str, Array], like: np.ndarray
    ) -> tuple[Array, Array | None]:
        mu = values["mu"][..., None, None] if "mu" in values else like[..., :1, :1]
        if not self.ar_lags:
            return mu, None
        ar = values["ar"][..., None, :]
        return mu * (1 - ar.sum(axis=-1)), ar


class DeviationMean(Mean):
    """y_t - mu_t = sum_i ar_i (y_(t-i) - mu_(t-i)) + e_t, where `mu` moves.

    It has a value for each season and, if it `switches`, for each regime. `ar` always switches.
    """

    _OF_DEVIATIONS = True

    def _blocks(self, axes: Mapping[str, int], intercept: bool) -> list[Block]:
        own = dict(list(axes.items())[0 if self.switches else 1 :])
        level = replace(_level("mu", own, False), typical=(-0.5, 0.5))
        if self.ar_lags:
            level = replace(level, spread=_long_run_scale)
        return [level, *_ar(axes, self.ar_lags)]

    def _coefficients(
        self, values: Mapping[str, Array], like: np.ndarray
    ) -> tuple[Array, Array | None]:
        """The intercepts are `mu` itself."""
        *draws, emissions, seasons = like.shape
        level = values["mu"].reshape((*draws, emissions if self.switches else 1, seasons)) + like
        return level, values["ar"].reshape((*like.shape, self.ar_lags)) if self.ar_lags else None


@dataclass(frozen=True)
class PeriodicMean(Mean):
    """An intercept and an autoregression for each emission and season, of the given `orders`."""

    orders: tuple[int, ...] = ()
    name: str = "intercept"

    def _blocks(self, axes: Mapping[str, int], intercept: bool) -> list[Block]:
        present = np.arange(self.ar_lags) < np.reshape(self.orders, (-1, 1, 1))
        level = replace(_level(self.name, axes, self.ar_lags > 0), typical=(-0.3, 0.3))
        levels = [level] if intercept else []
        return levels + [replace(b, present=present) for b in _ar(axes, self.ar_lags)]

    def _coefficients(
        self, values: Mapping[str, Array], like: np.ndarray
    ) -> tuple[Array, Array | None]:
        return values.get(self.name, like), values.get("ar")
