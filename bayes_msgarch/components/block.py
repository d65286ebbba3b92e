"""The entries of a parameter that have one range and one prior."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayes_msgarch.compiler.arrays import Array, namespace
from bayes_msgarch.components import priors
from bayes_msgarch.components.parameter import Parameter
from bayes_msgarch.components.priors import Prior
from bayes_msgarch.data.baseline import Baseline
from bayes_msgarch.data.inputs import ByOption
from bayes_msgarch.data.series import Data
from bayes_msgarch.kernels.covariates import tilted

POOLING_FREEDOM = 3.0
"""Degrees of freedom of the Student-t law that seasons' deviations follow together."""

MEASUREMENT = "measurement"
"""The parameter that holds the numbers of a measure's equation; see `components.measurement`."""

_FEEDBACK: dict[str | None, float] = {"shock": 1.0, "memory": 1.0, "autoregressive": 0.5}


def coefficient_of(option: str) -> str:
    """Return the name of the parameter that goes with "mean_x" or the like."""
    return option.removesuffix("x") + "coef"


def effect(values: Mapping[str, Array], option: str, x: Array) -> Array:
    """Return x . coef for one day's covariates."""
    return (values[coefficient_of(option)] * x).sum(axis=-1)


class Units(NamedTuple):
    """The data's mean and standard deviation, those of the covariates, and any `Baseline`'s.

    `persistent` is 1 or 0, and `measurement` is as in `Data`.
    """

    location: Array
    scale: Array
    x_location: ByOption = MappingProxyType({})
    x_scale: ByOption = MappingProxyType({})
    mean_scale: Array = 1.0
    persistent: Array = 0.0
    measurement: Array = np.array(Data.measurement)

    @classmethod
    def of(cls, data: Data) -> "Units":
        """Take those that were measured when the model first met the data."""
        x, baseline = data.covariates, data.baseline or Baseline((), data.scale, False)
        return cls(
            data.location, data.scale, x.uses.split(x.location), x.uses.split(x.scale),
            baseline.mean_scale, float(baseline.persistent), np.array(data.measurement),
        )  # fmt: skip


@dataclass(frozen=True, eq=False)
class Block:
    """Some entries of one named array; usually all of them.

    The default prior is on the standardised value, (value - origin) / scale^units. The origin is
    ``centre(values, units)``, else `lower` where that is the range's only end, else 0.

    Attributes
    ----------
    axes
        The size of each dimension of the array in results, also where it is shared.
    default, typical, lower, upper, units, role
        As in `Parameter`; the role may also be "autoregressive".
    attains_lower
        Whether the value may be fixed at `lower` itself.
    plus
        Names an earlier parameter. The sum of the two must not be negative, and the default prior
        is on that sum.
    least
        A further lower bound, which is derived from that condition.
    centre
        May depend on parameters that have no centre, and on which of them are shared.
    spread
        Likewise, and gives the unit in place of scale^units.
    label
        How the standardised value reads in print.
    pooling
        With seasons: how far they typically stray from their mean, on the log scale for a positive
        parameter. The default prior is then on that mean. Infinity leaves them independent.
    present
        Marks the entries that belong to the block.
    columns
        The covariates that the last axis runs over. The unit is per standard deviation of each.
    moved_by
        The option whose covariates move this value. It is standardised as it is at their means.
    most_leaving
        In a transition matrix: the greatest chance of leaving a regime.
    prior, shared
        What the user asked for.
    """

    name: str
    axes: Mapping[str, int]
    default: Prior
    typical: tuple[Any, ...] | None = (-0.1, 0.1)
    lower: float = -math.inf
    upper: float = math.inf
    units: int | str = 0
    role: str | None = None
    attains_lower: bool = False
    plus: str | None = None
    least: Any = -math.inf
    centre: Callable[["Block", Mapping[str, Array], Units], Array] | None = None
    spread: Callable[["Block", Mapping[str, Array], Units], Array] | None = None
    label: str = "{}"
    pooling: float = 0.0
    present: Any = True
    columns: tuple[str, ...] = ()
    moved_by: str | None = None
    most_leaving: float = 1.0
    prior: Prior | None = None
    shared: bool = False

    @classmethod
    def of(cls, name: str, axes: Mapping[str, int], parameter: Parameter) -> "Block":
        """Give a law's parameter its name and dimensions."""
        p, label = parameter, "{}"
        if math.isfinite(p.lower) and p.lower and p.upper == math.inf:
            label = f"({{}} - {p.lower:g})" if p.units else f"{{}} - {p.lower:g}"
        if p.units:
            label += " / " + {1: "sd(y)", 2: "var(y)"}.get(p.units, f"sd(y)^{p.units}")  # type: ignore[arg-type]
        closed = p.role in _FEEDBACK or math.isfinite(p.upper - p.lower)
        return cls(
            name, axes, p.prior, p.typical, p.lower, p.upper, p.units, p.role, closed,
            label=label, pooling=0.3 if p.role == "constant" else 0.2,
        )  # fmt: skip

    @cached_property
    def dims(self) -> tuple[str, ...]:
        """The array's dimensions."""
        return tuple(self.axes)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The array's shape."""
        return tuple(self.axes.values())

    @property
    def simplex(self) -> bool:
        """Whether the rows are probabilities."""
        return self.default.distribution == "Dirichlet"

    @property
    def free_shape(self) -> tuple[int, ...]:
        """The shape with one entry along a shared axis."""
        return (1, *self.shape[1:]) if self.shared else self.shape

    @cached_property
    def entries(self) -> np.ndarray:
        """Marks the block's entries, in full shape."""
        return np.broadcast_to(self.present, self.shape)

    @cached_property
    def mask(self) -> np.ndarray:
        """Marks them in `free_shape`."""
        return self.entries.any(axis=0, keepdims=True) if self.shared else self.entries

    @cached_property
    def size(self) -> int:
        """The number of degrees of freedom."""
        rows_that_sum_to_one = self.mask.any(axis=-1).sum() if self.simplex else 0
        return int(self.mask.sum() - rows_that_sum_to_one)

    @property
    def is_relative(self) -> bool:
        """Whether the value is measured against other parameters' final values."""
        return self.role == "constant" or self.centre is not None or isinstance(self.units, str)

    @property
    def rank(self) -> tuple[bool, ...]:
        """Sorts a block after those whose values it is measured against."""
        return self.is_relative, self.role != "memory", self.moved_by is not None

    @property
    def season_axis(self) -> int | None:
        """The axis, counted from the end, along which the default prior pools; None if none."""
        if self.prior is not None or self.axes.get("season", 1) == 1 or math.isinf(self.pooling):
            return None
        return self.dims.index("season") - len(self.dims)

    @cached_property
    def lag_weights(self) -> np.ndarray:
        """Multiplying each entry by c to this power multiplies the persistence by a power of c."""
        lagged = bool(self.dims) and self.dims[-1].endswith("_lag")
        lag = np.arange(1.0, self.shape[-1] + 1) if lagged else 1.0
        return np.where(self.mask, _FEEDBACK.get(self.role, 0.0) * lag, 0.0)

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends, in `free_shape`, of where both the domain and the prior allow it."""
        lower, upper = (-np.inf, np.inf) if self.prior is None else priors.support(self.prior)
        lower = np.maximum(np.maximum(lower, self.lower), self.least)
        return self.filled(lower), self.filled(np.minimum(upper, self.upper))

    def filled(self, values: Any) -> np.ndarray:
        """Broadcast to `free_shape`, with one of the block's own values in other entries."""
        values = np.broadcast_to(values, self.free_shape)
        return np.where(self.mask, values, values[self.mask][0])

    def common(self, other: Array) -> Array:
        """Return another array of this shape as the block sees it: its mean, if this is shared."""
        if not self.shared:
            return other
        weights = self.entries / np.maximum(self.entries.sum(axis=0), 1)
        return (other * weights).sum(axis=-len(self.shape), keepdims=True)

    def free_part(self, value: Array) -> Array:
        """Return one array in full shape as `free_shape`."""
        if not self.shared:
            return value
        first = int(self.entries.reshape(self.shape[0], -1).any(axis=1).argmax())
        return value[first : first + 1]

    def shift(self, values: Mapping[str, Array], units: Units) -> Array:
        """Return x . coef at the covariates' means, which broadcasts against the value."""
        if self.moved_by is None or self.moved_by not in units.x_location:
            return 0.0
        found = effect(values, self.moved_by, units.x_location[self.moved_by])
        return found if self.simplex else self.common(found[..., *[None] * len(self.dims[1:])])

    def untilted(self, rows: Array, values: Mapping[str, Array], units: Units) -> Array:
        """Return the probabilities that become `rows` where the covariates are at their means."""
        return tilted(rows, -self.shift(values, units)) if self.moved_by else rows

    def unit(self, values: Mapping[str, Array], units: Units) -> Array:
        """Return the change in the value that is one standardised unit."""
        power = self.common(values[self.units]) if isinstance(self.units, str) else self.units
        unit = units.scale**power if self.units else 1.0
        if self.spread is not None:
            unit = self.spread(self, values, units)
        if self.columns:
            return unit / units.x_scale.get(self.dims[-1], 1.0)
        if self.moved_by and self.lower == 0:
            shift = self.shift(values, units)
            return unit * namespace(shift).exp(-shift)
        return unit

    def origin(self, values: Mapping[str, Array], units: Units) -> Array:
        """Return the value that standardises to zero."""
        if self.centre is not None or (self.moved_by and self.lower < 0):
            centre = 0.0 if self.centre is None else self.centre(self, values, units)
            return centre - self.shift(values, units) if self.moved_by else centre
        if self.role == "autoregressive":  # a random walk's, for a persistent series
            random_walk = np.eye(self.shape[-1])[0]
            return units.persistent * random_walk
        if self.plus is not None:
            return -self.common(values[self.plus])
        return self.lower if math.isfinite(self.lower) and self.upper == math.inf else 0.0

    @cached_property
    def start_range(self) -> tuple[Any, ...]:
        """The standardised values between which searches start."""
        if self.typical is not None:
            return self.typical
        draws = priors.draw(self.default, (1000,), np.random.default_rng(0))
        values = draws + self.origin({}, Units(0.0, 1.0))
        inside = draws[(values > self.lower) & (values < self.upper)]
        if len(inside) < 10:
            raise ValueError(f"{self.name}'s prior has almost no mass within its range.")
        return tuple(np.quantile(inside, [0.25, 0.75]))

    @property
    def concentration(self) -> np.ndarray:
        """The Dirichlet's weights, with zeros outside the block."""
        return np.where(self.mask, (self.prior or self.default).arguments["a"], 0.0)

    def lasting(self, rows: np.ndarray, a: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Turn draws from Dirichlet(a) into draws from that law truncated at `most_leaving`.

        The chance of leaving has a beta law, and is independent of how it is shared out.
        """
        if self.most_leaving == 1:
            return rows
        stay = np.eye(self.shape[-1])
        moves, weights = rows * (1 - stay), ((a * (1 - stay)).sum(axis=-1), a.diagonal())
        below = special.betainc(*weights, self.most_leaving) * rng.random(rows.shape[:-1])
        leaving = special.betaincinv(*weights, below)[..., None]
        with np.errstate(invalid="ignore"):
            found = moves / moves.sum(axis=-1, keepdims=True) * leaving + stay * (1 - leaving)
        return np.where(np.isfinite(found), found, rows)  # a row with no choice stays as it is

    def log_prior(self, value: Array, values: Mapping[str, Array], units: Units) -> Array:
        """Return the symbolic log density of a value in `free_shape`, up to a constant."""
        xp, mask = namespace(value), self.mask

        def own(array: Array, other: Any) -> Array:
            return array if mask.all() else xp.where(mask, array, other)

        if self.simplex and self.moved_by and self.prior is None:
            at_mean = own(tilted(own(value, 0.0), self.shift(values, units)), 1.0)
            return (self.concentration * xp.log(at_mean) - xp.log(own(value, 1.0))).sum()
        if self.simplex:
            return ((self.concentration - 1) * xp.log(own(value, 1.0))).sum()
        if self.prior is not None:
            lower, upper = priors.support(self.prior)
            inside = np.clip(1.0, lower + 1e-9, upper - 1e-9)
            return own(priors.log_density(self.prior, own(value, inside)), 0.0).sum()
        unit, axis = self.unit(values, units), self.season_axis
        standard = (value - self.origin(values, units)) / unit
        standard = standard if mask.all() else own(standard, np.mean(self.start_range))
        jacobian = -xp.where(mask, xp.log(unit), 0.0).sum() if self.units or self.moved_by else 0.0
        if axis is None:
            return own(priors.log_density(self.default, standard), 0.0).sum() + jacobian
        return self._pooled_log_prior(standard, axis) + jacobian

    def _pooled_log_prior(self, standard: Array, axis: int) -> Array:
        """The default prior on the seasons' mean, and a Student-t on their deviations from it.

        A positive parameter is pooled in logs. The change from its values to their geometric mean
        and log deviations has the log Jacobian (1 - seasons) mean.
        """
        xp, mask = namespace(standard), self.mask
        seasons, positive = np.maximum(mask.sum(axis=axis, keepdims=True), 1), self.lower == 0
        level = xp.log(standard) if positive else standard
        weights = np.where(mask.any(axis, keepdims=True), mask / seasons, 1 / mask.shape[axis])
        mean = (level * weights).sum(axis=axis, keepdims=True)
        squares = (level - mean) ** 2 if mask.all() else xp.where(mask, (level - mean) ** 2, 0.0)
        spread = squares.sum(axis=axis, keepdims=True) / self.pooling**2
        density = -(POOLING_FREEDOM + seasons - 1) / 2 * xp.log1p(spread / POOLING_FREEDOM)
        density += priors.log_density(self.default, xp.exp(mean) if positive else mean)
        if positive:
            density += (1 - seasons) * mean
        return xp.where(mask.any(axis=axis, keepdims=True), density, 0.0).sum()

    def draw(
        self, count: int, values: Mapping[str, Array], units: Units, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw `count` arrays in `free_shape` from the prior, not yet truncated to the domain."""
        shape, mask, axis = (count, *self.free_shape), self.mask, self.season_axis
        if self.simplex:
            rows = self.concentration.reshape(-1, shape[-1])
            drawn = [
                rng.dirichlet(a, count) if a.any() else np.zeros((count, len(a))) for a in rows
            ]
            found = np.stack(drawn, axis=1).reshape(shape)
            if self.moved_by and self.prior:  # it holds at zero, and min_duration at the means
                return found
            return self.untilted(self.lasting(found, self.concentration, rng), values, units)
        if self.prior is not None:
            return np.where(mask, priors.draw(self.prior, shape, rng), 0.0)
        standard = priors.draw(self.default, shape, rng)
        if axis is not None:
            stray = np.where(mask, rng.standard_normal(shape), 0.0)
            mixing = rng.chisquare(POOLING_FREEDOM, shape).take([0], axis=axis) / POOLING_FREEDOM
            stray -= stray.sum(axis, keepdims=True) / np.maximum(mask.sum(axis, keepdims=True), 1)
            stray *= self.pooling / np.sqrt(mixing)
            mean = standard.take([0], axis=axis)
            standard = mean * np.exp(stray.clip(max=300)) if self.lower == 0 else mean + stray
        return np.where(mask, self.origin(values, units) + standard * self.unit(values, units), 0.0)
