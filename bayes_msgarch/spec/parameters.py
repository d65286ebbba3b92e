"""A model's named arrays: their shapes, their fixed entries and their blocks of free ones."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_msgarch.compiler.arrays import Array, namespace
from bayes_msgarch.components import priors
from bayes_msgarch.components.block import MEASUREMENT, Block

LABELS = {
    "regime": "regime",
    "regime_from": "regime",
    "regime_to": "regime",
    "component": "component",
    "component_from": "component",
}
"""The dimensions that run over regimes or components, and which of the two."""

_EXACT = 1e-6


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


@dataclass(frozen=True, eq=False)
class ParameterArray:
    """One named array. Masks and values are in its full shape, and other entries are zeros.

    Attributes
    ----------
    declared
        The blocks as the components declare them, one for each kind of law that has the name.
    blocks
        The free entries, with the user's priors.
    held, constant
        Marks the fixed entries, and gives their values.
    """

    declared: Sequence[Block]
    blocks: Sequence[Block]
    held: np.ndarray
    constant: np.ndarray
    shared: bool = False

    @property
    def name(self) -> str:
        """Its name in results."""
        return self.declared[0].name

    @property
    def dims(self) -> tuple[str, ...]:
        """Its dimensions in results."""
        return self.declared[0].dims

    @property
    def shape(self) -> tuple[int, ...]:
        """Its shape in results, also where it is shared or fixed."""
        return self.declared[0].shape

    @property
    def columns(self) -> tuple[str, ...]:
        """The covariates that its last dimension runs over, if it does."""
        return self.declared[0].columns

    @property
    def simplex(self) -> bool:
        """Whether the rows are probabilities."""
        return self.declared[0].simplex

    @property
    def size(self) -> int:
        """The number of degrees of freedom."""
        return sum(block.size for block in self.blocks)

    @property
    def fixed(self) -> np.ndarray | None:
        """The value, if no entry is free."""
        return None if self.blocks else self.constant

    @property
    def stated(self) -> np.ndarray | None:
        """Like `fixed`, but None for a measurement equation that is left to the data."""
        return None if self.name == MEASUREMENT and not self.constant.any() else self.fixed

    @cached_property
    def entries(self) -> np.ndarray:
        """Marks the entries that exist."""
        return np.any([self.held, *(block.entries for block in self.blocks)], axis=0)

    @cached_property
    def distinct(self) -> np.ndarray:
        """Marks those that a summary shows: the first regime's alone, if it is shared."""
        return self.entries & (self.entries.cumsum(axis=0) == 1) if self.shared else self.entries

    @cached_property
    def ignored(self) -> np.ndarray:
        """Marks the entries of regimes whose law lacks the parameter."""
        lacking = not (self.simplex or any(dim.endswith(("_lag", "_to")) for dim in self.dims))
        return ~self.entries & lacking

    @cached_property
    def bounds(self) -> np.ndarray:
        """Each entry's least and greatest value, along a new first axis."""
        ends = np.array([self.constant] * 2)
        for block in self.blocks:
            own = (0.0, 1.0) if block.simplex else block.bounds
            if (most := block.most_leaving) < 1:
                own = np.eye(len(ends[0])) * (1 - most) + np.reshape([0, most], (2, 1, 1))
            ends = np.where(block.entries, [np.broadcast_to(e, self.shape) for e in own], ends)
        return ends

    def assemble(self, free: Mapping[Block, Array]) -> Array:
        """Return the array in full shape, from any of its blocks' values and its fixed entries."""
        parts = [(block, free[block]) for block in self.blocks if block in free]
        if len(parts) == 1 and parts[0][0].entries.all() and not self.shared:
            return parts[0][1]
        total = self.constant
        for block, value in parts:
            total = total + namespace(value).where(block.entries, value, 0.0)
        return total

    def checked(self, value: np.ndarray) -> np.ndarray:
        """Return values with any leading draw axes in full shape, if they are allowed."""
        value = np.where(self.ignored, 0.0, value)
        if not np.isfinite(value).all():
            raise ValueError(f"{self.name} must be finite.")
        if self.simplex:
            value = as_probabilities(self.name, value, len(self.shape))
        if np.any(np.where(self.entries, 0.0, value)):
            where = "on its diagonal" if self.columns else "at the lags that a component lacks"
            where = "where its prior forbids" if self.simplex else where
            raise ValueError(f"{self.name} must be zero {where}.")
        if self.shared:
            first = np.where(self.distinct, value, 0.0).sum(axis=-len(self.shape), keepdims=True)
            if not np.allclose(value, np.where(self.entries, first, 0.0), rtol=1e-12, atol=0):
                raise ValueError(f"{self.name} is shared, so its values must be equal.")
        from_data = self.fixed is not None and self.stated is None
        if not (from_data or np.allclose(np.where(self.held, value, 0.0), self.constant)):
            raise ValueError(f"The model fixes {self.describe()[0]}, but params differs.")
        return value

    def _subscript(self, entries: np.ndarray) -> str:
        """The name, with the regimes or entries that are meant unless that is all of them."""
        if self.shared or not (~entries & (self.entries | self.ignored)).any():
            return self.name
        rows = entries.reshape(len(entries), -1).any(axis=1)
        if (entries[rows] == self.entries[rows]).all():
            return f"{self.name}[{' and '.join(map(str, np.flatnonzero(rows)))}]"
        return self.name + " and ".join(str(index) for index in np.argwhere(entries).tolist())

    def describe(self) -> list[str]:
        """Return the fixed values and the priors, as lines of text."""
        lines = []
        if self.held.any():
            shown = self.constant if self.held.all() else self.constant[self.held].squeeze()
            lines.append(f"{self._subscript(self.held)} = {priors.show(priors.frozen(shown, ''))}")
        for block in self.blocks:
            name = self._subscript(block.entries)
            notes = ", shared" if self.shared else ""
            if block.season_axis is not None:
                notes += ", seasons pooled"
            if block.simplex and not self.entries.all():
                notes += ", with zeros"
            left = name if block.prior is not None else block.label.format(name)
            lines.append(f"{left} ~ {block.prior or block.default!r}{notes}")
        return lines

    def is_symmetric(self, labels: Collection[str], order: np.ndarray) -> bool:
        """Say whether this permutation of the regimes' or components' labels keeps the prior."""
        arrays = [self.held, self.constant]
        for block in self.blocks:
            arguments = (block.prior or block.default).arguments.values()
            arrays += [block.entries, *(np.where(block.entries, one, 0) for one in arguments)]
        for before in arrays:
            after = before
            for axis, dim in enumerate(self.dims):
                if LABELS.get(dim) in labels:
                    after = after.take(order, axis=axis)
            if not np.array_equal(before, after):
                return False
        return True


type Parameters = Mapping[str, ParameterArray]


def coordinates(parameters: Parameters, seasons: tuple[int, ...]) -> dict[str, Any]:
    """Label each dimension: seasons as given, lags from 1, covariates by name, all else from 0."""
    sizes = {d: n for p in parameters.values() for d, n in zip(p.dims, p.shape, strict=True)}
    labels: dict[str, Any] = {}
    for dim, size in sizes.items():
        first = 1 if dim.endswith("_lag") else 0
        labels[dim] = np.array(seasons) if dim == "season" else np.arange(first, first + size)
    return labels | {p.dims[-1]: list(p.columns) for p in parameters.values() if p.columns}


def unflatten(parameters: Parameters, flat: Array) -> dict[str, Array]:
    """Cut a last axis that holds all the parameters, in order, into their full shapes."""
    values, first = {}, 0
    for name, parameter in parameters.items():
        last = first + math.prod(parameter.shape)
        values[name] = flat[..., first:last].reshape((*tuple(flat.shape)[:-1], *parameter.shape))
        first = last
    return values


def with_lags_scaled(
    parameters: Parameters, values: Mapping[str, np.ndarray], factor: float
) -> dict[str, np.ndarray]:
    """Scale the free coefficients of lagged terms, and so the persistence, by about this factor."""
    return {
        name: values[name] * factor ** sum(b.lag_weights * b.entries for b in p.blocks)
        for name, p in parameters.items()
    }
