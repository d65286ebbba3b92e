"""What every fit holds: a model, its data and draws of its parameters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import sha256
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch import checks, limits
from bayes_msgarch.components.block import MEASUREMENT, Units
from bayes_msgarch.data.dates import SLOW_SEASONS, some_label
from bayes_msgarch.data.series import Data
from bayes_msgarch.errors import warn
from bayes_msgarch.filters import averages, filter_of
from bayes_msgarch.filters.protocol import Pass
from bayes_msgarch.inference.coordinates.transform import Transform
from bayes_msgarch.inference.diagnostics import Diagnosis
from bayes_msgarch.inference.labels import label_orders, permute_dataset, relabel
from bayes_msgarch.inference.mcmc.warm import Learnt
from bayes_msgarch.inference.measurement import roughly_measured
from bayes_msgarch.inference.posterior.modes import MOST_MODES, Mode
from bayes_msgarch.inference.prior import draw_prior
from bayes_msgarch.inference.provenance import Provenance, Sampled
from bayes_msgarch.process.predictive import Member
from bayes_msgarch.process.theory.growth import has_exponent
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.parameters import Parameters, coordinates
from bayes_msgarch.spec.specification import Specification

_NOTABLE_ERROR = 1.0
_STAND_INS = 1000

FITTED_TO = "fitted_to"
"""The attribute of a posterior by which `Model.fix` can tell that it is of another series."""


def checksum(series: pd.Series) -> str:
    """Hash a series' values."""
    return sha256(series.to_numpy("<f8").tobytes()).hexdigest()[:16]


def as_datasets(
    parameters: Parameters, seasons: tuple[int, ...], sampled: Sampled
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the posterior and the statistics, over `chain`, `draw` and their own dimensions."""
    values, statistics, _ = sampled
    chains, draws = next(iter(values.values())).shape[:2]
    sample = {"chain": np.arange(chains), "draw": np.arange(draws)}
    posterior = xr.Dataset(
        {name: ((*sample, *p.dims), values[name]) for name, p in parameters.items()},
        sample | coordinates(parameters, seasons),
    )
    stats = {n: v if isinstance(v, tuple) else (tuple(sample), v) for n, v in statistics.items()}
    return posterior, xr.Dataset(stats, sample)


@dataclass(frozen=True, eq=False)
class Draws:
    """The parts of a fit, and what is worked out from them once."""

    spec: Specification
    data: Data
    posterior: xr.Dataset
    statistics: xr.Dataset
    provenance: Provenance

    def __post_init__(self) -> None:
        if MEASUREMENT in self.posterior:  # whatever is made of the data must have the draws' own
            equation = tuple(self.posterior[MEASUREMENT].to_numpy()[0, 0])
            object.__setattr__(self, "data", replace(self.data, measurement=equation))

    @classmethod
    def of(cls, spec: Specification, data: Data, sampled: Sampled) -> "Draws":
        """Label what a sampler or an optimiser found."""
        seasons, provenance = data.seasons.labels, sampled.provenance
        datasets = as_datasets(spec.parameters(len(seasons)), seasons, sampled)
        return cls(spec, replace(data, nodes=provenance.nodes or data.nodes), *datasets, provenance)

    @classmethod
    def from_prior(
        cls, spec: Specification, data: Data, count: int, rng: np.random.Generator
    ) -> "Draws":
        """Draw one chain of independent values, with the priors scaled to these data."""
        data = data if any(data.measurement) else roughly_measured(spec, data)
        values = draw_prior(spec, len(data.seasons.labels), Units.of(data), count, rng)
        arrays = {name: v[None] for name, v in relabel(spec, data, values, align=False).items()}
        return cls.of(spec, data, Sampled(arrays, {}, Provenance("prior")))

    @property
    def parts(self) -> tuple[Any, ...]:
        """The arguments of `Fit`."""
        return self.spec.model, self.data, self.posterior, self.statistics, self.provenance

    def over(self, data: Data) -> "Draws":
        """Return the same draws with other data."""
        return replace(self, data=data)

    def thinned(self, count: int) -> "Draws":
        """Return about so many of them, evenly spaced in each chain."""
        kept = {"draw": slice(None, None, -(-len(self) // count))}
        return replace(self, posterior=self.posterior[kept], statistics=self.statistics[kept])

    def noting(self, **facts: Any) -> "Draws":
        """Return them with new values for some fields of their `Provenance`."""
        return replace(self, provenance=replace(self.provenance, **facts))

    @property
    def parameters(self) -> Parameters:
        """The model's, for these data."""
        return self.spec.parameters(len(self.data.seasons.labels))

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        """Arrays with (chain, draw) leading axes. Their layout in memory would affect rounding."""
        return {name: np.ascontiguousarray(self.posterior[name]) for name in self.parameters}

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws in each."""
        return self.posterior.sizes["chain"], self.posterior.sizes["draw"]

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def dynamics(self) -> Dynamics:
        """All draws, along one axis."""
        flat = {name: v.reshape(len(self), *v.shape[2:]) for name, v in self.values.items()}
        return Dynamics(self.spec, flat)

    @cached_property
    def average(self) -> Dynamics:
        """Likewise, with any covariates held at their means."""
        return self.dynamics.held_at(Units.of(self.data).x_location)

    def some(self, count: int | None) -> Dynamics:
        """At most `count` draws, evenly spaced."""
        if count is None or checks.count("draws", count) >= len(self):
            return self.dynamics
        return self.dynamics[np.linspace(0, len(self) - 1, count).round().astype(int)]

    def passes(self, count: int | None = None) -> Iterator[Pass]:
        """Filter `some` draws."""
        return averages.passes(self.some(count), self.data.inputs)

    @property
    def sampled(self) -> bool:
        """Whether they are draws from the posterior."""
        return self.provenance.is_posterior

    @property
    def fitted(self) -> int:
        """How many of the observations the draws have learnt from."""
        return self.provenance.fitted or len(self.data)

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """The convergence checks."""
        statistics = {str(name): value for name, value in self.statistics.items()}
        sampled = Sampled(self.values, statistics, self.provenance)
        return Diagnosis.of(self.parameters, self.data.seasons.labels, sampled)

    @cached_property
    def averages(self) -> averages.Averages:
        """The filter's results over all draws."""
        with np.errstate(over="ignore", invalid="ignore"):
            found = averages.averages(self.dynamics, self.data.inputs)
        if not (finite := np.isfinite(found.variance)).all():
            warn(
                "These parameters are explosive: a variance overflows at "
                f"{some_label(self.data.series.index[~finite][0])}, and results that depend on it "
                "are infinite or NaN.",
                RuntimeWarning,
            )
        return found

    @property
    def independent(self) -> bool:
        """Whether the regimes are drawn anew at each step."""
        return "weights" in self.parameters

    @cached_property
    def likeliest_path(self) -> np.ndarray:
        """The most probable sequence of regimes."""
        if self.independent and filter_of(self.spec).states.histories == 1:
            return self.averages.probabilities["smoothed"].argmax(axis=1)
        return averages.most_probable_path(self.dynamics, self.data.inputs)

    @cached_property
    def log_likelihood(self) -> xr.DataArray:
        """Over (chain, draw, time)."""
        limits.require_draws(len(self), len(self.data))
        terms = np.empty((len(self), len(self.data)))
        for row, one in zip(terms, self.passes(), strict=True):
            row[:] = one.log_likelihood
        coords = {dim: self.posterior[dim] for dim in ("chain", "draw")}
        return xr.DataArray(terms.reshape(*self.shape, -1), coords | {"time": self.data.time})

    def learnt(self) -> Learnt:
        """What a warm start takes. In a loaded fit, draws stand in for the sampler's record."""
        if self.provenance.learnt is not None:
            return self.provenance.learnt
        transform = Transform(self.spec, len(self.data.seasons.labels))
        points = transform.unconstrain_each(self.some(_STAND_INS).values, Units.of(self.data))
        points = points[np.isfinite(points).all(axis=1)]
        starts = [Mode(np.nan, point) for point in points[:: -(-len(points) // MOST_MODES)]]
        return Learnt(points[None], self.data.nodes, starts)

    def warn_if_approximate(self, what: str) -> None:
        """Warn where the filter's total is notably off."""
        error, grid_error = self.provenance.collapsing_error, self.provenance.grid_error
        if grid_error > _NOTABLE_ERROR:
            warn(
                f"{what} uses a log-likelihood that is off by about {grid_error:.1f} "
                "in all, even on the finest grid. That comes of returns far out in the tails.",
                UserWarning,
            )
        if abs(error) > _NOTABLE_ERROR:
            warn(
                f"{what} uses the collapsed log-likelihood, which is {error:+.1f} from the exact "
                "one in all; allow for that when comparing, or raise depth.",
                UserWarning,
            )

    @property
    def constraint_notes(self) -> list[str]:
        """A sentence if the stationarity constraint has moved them, with the remedy."""
        if not self.provenance.constraint_binds:
            return []
        if self.spec.order == 4:
            remedy = "stationarity='covariance'"
        elif self.spec.strict or not has_exponent(self.spec):
            remedy = "stationarity=None"
        else:
            remedy = "stationarity='strict'"
        if self.spec.start == "unconditional" and self.spec.order == 2:
            remedy = f"start='window' and {remedy}"
        return [
            "The stationarity constraint binds: the data call for more persistence than it allows, "
            f"so it has pulled the persistence down. To lift it, fit with {remedy}."
        ]

    def public_posterior(self) -> xr.Dataset:
        """A copy for the user."""
        notes: dict[str, int | str] = {} if self.data.cyclic else {SLOW_SEASONS: 1}
        if self.sampled:
            fitted = self.data.series.iloc[: self.fitted]
            notes[FITTED_TO] = "another series" if self.provenance.other_data else checksum(fitted)
        return self.posterior.copy(deep=True).assign_attrs(notes)

    def relabelled(self) -> "Draws":
        """Return them with the regimes numbered alike in every draw, calmest first."""
        align = self.provenance.method != "prior"
        orders = label_orders(self.spec, self.data, self.dynamics.values, align)
        return replace(
            self,
            posterior=permute_dataset(self.posterior, orders),
            statistics=permute_dataset(self.statistics, orders),
        ).noting(aligned=True)

    @cached_property
    def differ_only_in_labels(self) -> bool:
        """Whether they fail the checks only because the chains number the regimes differently."""
        if self.provenance.aligned or self.diagnosis.converged:
            return False
        return self.relabelled().diagnosis.converged

    @cached_property
    def idata(self) -> xr.DataTree:
        """The groups that ArviZ reads."""
        observed = xr.DataArray(self.data.series.to_numpy(copy=True), {"time": self.data.time})
        groups = {
            "posterior": self.public_posterior(),
            "log_likelihood": xr.Dataset({"y": self.log_likelihood}),
            "observed_data": xr.Dataset({"y": observed}),
        }
        if self.spec.covariates:
            x = self.data.covariates.dated(self.data.time).rename_axis(columns="column")
            groups["constant_data"] = xr.Dataset({"x": xr.DataArray(x)})
        if self.statistics:
            groups["sample_stats"] = self.statistics.copy(deep=True)
        return xr.DataTree.from_dict(groups)


class HasDraws(Protocol):
    """A fit, to the functions that are its methods."""

    _draws: Draws


class HasMembers(Protocol):
    """A fit or a pool of fits, to the functions that are methods of both."""

    @property
    def _members(self) -> list[tuple[float, Draws]]:
        """Each model's weight, which is above 0, and its draws."""

    @property
    def model(self) -> Any:
        """The model, or the pool of them."""

    @property
    def y(self) -> pd.Series:
        """The data."""


def members_of(result: HasMembers, count: int | None) -> list[Member]:
    """Return each model with `some` of its draws."""
    return [(weight, draws.some(count), draws.data.inputs) for weight, draws in result._members]


def covariates_for(result: HasMembers, member: Draws, x: Any) -> Any:
    """Return the caller's `x` for one member. A single model refuses one that it cannot read."""
    alone = result.model is member.spec.model
    return x if alone else member.spec.covariates.if_read(x)
