"""Each block's own map from unconstrained numbers: exponential, logistic, softmax or linear.

It also takes out the data's units.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayes_msgarch.compiler.arrays import Array, is_symbolic, namespace
from bayes_msgarch.components.block import Block, Units
from bayes_msgarch.spec.parameters import LABELS

_FORBIDDEN = -1e4  # log odds
_LINEAR = {"shock": (0.2, 0.3), "memory": (0.1, 1.0)}
"""By role: k and the span in ``span sinh(k softplus(x))``, which is linear below the span."""


def _softplus(x: Array) -> Array:
    return pt.softplus(x) if is_symbolic(x) else np.logaddexp(0, x)


@dataclass(frozen=True, eq=False)
class BlockMap:
    """The map of coordinates `first` onwards, and the ends `lower` and `upper` that it enforces.

    With `tied`, the value is also kept above minus that of the parameter which it is added to.
    `memory` names the parameters that play beta's part, if this block trades off against them.
    """

    block: Block
    first: int
    lower: np.ndarray
    upper: np.ndarray
    memory: tuple[str, ...] = ()
    tied: bool = False

    @cached_property
    def reference(self) -> np.ndarray:
        """Marks the entry that the others in a row of probabilities are measured against."""
        mask = self.block.mask
        staying = np.eye(len(mask)) if self.block.dims[-1] == "regime_to" else 0
        return mask & (np.arange(mask.shape[-1]) == (mask * (1 + staying)).argmax(-1)[..., None])

    @cached_property
    def slots(self) -> np.ndarray:
        """Marks the entries that have a coordinate."""
        return self.block.mask & ~self.reference if self.block.simplex else self.block.mask

    @cached_property
    def sides(self) -> tuple[bool, bool]:
        """Whether there is a lower end, and an upper."""
        finite = np.isfinite([self.lower, self.upper]).reshape(2, -1)
        finite[0] |= self.tied
        if (finite.any(axis=1) != finite.all(axis=1)).any():
            raise ValueError(f"{self.block.name}'s prior must bound all entries or none.")
        return bool(finite[0, 0]), bool(finite[1, 0])

    @property
    def linear(self) -> bool:
        """Whether the map is linear over the usual values, and exponential only beyond them.

        These coefficients trade off in sums, and may be near zero. Logs would bend those ridges,
        and draw out a long tail. Where the prior pools the seasons, their geometric mean has this
        map, and their deviations stay in logs.
        """
        whole = not self.block.season_axis or self.slots.all()
        return self.block.role in _LINEAR and self.sides == (True, False) and bool(whole)

    def _span(self, values: Mapping[str, Array], units: Units) -> tuple[float, Array]:
        knee, span = _LINEAR[str(self.block.role)]
        return knee, self.step(values, units) * (1.0 if self.memory else span)

    def _pooled(self, x: Array) -> Array:
        axis = self.block.season_axis
        return x.mean(axis=axis, keepdims=True) if axis else x

    def _shear(self, x: Array) -> Array:
        """What is added to logs of blended values, so that their mean coordinate sets their sum.

        The data tell little more than that sum. The shear's Jacobian is 1.
        """
        if self.block.dims[1:] != ("component",) or not self.slots.all():
            return 0.0
        xp = namespace(x)
        return -xp.log(xp.exp(x - x.mean(axis=-1, keepdims=True)).mean(axis=-1, keepdims=True))

    def lowest(self, values: Mapping[str, Array]) -> Array:
        """The lower end, given the parameters before this one."""
        block = self.block
        if not self.tied:
            return self.lower
        other, xp = values[str(block.plus)], namespace(values[str(block.plus)])
        if block.shared:  # by position, as equal entries would each get a minimum's whole gradient
            position = (other + 1e6 * ~block.entries).argmin(axis=0, keepdims=True)
            chosen = abs(np.indices(block.shape)[0] - position) < 0.5
            other = xp.where(chosen, other, 0.0).sum(axis=0, keepdims=True)
        return xp.maximum(-other, self.lower)

    def step(self, values: Mapping[str, Array], units: Units) -> Array:
        """The size of one unit of the coordinate.

        With `memory` it shrinks with 1 - beta, which straightens the ridge along which omega and
        alpha trade off against beta.
        """
        block, step = self.block, self.block.unit(values, units)
        if not self.memory:
            return step
        beta: Array = sum(values[name] for name in self.memory)
        lagged = block.dims[-1].endswith("_lag")
        while beta.ndim > len(block.dims) - lagged:
            beta = beta.sum(axis=-1)
        pooled = [0] * block.shared + [i for i, dim in enumerate(block.dims) if dim == "season"]
        beta = beta.mean(axis=tuple(pooled), keepdims=True) if pooled else beta
        slack = _softplus(200 * (1 - beta)) / 200 + 1e-3
        return step * (slack[..., None] if lagged else slack)

    def pace(self, values: Mapping[str, Array], units: Units) -> Array:
        """The factor on the coordinate before a logistic or exponential map.

        Far ends, as in a uniform prior on mu from -100 to 100, would squeeze all plausible values
        into a sliver of the coordinate, where optimisers stall. This keeps its unit near `step`.
        """
        around = (self.lower < 0) & (self.upper > 0)
        own_end = np.isfinite(self.block.lower) or self.block.plus
        if own_end or not (any(self.sides) and around.any()):
            return 1.0
        with np.errstate(divide="ignore", invalid="ignore"):
            slope_at_zero = np.where(around, 1 / (1 / self.upper - 1 / self.lower), 0.0)
        return 1 / (1 + slope_at_zero / self.step(values, units))

    def _probabilities(self, x: Array, values: Mapping[str, Array], units: Units) -> Array:
        """Return rows of probabilities, and the terms of the log Jacobian.

        A softmax gives Q. The rows are I + most_leaving (Q - I) where any covariates are at their
        means, and are then moved to where those are zero.
        """
        block = self.block
        x = x if block.mask.all() else x + _FORBIDDEN * ~block.mask
        logs = slope = pt.special.log_softmax(x, axis=-1)
        if (most := block.most_leaving) < 1:
            staying = pt.log(1 - most + most * pt.exp(logs))
            logs = pt.where(np.eye(len(block.mask), dtype=bool), staying, logs + np.log(most))
        if block.moved_by:
            at_zero = pt.special.log_softmax(logs - block.shift(values, units), axis=-1)
            logs, slope = at_zero, slope + (at_zero - logs)
        return pt.exp(logs), slope

    def constrain(self, x: Array, values: Mapping[str, Array], units: Units) -> tuple[Array, Array]:
        """Return the value in its free shape, and the log Jacobian."""
        block, slots, mask = self.block, self.slots, self.block.mask
        if slots.all():
            x = x[self.first : self.first + block.size].reshape(slots.shape)
        else:
            x = x[self.first + np.maximum(slots.cumsum() - 1, 0).reshape(slots.shape)] * slots
        if block.simplex:
            value, slope = self._probabilities(x, values, units)
        else:
            pace, lower = self.pace(values, units), self.lowest(values)
            x = pace * x
            if all(self.sides):
                value = lower + (self.upper - lower) * pt.sigmoid(x)
                width = (
                    self.upper - lower if mask.all() else pt.where(mask, self.upper - lower, 1.0)
                )
                slope = pt.log(width) - pt.softplus(x) - pt.softplus(-x)
            elif self.linear:
                (knee, span), level = self._span(values, units), self._pooled(x)
                rise, axis = knee * pt.softplus(level), block.season_axis
                slope = pt.log(knee * span * pt.cosh(rise)) - pt.softplus(-level)
                gap = span * pt.sinh(rise)
                if axis:
                    slope = (slope + (block.shape[axis] - 1) * pt.log(gap)) / block.shape[axis]
                    gap, slope = gap * pt.exp(x - level), slope + np.zeros(slots.shape)
                value = lower + gap
            elif any(self.sides):
                x = x + self._shear(x)
                slope = x + pt.log(self.step(values, units))
                value = lower + pt.exp(slope) if self.sides[0] else self.upper - pt.exp(slope)
            else:
                step = self.step(values, units)
                value = block.origin(values, units) + step * x
                slope = pt.log(step) * np.ones(slots.shape)
            slope += pt.log(pace)
        return (value, slope.sum()) if mask.all() else (value * mask, (slope * mask).sum())

    def unconstrain(self, value: np.ndarray, values: Mapping[str, Array], units: Units) -> Array:
        """Return the coordinates of a value in its free shape."""
        block, lower = self.block, self.lowest(values)
        with np.errstate(divide="ignore", invalid="ignore"):
            if block.simplex:
                odds = value * np.exp(block.shift(values, units))
                if block.most_leaving < 1:
                    least = (1 - block.most_leaving) * odds.sum(axis=-1, keepdims=True)
                    odds = odds - least * np.eye(len(odds))
                x = np.log(odds / (odds * self.reference).sum(axis=-1, keepdims=True))
            elif all(self.sides):
                x = special.logit((value - lower) / (self.upper - lower))
            elif self.linear:
                knee, span = self._span(values, units)
                logs = np.log((value - lower) / span)
                rise = np.arcsinh(np.exp(self._pooled(logs))) / knee
                x = rise + np.log(-np.expm1(-rise))
                x = x + logs - self._pooled(logs) if block.season_axis else x
            elif any(self.sides):
                gap = value - lower if self.sides[0] else self.upper - value
                x = np.log(gap / self.step(values, units))
                x = x - self._shear(x)
            else:
                x = (value - block.origin(values, units)) / self.step(values, units)
        return np.asarray(x / self.pace(values, units))[self.slots]

    def count_of(self, label: str, member: int) -> int:
        """Return how many coordinates would go with one regime or component."""
        block = self.block
        own, member = np.zeros(block.size, bool), block.shape[-1] - 1 if block.simplex else member
        for dim, index in zip(block.dims, np.argwhere(self.slots).T, strict=True):
            own |= (index == member) & (LABELS.get(dim) == label)
        return 0 if block.shared and block.entries.sum(axis=0).max() > 1 else int(own.sum())

    def renumbering(self, orders: Mapping[str, Array]) -> np.ndarray:
        """Return the matrix by which a row of coordinates follows its regimes and components."""
        block = self.block
        logs = np.zeros((block.size, *self.slots.shape))
        logs[:, self.slots] = np.eye(block.size)
        for axis, dim in enumerate(block.dims, start=1):
            if LABELS.get(dim) in orders and logs.shape[axis] > 1:
                logs = logs.take(np.asarray(orders[LABELS[dim]]), axis)
        if block.simplex:
            logs = logs - (logs * self.reference).sum(axis=-1, keepdims=True)
        return logs[:, self.slots]

    def guess(self, values: Mapping[str, Array], units: Units, rng: np.random.Generator) -> Array:
        """Draw a plausible value inside the bounds."""
        block, (low, high) = self.block, self.block.start_range
        shape = [
            1 if d == "season" else n for d, n in zip(block.dims, block.free_shape, strict=True)
        ]
        wide = np.all(low > 0) and np.all(high > 3 * low)
        draw = (
            np.exp(rng.uniform(np.log(low), np.log(high), shape))
            if wide
            else rng.uniform(low, high, shape)
        )
        if block.simplex:
            odds = np.where(self.slots, draw / block.most_leaving, self.reference)
            rows = odds / np.maximum(odds.sum(axis=-1, keepdims=True), 1)
            if block.most_leaving < 1:
                rows = block.most_leaving * rows + (1 - block.most_leaving) * self.reference
            return block.untilted(rows, values, units)
        unit = block.unit(values, units)
        value = block.origin(values, units) + draw * unit
        lower, upper = np.maximum(block.bounds[0], self.lowest(values)), block.bounds[1]
        with np.errstate(invalid="ignore"):
            inset = np.minimum(rng.uniform(0.1, 0.9, shape) * (upper - lower), 0.1 * unit)
            value = np.where(
                value <= lower, lower + inset, np.where(value >= upper, upper - inset, value)
            )
        return np.where(block.mask, value, 0.0)
