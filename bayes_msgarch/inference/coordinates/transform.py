"""The sampler's coordinates: a smooth map from all of R^n onto the prior's support.

Each block of parameters first has a map of its own, which gives values u; see `maps`. Those may
break the stationarity constraint. A hard boundary there would make the sampler diverge, so instead
the coefficients of lagged terms are scaled towards their least values, `floor`:

    scaled(u, s) = floor + (u - floor) exp(-s w)

where w is each one's `Block.lag_weights`. Let d(u) be the s that lands on the edge of the
stationary region, or of a bounded prior if that is nearer; it is negative inside. In a GARCH(1, 1)
whose alpha and beta are both scaled it is log(alpha + beta). Two scalings add up, so

    d(scaled(u, s)) = d(u) - s                                                          (1)

The map. With k = `SHARPNESS`, the parameters are

    v = scaled(u, s),  s = softplus(k d(u)) / k

By (1), d(v) = -softplus(-k d(u)) / k, which takes every negative value once. So points well inside
are left almost alone, and the rest are drawn in to just short of the edge.

The inverse. exp(k d(v)) = sigmoid(k d(u)) = 1 - exp(-k s), so

    u = scaled(v, -s),  -s = log(1 - exp(k d(v))) / k

The Jacobian. With a = w (u - floor), entry by entry, and ds / dd = sigmoid(k d),

    dv / du = diag(exp(-s w)) (I - sigmoid(k d) a grad(d)')

Differentiating (1) in s gives grad(d)' a = 1. So the second factor, a change of rank one, has the
determinant 1 - sigmoid(k d) = exp(-k s), and

    log |dv / du| = -s sum(w) - k s

Every map reads only its own coordinates and parameters that are already placed. The whole Jacobian
is therefore block triangular, and its log is the sum of the maps' and the constraints' own.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy import linalg

from bayes_msgarch.compiler.arrays import Array, is_at, namespace
from bayes_msgarch.compiler.op import Engine
from bayes_msgarch.components.block import MEASUREMENT, Block, Units
from bayes_msgarch.components.mean import is_invertible
from bayes_msgarch.inference.coordinates.maps import BlockMap
from bayes_msgarch.process.theory import stationarity
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.specification import Specification

SHARPNESS = 10.0
"""The k above. Larger values disturb less of the region, and make its edge steeper."""

_FAR_INSIDE = -60.0  # a d that scales nothing
_NEAR_AN_END = 3.0  # the coordinate of a guess that fell on an end of its range
_TINY = 1e-300  # keeps the log of a growth of zero finite
_LEAST_SHARE = 1e-30  # likewise, for a value at its floor


class _Constraint(NamedTuple):
    """Blocks that are scaled together: by one factor, or by one for each of `groups` regimes."""

    blocks: Sequence[Block]
    groups: int
    distance: Callable[[Dynamics, Engine], Array]


class Transform:
    """The map between a model's parameters and a vector of `size` unconstrained numbers."""

    def __init__(self, spec: Specification, seasons: int) -> None:
        self.spec, self.parameters, self.moment_order = spec, spec.parameters(seasons), spec.order
        free = [block for p in self.parameters.values() for block in p.blocks]
        declared = [block for p in self.parameters.values() for block in p.declared]
        memory = tuple(dict.fromkeys(b.name for b in declared if b.role == "memory"))
        shocks = [b for b in free if b.role == "shock"]
        # Whether the linear moment operator covers every variance equation, and leaves no rest.
        self._linear = stationarity.constrained(self._dynamics({})).rest is None

        # Of the blocks that could be scaled, some are needed; of those, some get a constraint.
        scalable = [b for b in free if self.moment_order and self._can_scale(b)]
        self._beta_below_one = all(block in scalable for block in shocks) and (
            self._scaling_shocks_suffices(shocks, declared, seasons)
        )
        self._candidates = shocks if self._beta_below_one else scalable
        self.constraints = self._constraints()
        self.scaled = [block for constraint in self.constraints for block in constraint.blocks]

        # A block's map may use those before it: after scaling if it `is_relative`, else before.
        self.maps: list[BlockMap] = []
        self.size = 0
        for block in sorted(free, key=lambda block: block.rank):
            self.maps.append(self._map_of(block, self.size, memory))
            self.size += block.size

    def _scaling_shocks_suffices(
        self, shocks: list[Block], declared: list[Block], seasons: int
    ) -> bool:
        """Say whether stationarity needs each beta below 1, and then holds for small enough alpha.

        If so, beta gets a logistic map, and only the shocks' coefficients are scaled.
        """
        spec, laws = self.spec, self.spec.variance
        one_lag = laws.state_lags == (2 if laws.slow else 1)
        if not (self._linear and one_lag) or seasons != 1 or spec.mean_feeds_back:
            return False
        if spec.realised_variance or laws.coupled:
            return False
        if any(self.parameters[b.name].constant.any() for b in declared if b.role == "shock"):
            return False  # a fixed alpha cannot be made small
        return bool(shocks)

    def _map_of(self, block: Block, first: int, memory: tuple[str, ...]) -> BlockMap:
        """Return the block's own map, which reads the coordinates from `first` on."""
        lower, upper = block.bounds
        if block in self.scaled:  # `_distance` enforces every bound but the one at the floor
            # The floor is the lower bound; or above it, for a block that is `_tied` to another; or
            # zero, for one with no lower bound, whose upper bound may then be at the floor.
            floor = self._floors[block]
            lower = block.filled(np.where(lower < floor, -np.inf, lower))
            upper = block.filled(np.where(upper <= floor, upper, np.inf))
        elif self._beta_below_one and block.role == "memory":
            upper = np.minimum(upper, 1.0)
        trades_off = block.role == "constant" or (self._beta_below_one and block.role == "shock")
        # A term that the component GARCH adds to its blend has no one beta to trade off against.
        trades_off &= not any(
            "component" in self.parameters[name].dims[1:] and "component" not in block.dims
            for name in memory
        )
        return BlockMap(block, first, lower, upper, memory if trades_off else (), self._tied(block))

    def _can_scale(self, block: Block) -> bool:
        """Say whether the block has lagged terms, and one floor that they can be drawn towards."""
        if not block.lag_weights.any():
            return False
        if block.lower < 0 and not block.plus:  # of either sign: towards zero, if nothing bars that
            return bool(np.isinf(block.bounds).all())
        if "component" not in block.dims[1:]:  # a mixture's components would be on the first axis
            return True
        # The component GARCH's condition chooses between its two components' coefficients.
        # Equation (1) then holds only if both are free, and have the same floor.
        array = self.parameters[block.name]
        all_free = len(array.blocks) == 1 and not array.held.any()
        return all_free and not np.ptp(block.bounds[0], -1).any()

    def _tied(self, block: Block) -> bool:
        """Say whether another parameter's value bounds this one more tightly than its prior."""
        if block.plus is None:
            return False
        least = self.parameters[block.plus].bounds[0]
        if (block.bounds[0] + least >= 0)[block.entries].all():
            return False
        if block.shared and block in self._candidates and np.ptp(least[block.entries]):
            raise ValueError(
                f"With {block.name} shared, {block.plus} needs one least value for all regimes."
            )
        return True

    @cached_property
    def _floors(self) -> dict[Block, np.ndarray]:
        """What the scaling draws towards: each block's least value, or zero if it has none."""
        found = {}
        for block in self._candidates:
            lower = block.bounds[0]
            if self._tied(block):
                least = self.parameters[str(block.plus)].bounds[0]
                lower = np.maximum(lower, -block.free_part(least))
            found[block] = np.where(np.isfinite(lower) & block.mask, lower, 0.0)
        return found

    def _values(self, free: Mapping[Block, Array]) -> dict[str, Array]:
        return {name: p.assemble(free) for name, p in self.parameters.items()}

    def _measured(self, values: Mapping[str, Array], units: Units) -> dict[str, Array]:
        """Put in the measurement equation, which comes with the data."""
        return {**values, MEASUREMENT: units.measurement} if self.spec.measured else dict(values)

    def _dynamics(self, free: Mapping[Block, Array]) -> Dynamics:
        return Dynamics(self.spec, self._values(free))

    def _constraints(self) -> list[_Constraint]:
        """Return a joint constraint, and one on each variance equation that it leaves out.

        The joint one is on the moment operator's spectral radius. It serves linear equations and
        autoregressive terms.
        """
        joint = [b for b in self._candidates if self._linear or b.role == "autoregressive"]
        own = [block for block in self._candidates if block not in joint]
        constraints = [self._joint_constraint(joint)] if joint else []
        return constraints + (
            [self._own_constraint(own)] if own and self._is_homogeneous(own) else []
        )

    def _joint_constraint(self, blocks: list[Block]) -> _Constraint:
        order, fixed = self.moment_order or 0, self._values({})
        floors = self._values({block: self._floors[block] for block in blocks})
        weights = self._values({block: block.lag_weights for block in blocks})
        # Treat the floors and weights as parameter values, to lay them out as the operator's atoms.
        # Assembling fills in the fixed values. Subtract them, since they are not scaled.
        floor, weight = (
            stationarity.constrained(Dynamics(self.spec, {n: v[n] - fixed[n] for n in v}))
            for v in (floors, weights)
        )
        scaling = stationarity.scaling(floor, weight, order)

        def distance(dynamics: Dynamics, engine: Engine) -> Array:
            process = stationarity.constrained(dynamics)
            return stationarity.boundary_distance(process, scaling, order, engine)[None]

        return _Constraint(blocks, 1, distance)

    def _log_growth(self, values: Mapping[str, Array], blocks: list[Block], s: float) -> Array:
        """The log of the factor on each emission's variance over one period, after scaling by s.

        The shock is z = -1: a negative one, so that an asymmetric term counts too. Any measure
        equals the volatility.
        """
        values = dict(values)
        for block in blocks:
            shrink = np.where(block.entries, np.exp(-s * block.lag_weights), 1.0)
            values[block.name] = values[block.name] * shrink
        dynamics = Dynamics(self.spec, values)
        laws = self.spec.variance
        columns = laws.with_measure(dynamics.columns, dynamics.like + 1.0)
        growth = laws.growth(*columns, -1.0, np.float64(self.moment_order or 0))
        growth = growth + dynamics.like  # zeros, which give it an entry for each emission
        return namespace(growth).log(growth + _TINY).sum(axis=-1)

    def _is_homogeneous(self, blocks: list[Block]) -> bool:
        """Say whether scaling the blocks multiplies each law's growth by a power of the factor."""
        rng, units = np.random.default_rng(0), Units(0.0, 1.0)
        every = [b for p in self.parameters.values() for b in p.blocks if not b.simplex]
        maps = (BlockMap(block, 0, *block.bounds) for block in every)
        values = self._guess(sorted(maps, key=lambda one: one.block.is_relative), units, rng)
        changes = np.diff([self._log_growth(values, blocks, s) for s in (0.0, 1.0, 2.0)], axis=0)
        changes = changes[:, _emissions_of(blocks)]
        floors = any(self._floors[block].any() for block in blocks)
        return not floors and bool(
            (changes < 0).all() and np.allclose(changes[0], changes[1], rtol=1e-6)
        )

    def _own_constraint(self, blocks: list[Block]) -> _Constraint:
        """Keep each law's own radius below 1. Scaling by s takes s * degree off its log."""
        active, together = _emissions_of(blocks), any(block.shared for block in blocks)

        def distance(dynamics: Dynamics, engine: Engine) -> Array:
            radii, values = (
                stationarity.own_radii(dynamics, self.moment_order or 0),
                dynamics.values,
            )
            degree = self._log_growth(values, blocks, 0.0) - self._log_growth(values, blocks, 1.0)
            xp = namespace(radii, degree)
            d = xp.log(radii + _TINY) / xp.where(active, degree, 1.0)
            d = xp.where(active, d, _FAR_INSIDE)
            if not together:
                return d
            # The maximum, taken by position so that ties do not each get its whole gradient.
            greatest = is_at(np.arange(len(active)), d.argmax())
            return xp.where(greatest, d, 0.0).sum()[None]

        return _Constraint(blocks, 1 if together else len(active), distance)

    def _distance(
        self, constraint: _Constraint, values: Mapping[str, Array], units: Units, engine: Engine
    ) -> Array:
        """The d of the module's docstring for each group, from values in full shape."""
        d = constraint.distance(Dynamics(self.spec, values).held_at(units.x_location), engine)
        xp = namespace(d)
        for block in constraint.blocks:
            # Take the `free_part`: shared entries would tie for the maximum below, and each be
            # given its whole gradient.
            floor, value = self._floors[block], block.free_part(values[block.name])
            for end in block.bounds:
                if (reached := np.isfinite(end) & (end != floor) & block.mask).any():
                    # The value lands on this end where share exp(-s w) = 1.
                    room = np.where(reached, end - floor, np.inf)
                    share = xp.maximum((value - floor) / room, _LEAST_SHARE)
                    reach = xp.log(share) / np.where(block.mask, block.lag_weights, 1.0)
                    d = xp.maximum(d, reach.reshape((constraint.groups, -1)).max(axis=1))
        return d

    def _shrink(self, block: Block, value: Array, s: Array) -> Array:
        """The module's scaled(value, s), with an s for each group."""
        floor, s = self._floors[block], s[:, *[None] * (len(block.shape) - 1)]
        return floor + (value - floor) * namespace(s).exp(-s * block.lag_weights)

    @property
    def probability_coordinates(self) -> np.ndarray:
        """Marks the coordinates of the probabilities that have a Dirichlet conditional."""
        blocks = (one.block for one in self.maps)
        return np.concatenate([np.full(b.size, b.simplex and not b.moved_by) for b in blocks])

    @property
    def mean_coordinates(self) -> np.ndarray:
        """Marks those of the mean's parameters."""
        names = self.spec.mean_parameters
        return np.concatenate([np.full(m.block.size, m.block.name in names) for m in self.maps])

    def permutation(self, orders: Mapping[str, Array]) -> np.ndarray:
        """Return the S for which ``x @ S`` has new orders of "regime" and "component"."""
        return linalg.block_diag(*(one.permutation(orders) for one in self.maps))

    def season_swap(self, season: int, pair: tuple[int, int]) -> np.ndarray:
        """Return the order of the coordinates that swaps two emissions in one season, roughly."""
        return np.concatenate([one.season_swap(season, pair) for one in self.maps])

    def log_prior(
        self, x: Array, units: Units, engine: Engine = "kernel"
    ) -> tuple[dict[str, Array], Array]:
        """Return the symbolic parameters in full shape, and the log prior density of x."""
        values, free = self._measured(self._values({}), units), {}
        total = pt.zeros((), "float64")

        def place(block: Block, value: Array) -> None:
            free[block], array = value, self.parameters[block.name]
            values[block.name] = pt.specify_shape(array.assemble(free), block.shape)

        for one in self.maps:
            if not one.block.is_relative:
                value, log_jacobian = one.constrain(x, values, units)
                place(one.block, value)
                total += log_jacobian
        for constraint in self.constraints:
            k_s = pt.softplus(SHARPNESS * self._distance(constraint, values, units, engine))
            for block in constraint.blocks:
                place(block, self._shrink(block, free[block], k_s / SHARPNESS))
                weights = block.lag_weights.reshape(constraint.groups, -1).sum(axis=1)
                total -= (k_s * weights).sum() / SHARPNESS
            total -= k_s.sum()
        for one in self.maps:
            if one.block.is_relative:  # such as omega, which is measured against the final beta
                value, log_jacobian = one.constrain(x, values, units)
                place(one.block, value)
                total += log_jacobian
        if self.moment_order and self._needs_hard_boundary:
            allowed = stationarity.is_allowed(
                Dynamics(self.spec, values).held_at(units.x_location), engine
            )
            total += pt.switch(allowed, 0.0, -np.inf)
        if self.spec.ma_lags > 1:
            total += pt.switch(is_invertible(values["ma"]).all(), 0.0, -np.inf)
        for block, value in free.items():
            total += block.log_prior(value, values, units)
        return {name: pt.as_tensor_variable(value) for name, value in values.items()}, total

    @property
    def _needs_hard_boundary(self) -> bool:
        """Whether the scaling may leave a draw outside the stationary region."""
        if self._linear:
            return not self.constraints
        of_mean = [block for block in self.scaled if block.role == "autoregressive"]
        of_variance = [block for block in self.scaled if block.role != "autoregressive"]
        mean_is_covered = bool(of_mean) or not self.spec.mean_feeds_back
        variance_is_covered = bool(of_variance) and _emissions_of(of_variance).all()
        if self.moment_order == 4 and not self.spec.built_in:  # a user's law may lack that moment
            return True
        if self.spec.variance.state_size > 1:  # whose `state_radii` are not what is scaled
            return True
        return not (mean_is_covered and variance_is_covered)

    def unconstrain(self, values: Mapping[str, np.ndarray], units: Units) -> np.ndarray:
        """Return the coordinates of one set of parameters from inside the support."""
        free = {one.block: one.block.free_part(values[one.block.name]) for one in self.maps}
        values = self._measured(values, units)
        for constraint in self.constraints:
            d = self._distance(constraint, values, units, "kernel")
            minus_s = np.log(-np.expm1(SHARPNESS * d)) / SHARPNESS
            for block in constraint.blocks:
                free[block] = self._shrink(block, free[block], minus_s)
        return self._coordinates(self._values(free), values, units)

    def unconstrain_each(self, values: Mapping[str, np.ndarray], units: Units) -> np.ndarray:
        """Return a row of coordinates for each draw along the arrays' first axis."""
        rows = (dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True))
        return np.array([self.unconstrain(row, units) for row in rows])

    def _coordinates(
        self, raw: Mapping[str, np.ndarray], values: Mapping[str, np.ndarray], units: Units
    ) -> np.ndarray:
        parts = [np.zeros(0)]
        for one in self.maps:
            own = one.block.free_part(raw[one.block.name])
            parts.append(one.unconstrain(own, values if one.block.is_relative else raw, units))
        return np.concatenate(parts)

    def _guess(
        self, maps: Sequence[BlockMap], units: Units, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        values, free = self._values({}), {}
        for one in maps:
            free[one.block] = one.guess(values, units, rng)
            values[one.block.name] = self.parameters[one.block.name].assemble(free)
        return values

    def guess(self, units: Units, rng: np.random.Generator) -> np.ndarray:
        """Draw a point from which to search for a mode."""
        values = self._guess(self.maps, units, rng)
        return np.nan_to_num(
            self._coordinates(values, values, units),
            nan=0,
            posinf=_NEAR_AN_END,
            neginf=-_NEAR_AN_END,
        )


def _emissions_of(blocks: Sequence[Block]) -> np.ndarray:
    """Mark the emissions that have an entry in any of the blocks."""
    return np.any([b.entries.reshape(b.shape[0], -1).any(axis=1) for b in blocks], axis=0)
