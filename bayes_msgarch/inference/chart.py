"""The sampler's coordinates: a smooth map from all of R^n onto the prior's support.

Each parameter first has a map of its own (exponential, logistic, softmax or linear) that also
takes out the data's units. Stationarity is then met without a wall. The coefficients of lagged
terms are scaled along a ray, by exp(-s w) with w the lag; d is the s that would land on the edge
of the stationary region, or of a bounded prior if that is nearer. Taking

    s = softplus(k d) / k

leaves points well inside alone, and draws the rest of the ray in to just short of the edge. As d
grows one for one along the ray, the Jacobian is exp(-s sum(w)) / (1 + exp(k d)).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from scipy import linalg, special

from bayes_msgarch.arrays import Array, is_symbolic, namespace
from bayes_msgarch.dynamics import Dynamics
from bayes_msgarch.kernels.op import Engine
from bayes_msgarch.kernels.paths import LOG
from bayes_msgarch.parameters import LABELS, Parameter, Units
from bayes_msgarch.specification import Specification
from bayes_msgarch.theory.stationarity import overshoot, scaling, spectral_radius

SHARPNESS = 10.0
"""The k above. Larger values disturb less of the region, and make its edge steeper."""


def _softplus(x: Array) -> Array:
    return pt.softplus(x) if is_symbolic(x) else np.logaddexp(0, x)


@dataclass(frozen=True, eq=False)
class _Block:
    """One free parameter's own map. `lower` and `upper` are those that this map enforces.

    With a `partner`, the value is also kept above minus that parameter's.
    """

    parameter: Parameter
    first: int
    lower: np.ndarray
    upper: np.ndarray
    slack: bool
    partner: Parameter | None = None

    @cached_property
    def slots(self) -> np.ndarray:
        """Marks the entries that have a coordinate. A row of probabilities has a reference."""
        p = self.parameter
        if not p.simplex:
            return p.mask
        if p.name == "transition":
            return ~np.eye(p.shape[0], dtype=bool)
        return np.broadcast_to(np.arange(p.shape[-1]) > 0, p.shape)

    @cached_property
    def sides(self) -> tuple[bool, bool]:
        """Whether there is a lower end, and an upper."""
        finite = np.isfinite([self.lower, self.upper]).reshape(2, -1)
        finite[0] |= self.partner is not None
        if (finite.any(axis=1) != finite.all(axis=1)).any():
            raise ValueError(f"{self.parameter.name}'s prior must bound all entries or none.")
        return bool(finite[0, 0]), bool(finite[1, 0])

    def lowest(self, values: Mapping[str, Array]) -> Array:
        """The lower end, given the parameters before this one."""
        if self.partner is None:
            return self.lower
        other = values[self.partner.name][: self.partner.free_shape[0]]
        other = other.min(keepdims=True) if self.parameter.shared else other
        return namespace(other).maximum(-other, self.lower)

    def step(self, values: Mapping[str, Array], units: Units) -> Array:
        """The size of one unit of the coordinate.

        With `slack` it shrinks with 1 - beta, which straightens the ridge along which omega and
        alpha trade off against beta.
        """
        p = self.parameter
        step = units.scale**p.units if p.units else 1.0
        if not self.slack:
            return step
        beta = values["beta"]
        while beta.ndim > len(p.dims) - p.dims[-1].endswith("_lag"):
            beta = beta.sum(axis=-1)
        pooled = [0] * p.shared + [axis for axis, dim in enumerate(p.dims) if dim == "season"]
        beta = beta.mean(axis=tuple(pooled), keepdims=True) if pooled else beta
        room = _softplus(200 * (1 - beta)) / 200 + 1e-3
        return step * (room[..., None] if p.dims[-1].endswith("_lag") else room)

    def pace(self, values: Mapping[str, Array], units: Units) -> Array:
        """The factor on the coordinate before a logistic or exponential map.

        Far ends, as in a uniform prior on mu from -100 to 100, would squeeze all plausible values
        into a sliver of the coordinate, where optimisers stall. This keeps its unit near `step`.
        """
        around = (self.lower < 0) & (self.upper > 0)
        own_end = np.isfinite(self.parameter.lower) or self.parameter.plus
        if own_end or not (any(self.sides) and around.any()):
            return 1.0
        with np.errstate(divide="ignore", invalid="ignore"):
            slope_at_zero = np.where(around, 1 / (1 / self.upper - 1 / self.lower), 0.0)
        return 1 / (1 + slope_at_zero / self.step(values, units))

    def constrain(self, x: Array, values: Mapping[str, Array], units: Units) -> tuple[Array, Array]:
        """Return the value in its free shape, and the log Jacobian."""
        p, slots = self.parameter, self.slots
        if slots.all():
            x = x[self.first : self.first + p.size].reshape(slots.shape)
        else:
            x = x[self.first + np.maximum(slots.cumsum() - 1, 0).reshape(slots.shape)] * slots
        if p.simplex:
            logs = pt.special.log_softmax(x, axis=-1)
            return pt.exp(logs), logs.sum()
        pace, lower = self.pace(values, units), self.lowest(values)
        x = pace * x
        if all(self.sides):
            value = lower + (self.upper - lower) * pt.sigmoid(x)
            slope = pt.log(self.upper - lower) - pt.softplus(x) - pt.softplus(-x)
        elif any(self.sides):
            slope = x + pt.log(self.step(values, units))
            value = lower + pt.exp(slope) if self.sides[0] else self.upper - pt.exp(slope)
        else:
            step = self.step(values, units)
            value, slope = p.origin(values, units) + step * x, pt.log(step) * np.ones(slots.shape)
        slope += pt.log(pace)
        return (value, slope.sum()) if slots.all() else (value * slots, (slope * slots).sum())

    def unconstrain(self, value: np.ndarray, values: Mapping[str, Array], units: Units) -> Array:
        """Return the coordinates of a value in its free shape."""
        p, lower = self.parameter, self.lowest(values)
        with np.errstate(divide="ignore", invalid="ignore"):
            if p.simplex:
                x = np.log(value / value[~self.slots].reshape(*p.shape[:-1], 1))
            elif all(self.sides):
                x = special.logit((value - lower) / (self.upper - lower))
            elif any(self.sides):
                gap = value - lower if self.sides[0] else self.upper - value
                x = np.log(gap / self.step(values, units))
            else:
                x = (value - p.origin(values, units)) / self.step(values, units)
        return np.asarray(x / self.pace(values, units))[self.slots]

    def count_of(self, label: str, member: int) -> int:
        """Return how many coordinates would go with one regime or component, other than 0."""
        own = np.zeros(self.parameter.size, bool)
        for dim, index in zip(self.parameter.dims, np.argwhere(self.slots).T, strict=True):
            own |= (index == member) & (LABELS.get(dim) == label)
        return int(own.sum())

    def renumbering(self, orders: Mapping[str, Array]) -> np.ndarray:
        """Return the matrix by which a row of coordinates follows its regimes and components."""
        p = self.parameter
        logs = np.zeros((p.size, *self.slots.shape))
        logs[:, self.slots] = np.eye(p.size)
        for axis, dim in enumerate(p.dims, start=1):
            if LABELS.get(dim) in orders and logs.shape[axis] > 1:
                logs = logs.take(np.asarray(orders[LABELS[dim]]), axis)
        if p.simplex:
            logs = logs - logs[:, ~self.slots].reshape(*logs.shape[:-1], 1)
        return logs[:, self.slots]

    def guess(self, values: Mapping[str, Array], units: Units, rng: np.random.Generator) -> Array:
        """Draw a plausible value inside the bounds."""
        p, (low, high) = self.parameter, self.parameter.typical
        shape = [1 if dim == "season" else n for dim, n in zip(p.dims, p.free_shape, strict=True)]
        if p.simplex:
            odds = np.where(self.slots, np.exp(rng.uniform(np.log(low), np.log(high), shape)), 1)
            return odds / odds.sum(axis=-1, keepdims=True)
        wide = np.all(low > 0) and np.all(high > 3 * low)
        draw = (
            np.exp(rng.uniform(np.log(low), np.log(high), shape))
            if wide
            else rng.uniform(low, high, shape)
        )
        value = p.origin(values, units) + draw * units.scale**p.units
        lower, upper = np.maximum(p.bounds[0], self.lowest(values)), p.bounds[1]
        with np.errstate(invalid="ignore"):
            inset = np.minimum(
                rng.uniform(0.1, 0.9, shape) * (upper - lower), 0.1 * units.scale**p.units
            )
            value = np.where(
                value <= lower, lower + inset, np.where(value >= upper, upper - inset, value)
            )
        return value * p.mask


class Chart:
    """The map between a model's parameters and a vector of `size` unconstrained numbers."""

    def __init__(self, model: Specification, seasons: int) -> None:
        self.model, self.parameters = model, model._parameters(seasons)
        form = model._form(seasons)
        free = [p for p in self.parameters.values() if p.size]
        self.order = None if form.scale == LOG else model._order  # EGARCH's cut is beta's range
        self.scaled = [p for p in free if self.order and _can_scale(p, form.blended)]

        # Where stationarity needs each beta below 1, and then holds for small enough alpha,
        # beta gets a logistic map and only the shocks' coefficients are scaled.
        shocks = [p for p in self.parameters.values() if p.name in ("alpha", "gamma")]
        simple = (form.garch_lags, form.seasons) == (1, 1) and not (form.collapsed or form.coupled)
        capped = simple and all(p in self.scaled for p in shocks)
        if capped:
            self.scaled = shocks

        # A parameter's map may use those before it, as they are after scaling.
        free.sort(key=lambda p: (self._is_late(p), p.name != "beta"))
        self.blocks, self.size = [], 0
        for p in free:
            (lower, upper), partner = p.bounds, self._partner(p)
            if p in self.scaled:  # the scaling keeps to every end but where its rays begin
                floor = self._floors[p.name]
                lower = np.where(lower < floor, -np.inf, lower)
                upper = np.where(p.mask & (upper <= floor), upper, np.inf)
            elif capped and p.name == "beta":
                upper = np.minimum(upper, 1.0)
            slack = form.garch_lags > 0 and (p.name == "omega" or (capped and p in shocks))
            self.blocks.append(_Block(p, self.size, lower, upper, slack, partner))
            self.size += p.size

    def _partner(self, p: Parameter) -> Parameter | None:
        """The free parameter whose value bounds this one's more tightly than its own prior does."""
        other = self.parameters[p.plus] if p.plus else None
        if other is None or not other.size or (p.bounds[0] + other.bounds[0] >= 0).all():
            return None
        if p.shared and p in self.scaled and np.ptp(other.bounds[0]):
            raise ValueError(
                f"With {p.name} shared, {other.name}'s prior needs one lower end for all regimes."
            )
        return other

    @property
    def probability_coordinates(self) -> np.ndarray:
        """Marks the coordinates of transition matrices and weights."""
        return np.concatenate([np.full(b.parameter.size, b.parameter.simplex) for b in self.blocks])

    def renumbering(self, orders: Mapping[str, Array]) -> np.ndarray:
        """Return the S for which ``x @ S`` has new orders of "regime" and "component"."""
        return linalg.block_diag(*(block.renumbering(orders) for block in self.blocks))

    @staticmethod
    def _is_late(parameter: Parameter) -> bool:
        return parameter.name == "omega" or parameter.centre is not None

    def _placeholders(self) -> dict[str, Array]:
        return {
            name: np.broadcast_to(0.0 if p.fixed is None else p.fixed, p.shape)
            for name, p in self.parameters.items()
        }

    def _layout(self, entries: Mapping[str, np.ndarray]) -> Dynamics:
        full = {
            n: np.broadcast_to(entries.get(n, 0.0), p.shape) for n, p in self.parameters.items()
        }
        return self.model._dynamics(full)

    @cached_property
    def _floors(self) -> dict[str, np.ndarray]:
        """Where the rays begin: each parameter's least value, or zero if it has none."""
        found = {}
        for p in self.scaled:
            lower, partner = p.bounds[0], self._partner(p)
            if partner is not None:
                lower = np.maximum(lower, -partner.bounds[0][: len(lower)])
            found[p.name] = np.where(np.isfinite(lower) & p.mask, lower, 0.0)
        return found

    @cached_property
    def _scaling(self) -> np.ndarray:
        assert self.order is not None
        weights = {p.name: p.lag_weights for p in self.scaled}
        return scaling(self._layout(self._floors), self._layout(weights), self.order)

    def _distance(self, values: Mapping[str, Array], engine: Engine) -> Array:
        """The d of the module's docstring, for values in full shape."""
        assert self.order is not None
        d = overshoot(self.model._dynamics(values), self._scaling, self.order, engine)
        xp = namespace(d)
        for p in self.scaled:
            # Shared entries would tie for the maximum, and each be given its whole gradient.
            floor, value = self._floors[p.name], values[p.name][: p.free_shape[0]]
            for end in p.bounds:
                if (reached := np.isfinite(end) & (end != floor) & p.mask).any():
                    share = xp.maximum(
                        (value - floor) / np.where(reached, end - floor, np.inf), 1e-30
                    )
                    d = xp.maximum(d, (xp.log(share) / np.where(p.mask, p.lag_weights, 1.0)).max())
        return d

    def _shrink(self, p: Parameter, value: Array, s: Array) -> Array:
        floor = self._floors[p.name]
        return floor + (value - floor) * namespace(s).exp(-s * p.lag_weights)

    def log_prior(
        self, x: Array, units: Units, engine: Engine = "kernel"
    ) -> tuple[dict[str, Array], Array]:
        """Return the symbolic parameters in full shape, and the log prior density of x."""
        values, free, total = self._placeholders(), {}, pt.zeros((), "float64")

        def place(p: Parameter, value: Array) -> None:
            free[p.name] = value
            values[p.name] = pt.specify_shape(pt.broadcast_to(value, p.shape), p.shape)

        for late in (False, True):
            for block in self.blocks:
                if self._is_late(block.parameter) == late:
                    value, jacobian = block.constrain(x, values, units)
                    place(block.parameter, value)
                    total += jacobian
            if self.scaled and not late:
                barrier = pt.softplus(SHARPNESS * self._distance(values, engine))
                for p in self.scaled:
                    place(p, self._shrink(p, free[p.name], barrier / SHARPNESS))
                    total -= barrier / SHARPNESS * p.lag_weights.sum()
                total -= barrier
        if self.order and not self.scaled:
            radius = spectral_radius(self.model._dynamics(values), self.order, engine)
            total += pt.switch(radius < 1, 0.0, -np.inf)
        for name, value in free.items():
            total += self.parameters[name].log_prior(value, values, units)
        return {name: pt.as_tensor_variable(value) for name, value in values.items()}, total

    def unconstrain(self, values: Mapping[str, np.ndarray], units: Units) -> np.ndarray:
        """Return the coordinates of one set of parameters from inside the support."""
        raw = dict(values)
        if self.scaled:
            inside = SHARPNESS * self._distance(values, "kernel")
            s = np.log(-np.expm1(inside)) / SHARPNESS
            raw |= {p.name: self._shrink(p, values[p.name], s) for p in self.scaled}
        return self._coordinates(raw, values, units)

    def _coordinates(
        self, raw: Mapping[str, np.ndarray], values: Mapping[str, np.ndarray], units: Units
    ) -> np.ndarray:
        parts = []
        for block in self.blocks:
            p = block.parameter
            own = raw[p.name][:1] if p.shared else raw[p.name]
            parts.append(block.unconstrain(own, values if self._is_late(p) else raw, units))
        return np.concatenate([np.zeros(0), *parts])

    def guess(self, units: Units, rng: np.random.Generator) -> np.ndarray:
        """Draw a point from which to search for a mode."""
        values = self._placeholders()
        for block in self.blocks:
            p = block.parameter
            values[p.name] = np.broadcast_to(block.guess(values, units, rng), p.shape)
        return np.nan_to_num(self._coordinates(values, values, units), nan=0, posinf=3, neginf=-3)


def _can_scale(parameter: Parameter, blended: bool) -> bool:
    """Say whether the parameter's range is made of rays from its lower end, or from zero."""
    if not parameter.feedback:
        return False
    lower, upper = parameter.bounds
    if parameter.lower < 0 and not parameter.plus:
        return bool(np.isinf([lower, upper]).all())
    # A blended model's radius takes the larger of two coefficients, so they must move alike.
    return not blended or bool(np.ptp(lower, axis=-1).max() == 0)
