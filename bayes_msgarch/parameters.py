"""A model's parameters: their shapes, domains, units and priors."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_msgarch import priors
from bayes_msgarch.arrays import Array, namespace
from bayes_msgarch.kernels.chain import stationary_law
from bayes_msgarch.priors import Prior

LABELS = {
    "regime": "regime",
    "regime_from": "regime",
    "regime_to": "regime",
    "component": "component",
    "component_from": "component",
}
"""The dimensions that run over regimes or components, and which of the two."""

POOLING_FREEDOM = 3.0
"""Degrees of freedom of the Student-t law that seasons' deviations follow together."""

_EXACT = 1e-6

NO_STATIONARY_LAW = (
    "transition has no single stationary law, because some regimes never reach each other; give "
    "the moves between them a small positive probability."
)


def are_probabilities(rows: Array) -> Array:
    """Say whether no entry is negative and each row sums to 1."""
    return (rows >= 0).all() & (abs(rows.sum(axis=-1) - 1) <= _EXACT).all()


def as_probabilities(name: str, rows: np.ndarray, ndim: int) -> np.ndarray:
    """Rescale rows that miss 1 by the rounding of their last typed digit, and refuse any other."""
    if are_probabilities(rows):
        return rows
    rows, size = rows.copy(), rows.shape[-1]
    for index in np.ndindex(rows.shape[:-1]):
        row, total = rows[index], rows[index].sum()
        digits = next((d for d in range(7) if np.allclose(row, row.round(d), 0, 1e-12)), 7)
        # With two decimals a slip of one in the last place is as likely a typing error.
        units = 0 if digits < 2 else (size - 1) // 2 if digits == 2 else size - 1
        if row.min() < 0 or abs(total - 1) > max(units / 10**digits + 1e-12, _EXACT):
            which = f"row {index[-1]}" if ndim > 1 else "it"
            raise ValueError(
                f"{name} must be probabilities that sum to 1 along each row, but {which} is "
                f"{row.tolist()}, which sums to {total:.10g}."
            )
        row /= total
    return rows


class Units(NamedTuple):
    """The data's mean and standard deviation."""

    location: Array
    scale: Array


@dataclass(frozen=True, eq=False)
class Parameter:
    """One named array of a model.

    The default prior is on the standardised value, (value - origin) / scale^units. The origin is
    `lower` where that is finite, else ``centre(values, units)``, else 0.

    Attributes
    ----------
    dims, shape
        Of the array in results, also where it is shared or fixed.
    default
        The prior of the standardised value.
    typical
        A range of standardised values from which searches for the posterior's modes start.
    lower, upper
        The domain.
    attains_lower
        Whether the value may be fixed at `lower` itself.
    plus
        Names an earlier parameter. The sum of the two must not be negative, and the default prior
        is on that sum.
    least
        A further lower bound, which `tie` derives from that condition.
    units
        The power of the data's scale that the value carries.
    centre
        May depend on parameters that come earlier in the model's list.
    label
        How the standardised value reads in print.
    pooling
        With seasons: how far they typically stray from their mean, on the log scale for a positive
        parameter. The default prior is then on that mean.
    feedback
        Entry j of the last lag axis is multiplied by c^(feedback (j + 1)) to multiply the spectral
        radius by a power of c. Zero for a parameter that takes no part in that.
    present
        Marks the entries that exist; the others are zeros.
    prior, fixed, shared
        What the user asked for.
    """

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    default: Prior
    typical: tuple[Any, ...] = (-0.1, 0.1)
    lower: float = -math.inf
    upper: float = math.inf
    attains_lower: bool = False
    plus: str | None = None
    least: Any = -math.inf
    units: int = 0
    centre: Callable[[Mapping[str, Array], Units], Array] | None = None
    label: str = "{}"
    pooling: float = 0.0
    feedback: float = 0.0
    present: np.ndarray | None = None
    prior: Prior | None = None
    fixed: np.ndarray | None = None
    shared: bool = False

    @property
    def simplex(self) -> bool:
        """Whether the rows are probabilities."""
        return self.default.distribution == "Dirichlet"

    @property
    def free_shape(self) -> tuple[int, ...]:
        """The shape with one entry along a shared axis."""
        return (1, *self.shape[1:]) if self.shared else self.shape

    @cached_property
    def mask(self) -> np.ndarray:
        """Marks, in `free_shape`, the entries that exist."""
        return np.broadcast_to(True if self.present is None else self.present, self.free_shape)

    @cached_property
    def size(self) -> int:
        """The number of degrees of freedom."""
        if self.fixed is not None:
            return 0
        return int(self.mask.sum()) - (math.prod(self.shape[:-1]) if self.simplex else 0)

    @property
    def season_axis(self) -> int | None:
        """The axis, counted from the end, along which the default prior pools; None if none."""
        if self.prior is not None or "season" not in self.dims:
            return None
        axis = self.dims.index("season") - len(self.dims)
        return axis if self.shape[axis] > 1 else None

    @cached_property
    def lag_weights(self) -> np.ndarray:
        """The power of c by which each entry is multiplied; see `feedback`."""
        lagged = bool(self.dims) and self.dims[-1].endswith("_lag")
        lag = np.arange(1.0, self.shape[-1] + 1) if lagged else 1.0
        return np.broadcast_to(self.feedback * lag, self.free_shape) * self.mask

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends, in `free_shape`, of where both the domain and the prior allow it."""
        lower, upper = (-np.inf, np.inf) if self.prior is None else priors.support(self.prior)
        return (
            np.broadcast_to(np.maximum(np.maximum(lower, self.lower), self.least), self.free_shape),
            np.broadcast_to(np.minimum(upper, self.upper), self.free_shape),
        )

    def origin(self, values: Mapping[str, Array], units: Units) -> Array:
        """Return the value that standardises to zero."""
        if self.centre is not None:
            return self.centre(values, units)
        if self.plus is not None:
            other = values[self.plus]
            return -(other.mean(axis=-1, keepdims=True) if self.shared else other)
        return self.lower if math.isfinite(self.lower) and self.upper == math.inf else 0.0

    def with_choice(self, choice: Prior | Any | None, shared: bool) -> "Parameter":
        """Apply the user's prior or fixed value, and sharing."""
        if shared and (self.simplex or not self.dims or "component_from" in self.dims):
            raise ValueError(f"{self.name} cannot be shared: it has no one value for each regime.")
        if shared and self.present is not None and not (self.present == self.present[:1]).all():
            raise ValueError(f"{self.name} cannot be shared while the lag orders differ.")
        present = self.present[:1] if shared and self.present is not None else self.present
        chosen = replace(self, shared=shared, present=present)
        if choice is None:
            return chosen
        if not isinstance(choice, Prior):
            fixed = chosen.checked(chosen.broadcast(choice, "fixed value") * chosen.mask)
            if self.name == "transition" and not np.isfinite(stationary_law()(fixed)).all():
                raise ValueError(NO_STATIONARY_LAW)
            values = fixed[np.broadcast_to(chosen.mask, fixed.shape)]
            on_edge = np.any(values == self.lower) and not self.attains_lower
            if on_edge or np.any(values < self.lower) or np.any(values >= self.upper):
                raise ValueError(
                    f"{self.name} cannot be fixed outside its range, {self.lower:g} to "
                    f"{self.upper:g}."
                )
            return replace(chosen, fixed=fixed)
        if self.simplex != (choice.distribution == "Dirichlet"):
            kind = "only a Dirichlet" if self.simplex else "no Dirichlet"
            raise ValueError(f"{self.name} takes {kind} prior, but was given {choice!r}.")
        for name, value in choice.arguments.items():
            chosen.broadcast(value, f"prior's {name}")
            if self.simplex and np.shape(value)[-1:] != self.shape[-1:]:
                raise ValueError(f"{self.name}'s Dirichlet needs {self.shape[-1]} values a row.")
        chosen = replace(chosen, prior=choice)
        lower, upper = chosen.bounds
        if np.any(lower >= upper):
            raise ValueError(
                f"The prior {choice!r} leaves {self.name} no room within its range, "
                f"{self.lower:g} to {self.upper:g}."
            )
        return chosen

    def broadcast(self, value: Any, what: str) -> np.ndarray:
        """Broadcast to `free_shape`, or say why not."""
        try:
            return np.broadcast_to(value, self.free_shape)
        except ValueError:
            raise ValueError(
                f"{self.name}'s {what} has shape {np.shape(value)}, which does not broadcast to "
                f"{self.free_shape}{' (it is shared)' * self.shared} over {self.dims}."
            ) from None

    def checked(self, value: np.ndarray) -> np.ndarray:
        """Return values with any leading draw axes in full shape, if they are allowed."""
        value = np.broadcast_to(value, np.broadcast_shapes(value.shape, self.shape))
        if not np.isfinite(value).all():
            raise ValueError(f"{self.name} must be finite.")
        if self.simplex:
            value = as_probabilities(self.name, value, len(self.shape))
        if np.any(value * ~self.mask):
            raise ValueError(f"{self.name} must be zero at the lags that a component lacks.")
        first = value.take([0], axis=-len(self.shape)) if self.shared else value
        if not np.allclose(value, first, rtol=1e-12, atol=0):
            raise ValueError(f"{self.name} is shared, so its values must be equal.")
        return value

    def log_prior(self, value: Array, values: Mapping[str, Array], units: Units) -> Array:
        """Return the symbolic log density of a value in `free_shape`, up to a constant."""
        xp = namespace(value)
        if self.present is not None:  # keeps absent entries off the edge of the support
            lower, upper = self.bounds
            value = xp.where(self.mask, value, np.clip(1.0, lower + 1e-9, upper - 1e-9))
        if self.prior is not None:
            return self._total(priors.log_density(self.prior, value))
        unit = units.scale**self.units if self.units else 1.0
        standard = (value - self.origin(values, units)) / unit
        jacobian = -self.size * self.units * xp.log(units.scale) if self.units else 0.0
        axis = self.season_axis
        if axis is None:
            return self._total(priors.log_density(self.default, standard)) + jacobian
        seasons, positive = self.shape[axis], self.lower == 0
        level = xp.log(standard) if positive else standard
        mean = level.mean(axis=axis, keepdims=True)
        spread = ((level - mean) ** 2).sum(axis=axis, keepdims=True) / self.pooling**2
        density = -(POOLING_FREEDOM + seasons - 1) / 2 * xp.log1p(spread / POOLING_FREEDOM)
        density += priors.log_density(self.default, xp.exp(mean) if positive else mean)
        if positive:
            density += (1 - seasons) * mean
        return self._total(density / seasons * np.ones(self.free_shape)) + jacobian

    def _total(self, density: Array) -> Array:
        return density.sum() if self.present is None else (density * self.mask).sum()

    def draw(
        self, count: int, values: Mapping[str, Array], units: Units, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw `count` arrays in `free_shape` from the prior, before any cut to the domain."""
        shape = (count, *self.free_shape)
        if self.prior is not None:
            return priors.draw(self.prior, shape, rng) * self.mask
        standard = priors.draw(self.default, shape, rng)
        axis = self.season_axis
        if axis is not None:
            stray = rng.standard_normal(shape)
            mixing = rng.chisquare(POOLING_FREEDOM, shape).take([0], axis=axis) / POOLING_FREEDOM
            stray = (stray - stray.mean(axis=axis, keepdims=True)) * self.pooling / np.sqrt(mixing)
            mean = standard.take([0], axis=axis)
            standard = mean * np.exp(stray.clip(max=300)) if self.lower == 0 else mean + stray
        return (self.origin(values, units) + standard * units.scale**self.units) * self.mask

    def describe(self) -> str:
        """Return the prior as one line of text."""
        if self.fixed is not None:
            return f"{self.name} = {priors.show(priors.frozen(self.fixed, self.name))}"
        left = self.name if self.prior is not None else self.label.format(self.name)
        notes = ["shared"] * self.shared + ["seasons pooled"] * (self.season_axis is not None)
        return f"{left} ~ {self.prior or self.default!r}" + "".join(f", {note}" for note in notes)

    def is_symmetric(self, labels: Collection[str], order: np.ndarray) -> bool:
        """Say whether renumbering the regimes or components leaves the prior as it is."""
        prior = self.prior or self.default
        arrays = [
            self.mask,
            *([self.fixed] if self.fixed is not None else prior.arguments.values()),
        ]
        for array in arrays:
            before = after = np.broadcast_to(array, self.shape)
            for axis, dim in enumerate(self.dims):
                if LABELS.get(dim) in labels:
                    after = after.take(order, axis=axis)
            if not np.array_equal(before, after):
                return False
        return True


def tie(parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
    """Narrow the ranges of two parameters whose sum must not be negative, given the priors."""
    found = dict(parameters)
    for own in (p for p in parameters.values() if p.plus):
        other = parameters[str(own.plus)]
        most = [p.bounds[1] if p.fixed is None else p.fixed for p in (own, other)]
        if np.any(most[0] + most[1] <= 0 if own.size or other.size else most[0] + most[1] < 0):
            raise ValueError(
                f"{other.name} + {own.name} must not be negative, and their priors or fixed values "
                "leave no room for that."
            )
        for p, top in zip((other, own), most, strict=True):
            found[p.name] = replace(p, least=-top.min(keepdims=True) if p.shared else -top)
        if own.shared and not other.shared:  # as much weight on falls as on the regimes' rises
            rate = own.default.arguments["lam"] * own.shape[0]
            default, label = Prior("Exponential", lam=rate), f"mean({other.name}) + {{}}"
            found[own.name] = replace(found[own.name], default=default, label=label)
    return found


def coordinates(parameters: Mapping[str, Parameter], seasons: tuple[int, ...]) -> dict[str, Any]:
    """Label each dimension: seasons as given, lags from 1, all else from 0."""
    sizes = {d: n for p in parameters.values() for d, n in zip(p.dims, p.shape, strict=True)}
    return {
        dim: np.array(seasons) if dim == "season" else np.arange(size) + dim.endswith("_lag")
        for dim, size in sizes.items()
    }


def unflatten(parameters: Mapping[str, Parameter], flat: Array) -> dict[str, Array]:
    """Cut a last axis that holds all the parameters, in order, into their full shapes."""
    values, first = {}, 0
    for name, parameter in parameters.items():
        last = first + math.prod(parameter.shape)
        values[name] = flat[..., first:last].reshape((*tuple(flat.shape)[:-1], *parameter.shape))
        first = last
    return values
