"""Each block's own map from unconstrained numbers: exponential, logistic, softmax or linear.

It also takes out the data's units. Each kind of range has a method that gives the value and the
terms of the log Jacobian, log |d value / d x|, and whose docstring derives them and the inverse.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from scipy import special

from bayes_msgarch.compiler.arrays import Array, Operand, is_at, is_symbolic, namespace
from bayes_msgarch.components.block import Block, Units
from bayes_msgarch.spec.parameters import LABELS

type Placed = Mapping[str, Array]
"""The parameters that have their values already, by name and in full shape."""

_FORBIDDEN = -1e4  # log odds whose exponential is exactly zero
_NEVER_LEAST = 1e6  # added to other blocks' entries, to keep them out of a minimum
_SLACK_SHARPNESS, _LEAST_SLACK = 200, 1e-3  # of the smooth, positive stand-in for 1 - beta
_LINEAR = {"shock": (0.2, 0.3), "memory": (0.1, 1.0)}
"""By role: the rate and the span in ``span sinh(rate softplus(x))``; see `_nearly_linear`."""


def _softplus(x: Array) -> Array:
    return pt.softplus(x) if is_symbolic(x) else np.logaddexp(0, x)


@dataclass(frozen=True, eq=False)
class BlockMap:
    """The map of coordinates `first` onwards, and the ends `lower` and `upper` that it enforces.

    With `tied`, the value is also kept above minus that of the parameter which it is added to.
    `beta_names` are the parameters that play beta's part, if this block trades off against them.
    """

    block: Block
    first: int
    lower: np.ndarray
    upper: np.ndarray
    beta_names: tuple[str, ...] = ()
    tied: bool = False

    @cached_property
    def reference(self) -> np.ndarray:
        """Marks the entry that the others in a row of probabilities are measured against."""
        mask = self.block.mask
        column = mask.argmax(-1)  # the first entry that is allowed
        if self.block.dims[-1] == "regime_to":  # but rather that of staying put, if it is
            column = np.where(mask.diagonal(), np.arange(len(mask)), column)
        return mask & (np.arange(mask.shape[-1]) == column[..., None])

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
    def nearly_linear(self) -> bool:
        """Whether the map is linear over the usual values, and exponential only beyond them.

        These coefficients trade off in sums, and may be near zero. Logs would bend those ridges,
        and draw out a long tail. Where the prior pools the seasons, their geometric mean has this
        map, and their deviations stay in logs.
        """
        whole = not self.block.season_axis or self.slots.all()
        return self.block.role in _LINEAR and self.sides == (True, False) and bool(whole)

    def _rate_and_span(self, values: Placed, units: Units) -> tuple[float, Operand]:
        rate, span = _LINEAR[str(self.block.role)]
        if self.beta_names:  # the scale is then 1 - beta, all the room that alpha has
            span = 1.0
        return rate, self.scale(values, units) * span

    def _pooled(self, x: Array) -> Array:
        axis = self.block.season_axis
        return x.mean(axis=axis, keepdims=True) if axis else x

    def _sum_correction(self, x: Array) -> Operand:
        """What is added to the components' logs, so that their mean coordinate sets their sum.

        The data tell little more than that sum. With c = -log mean(exp(x - mean(x))), the mean of
        exp(x + c) is exp(mean(x)). As c depends only on the differences between the x, adding it
        has Jacobian 1, and c is the same for x + c as for x, so subtracting it is the inverse.
        """
        if self.block.dims[1:] != ("component",) or not self.slots.all():
            return 0.0
        xp = namespace(x)
        return -xp.log(xp.exp(x - x.mean(axis=-1, keepdims=True)).mean(axis=-1, keepdims=True))

    def lowest(self, values: Placed) -> Array:
        """The lower end, given the parameters before this one."""
        block = self.block
        if not self.tied:
            return self.lower
        other, xp = values[str(block.plus)], namespace(values[str(block.plus)])
        if block.shared:  # by position, as equal entries would each get a minimum's whole gradient
            position = (other + np.where(block.entries, 0.0, _NEVER_LEAST)).argmin(
                axis=0, keepdims=True
            )
            chosen = is_at(np.indices(block.shape)[0], position)
            other = xp.where(chosen, other, 0.0).sum(axis=0, keepdims=True)
        return xp.maximum(-other, self.lower)

    def scale(self, values: Placed, units: Units) -> Operand:
        """The size of one unit of the coordinate.

        With `beta_names` it shrinks with 1 - beta, which straightens the ridge along which omega
        and alpha trade off against beta.
        """
        block, unit = self.block, self.block.unit(values, units)
        if not self.beta_names:
            return unit
        first, *others = (values[name] for name in self.beta_names)
        beta = sum(others, start=first)
        lagged = block.dims[-1].endswith("_lag")
        dims = block.dims[:-1] if lagged else block.dims
        while beta.ndim > len(dims):
            beta = beta.sum(axis=-1)
        pooled = [0] if block.shared else []
        pooled += [i for i, dim in enumerate(block.dims) if dim == "season"]
        beta = beta.mean(axis=tuple(pooled), keepdims=True) if pooled else beta
        slack = _softplus(_SLACK_SHARPNESS * (1 - beta)) / _SLACK_SHARPNESS + _LEAST_SLACK
        return unit * (slack[..., None] if lagged else slack)

    def damping(self, values: Placed, units: Units) -> Operand:
        """The factor on the coordinate before a logistic or exponential map.

        Far ends, as in a uniform prior on mu from -100 to 100, would squeeze all plausible values
        into a sliver of the coordinate, where optimisers stall. Where the value is zero, the map's
        slope is m = 1 / (1 / upper - 1 / lower). The factor 1 / (1 + m / scale) turns that into
        1 / (1 / m + 1 / scale), which is near `scale` however far off the ends are.
        """
        around = (self.lower < 0) & (self.upper > 0)
        # An end that the model itself sets is where its values may well lie, so is not far off.
        natural_end = np.isfinite(self.block.lower) or self.block.plus is not None
        if natural_end or not (any(self.sides) and around.any()):
            return 1.0
        with np.errstate(divide="ignore", invalid="ignore"):
            slope_at_zero = np.where(around, 1 / (1 / self.upper - 1 / self.lower), 0.0)
        return 1 / (1 + slope_at_zero / self.scale(values, units))

    def _probabilities(self, x: Array, values: Placed, units: Units) -> tuple[Array, Array]:
        """Rows of probabilities, in three steps.

        1. Q = softmax(x), with x = 0 at the `reference`. Among a row's other entries dQ / dx is
           diag(Q) - Q Q', whose determinant is the product of Q over the whole row.
        2. R = I + most_leaving (Q - I), which holds where any covariates are at their means. This
           step's Jacobian is constant, and is left out.
        3. The value, where the covariates are zero, is softmax(log R - shift). That only moves the
           log odds, so by step 1 its Jacobian is prod(value) / prod(R).
        """
        block = self.block
        x = x if block.mask.all() else x + np.where(block.mask, 0.0, _FORBIDDEN)
        logs = log_jacobian = pt.special.log_softmax(x, axis=-1)
        if (most := block.most_leaving) < 1:
            staying = pt.log(1 - most + most * pt.exp(logs))
            logs = pt.where(np.eye(len(block.mask), dtype=bool), staying, logs + np.log(most))
        if block.moved_by:
            at_zero = pt.special.log_softmax(logs - block.shift(values, units), axis=-1)
            logs, log_jacobian = at_zero, log_jacobian + (at_zero - logs)
        return pt.exp(logs), log_jacobian

    def _log_odds(self, rows: np.ndarray, values: Placed, units: Units) -> np.ndarray:
        """Undo `_probabilities`. The rows' sums cancel in x = log(Q / Q[reference])."""
        block = self.block
        odds = rows * np.exp(block.shift(values, units))
        if block.most_leaving < 1:
            least = (1 - block.most_leaving) * odds.sum(axis=-1, keepdims=True)
            odds = odds - least * np.eye(len(odds))
        return np.log(odds / np.where(self.reference, odds, 0.0).sum(axis=-1, keepdims=True))

    def _logistic(self, x: Array, lower: Array) -> tuple[Array, Array]:
        """Between two ends: value = lower + width sigmoid(x), and x is the share's logit.

        The slope is width sigmoid(x) sigmoid(-x), and log sigmoid(x) = -softplus(-x).
        """
        mask, width = self.block.mask, self.upper - lower
        value = lower + width * pt.sigmoid(x)
        width = width if mask.all() else pt.where(mask, width, 1.0)
        return value, pt.log(width) - pt.softplus(x) - pt.softplus(-x)

    def _nearly_linear(
        self, x: Array, lower: Array, values: Placed, units: Units
    ) -> tuple[Array, Array]:
        """Above a lower end: value = lower + g(x).

        g is exponential for x < 0, nearly linear from there up to the span, and then exponential.

            g(x) = span sinh(rise),  rise = rate softplus(x)
            g'(x) = span rate cosh(rise) sigmoid(x)

        With S pooled seasons, value_s = lower + g(level) exp(x_s - level), where level = mean(x).
        In logs that multiplies changes of the level by g' / g, and keeps the deviations. The gaps'
        product is g^S, so the Jacobian is g' g^(S - 1); each season is given 1 / S of its log.
        """
        block, axis = self.block, self.block.season_axis
        (rate, span), level = self._rate_and_span(values, units), self._pooled(x)
        rise = rate * pt.softplus(level)
        log_jacobian = pt.log(rate * span * pt.cosh(rise)) - pt.softplus(-level)
        gap = span * pt.sinh(rise)
        if axis:
            seasons = block.shape[axis]
            each = (log_jacobian + (seasons - 1) * pt.log(gap)) / seasons
            gap, log_jacobian = gap * pt.exp(x - level), each + np.zeros(self.slots.shape)
        return lower + gap, log_jacobian

    def _nearly_linear_inverse(self, gap: np.ndarray, values: Placed, units: Units) -> np.ndarray:
        """The gaps' geometric mean is g(level), and softplus(x) = p has x = p + log(1 - e^-p)."""
        rate, span = self._rate_and_span(values, units)
        logs = np.log(gap / span)
        softplus = np.arcsinh(np.exp(self._pooled(logs))) / rate
        level = softplus + np.log(-np.expm1(-softplus))
        return level + logs - self._pooled(logs) if self.block.season_axis else level

    def _exponential(
        self, x: Array, lower: Array, values: Placed, units: Units
    ) -> tuple[Array, Array]:
        """Beside one end: the distance from it is scale exp(x), which is also the slope's size."""
        log_gap = x + self._sum_correction(x) + pt.log(self.scale(values, units))
        value = lower + pt.exp(log_gap) if self.sides[0] else self.upper - pt.exp(log_gap)
        return value, log_gap

    def _affine(self, x: Array, values: Placed, units: Units) -> tuple[Array, Array]:
        """With no end: value = origin + scale x."""
        scale = self.scale(values, units)
        value = self.block.origin(values, units) + scale * x
        return value, pt.log(scale) * np.ones(self.slots.shape)

    def _own_coordinates(self, x: Array) -> Array:
        """Lay this block's coordinates out in its free shape, with zeros in the other entries."""
        slots = self.slots
        if slots.all():
            return x[self.first : self.first + self.block.size].reshape(slots.shape)
        place = self.first + np.maximum(slots.cumsum() - 1, 0).reshape(slots.shape)
        return pt.where(slots, x[place], 0.0)

    def _within_ends(self, x: Array, values: Placed, units: Units) -> tuple[Array, Array]:
        """Apply the `damping`, and then the map that suits the range."""
        damping, lower = self.damping(values, units), self.lowest(values)
        x = damping * x
        if all(self.sides):
            value, log_jacobian = self._logistic(x, lower)
        elif self.nearly_linear:
            value, log_jacobian = self._nearly_linear(x, lower, values, units)
        elif any(self.sides):
            value, log_jacobian = self._exponential(x, lower, values, units)
        else:
            value, log_jacobian = self._affine(x, values, units)
        return value, log_jacobian + pt.log(damping)

    def constrain(self, x: Array, values: Placed, units: Units) -> tuple[Array, Array]:
        """Return the value in its free shape, and the log Jacobian, from all the coordinates."""
        own_map = self._probabilities if self.block.simplex else self._within_ends
        value, log_jacobian = own_map(self._own_coordinates(x), values, units)
        mask = self.block.mask
        if not mask.all():
            value, log_jacobian = pt.where(mask, value, 0.0), pt.where(mask, log_jacobian, 0.0)
        return value, log_jacobian.sum()

    def unconstrain(self, value: np.ndarray, values: Placed, units: Units) -> np.ndarray:
        """Return the coordinates of a value in its free shape."""
        block, lower = self.block, self.lowest(values)
        with np.errstate(divide="ignore", invalid="ignore"):
            if block.simplex:
                x = self._log_odds(value, values, units)
            elif all(self.sides):
                x = special.logit((value - lower) / (self.upper - lower))
            elif self.nearly_linear:
                x = self._nearly_linear_inverse(value - lower, values, units)
            elif any(self.sides):
                gap = value - lower if self.sides[0] else self.upper - value
                x = np.log(gap / self.scale(values, units))
                x = x - self._sum_correction(x)
            else:
                x = (value - block.origin(values, units)) / self.scale(values, units)
        return np.asarray(x / self.damping(values, units))[self.slots]

    def count_of(self, label: str, member: int) -> int:
        """Return how many coordinates would go with one regime or component."""
        block = self.block
        if block.shared and block.entries.sum(axis=0).max() > 1:
            return 0  # other regimes use them too
        if block.simplex:  # any member has as many, but a row's reference entry has no coordinate
            member = block.shape[-1] - 1  # which is the first entry, or else on the diagonal
        own = np.zeros(block.size, bool)
        for dim, index in zip(block.dims, np.argwhere(self.slots).T, strict=True):
            own |= (index == member) & (LABELS.get(dim) == label)
        return int(own.sum())

    def permutation(self, orders: Mapping[str, Array]) -> np.ndarray:
        """Return the matrix by which a row of coordinates follows its regimes and components."""
        block = self.block
        logs = np.zeros((block.size, *self.slots.shape))
        logs[:, self.slots] = np.eye(block.size)
        for axis, dim in enumerate(block.dims, start=1):
            if LABELS.get(dim) in orders and logs.shape[axis] > 1:
                logs = logs.take(np.asarray(orders[LABELS[dim]]), axis)
        if block.simplex:
            logs = logs - np.where(self.reference, logs, 0.0).sum(axis=-1, keepdims=True)
        return logs[:, self.slots]

    def season_swap(self, season: int, pair: tuple[int, int]) -> np.ndarray:
        """Return its coordinates' places, with those of two emissions swapped in one season."""
        places = self.first + (self.slots.cumsum() - 1).reshape(self.slots.shape)
        if self.block.dims[1:2] == ("season",) and not self.block.shared:
            rows, both = list(pair), self.slots[list(pair), season].all(axis=0)
            places[rows, season] = np.where(both, places[rows[::-1], season], places[rows, season])
        return places[self.slots]

    def guess(self, values: Placed, units: Units, rng: np.random.Generator) -> Array:
        """Draw a plausible value inside the bounds."""
        block, (low, high) = self.block, self.block.start_range
        shape = [
            1 if d == "season" else n for d, n in zip(block.dims, block.free_shape, strict=True)
        ]
        wide = np.all(low > 0) and np.all(high > 3 * low)  # if so, the draw is log-uniform
        draw = (
            np.exp(rng.uniform(np.log(low), np.log(high), shape))
            if wide
            else rng.uniform(low, high, shape)
        )
        if block.simplex:
            odds = np.where(self.slots, draw / block.most_leaving, 0.0)
            odds = np.where(self.reference, 1.0, odds)
            rows = odds / np.maximum(odds.sum(axis=-1, keepdims=True), 1)
            if block.most_leaving < 1:
                staying = np.where(self.reference, 1 - block.most_leaving, 0.0)
                rows = block.most_leaving * rows + staying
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
