"""What every fit holds: a model, its data and draws of its parameters."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch import checks, filtering, limits, storage
from bayes_msgarch.data import Data
from bayes_msgarch.dates import SLOW_SEASONS
from bayes_msgarch.dynamics import Dynamics
from bayes_msgarch.inference.diagnostics import Diagnosis
from bayes_msgarch.parameters import Parameter, coordinates

if TYPE_CHECKING:
    from bayes_msgarch.model import Model


class Draws:
    """The parts of a fit, and their plain views."""

    def __init__(
        self,
        model: "Model",
        data: Data,
        posterior: xr.Dataset,
        statistics: xr.Dataset,
        info: Mapping[str, Any],
    ) -> None:
        self._model, self._data, self._info = model, data, dict(info)
        self._posterior, self._statistics = posterior, statistics

    @classmethod
    def _from_arrays(
        cls,
        model: "Model",
        data: Data,
        values: Mapping[str, np.ndarray],
        info: Mapping[str, Any],
        statistics: Mapping[str, Any] | None = None,
    ) -> Self:
        """Label arrays that have (chain, draw) leading axes. A statistic may be (dims, array)."""
        parameters = model._parameters(len(data.seasons.labels))
        chains, draws = values["omega"].shape[:2]
        sample = {"chain": np.arange(chains), "draw": np.arange(draws)}
        posterior = xr.Dataset(
            {name: ((*sample, *p.dims), values[name]) for name, p in parameters.items()},
            sample | coordinates(parameters, data.seasons.labels),
        )
        stats = {
            name: value if isinstance(value, tuple) else (tuple(sample), value)
            for name, value in (statistics or {}).items()
        }
        return cls(model, data, posterior, xr.Dataset(stats, sample), info)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._model, self._data, self._posterior, self._statistics, self._info)

    def _with(self, data: Data, **info: Any) -> Self:
        return type(self)(self._model, data, self._posterior, self._statistics, self._info | info)

    @property
    def model(self) -> "Model":
        """The model."""
        return self._model

    @property
    def y(self) -> pd.Series:
        """The data."""
        return self._data.series.copy()

    @property
    def posterior(self) -> xr.Dataset:
        """The draws, over `chain`, `draw` and each parameter's own dimensions."""
        note = {} if self._data.cyclic else {SLOW_SEASONS: 1}
        return self._posterior.copy(deep=True).assign_attrs(note)

    @property
    def params(self) -> dict[str, np.ndarray]:
        """Each parameter's mean over the draws."""
        return {name: value.mean(axis=(0, 1)) for name, value in self._values.items()}

    @property
    def _parameters(self) -> dict[str, Parameter]:
        return self._model._parameters(len(self._data.seasons.labels))

    @cached_property
    def _values(self) -> dict[str, np.ndarray]:
        return {name: self._posterior[name].to_numpy() for name in self._parameters}

    @property
    def _shape(self) -> tuple[int, int]:
        return self._posterior.sizes["chain"], self._posterior.sizes["draw"]

    @cached_property
    def _draws(self) -> Dynamics:
        count = np.prod(self._shape)
        return self._model._dynamics(
            {n: v.reshape(count, *v.shape[2:]) for n, v in self._values.items()}
        )

    def _some_draws(self, count: int | None) -> Dynamics:
        """At most `count` draws, evenly spaced."""
        if count is None or checks.count("draws", count) >= len(self._draws):
            return self._draws
        return self._draws[np.linspace(0, len(self._draws) - 1, count).round().astype(int)]

    @property
    def _sampled(self) -> bool:
        return self._info["method"] in ("nuts", "gibbs")

    @property
    def _fitted(self) -> int:
        """How many of the observations the draws have learnt from."""
        return self._info.get("fitted", len(self._data))

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        labels = self._data.seasons.labels
        return Diagnosis.of(self._parameters, labels, self._values, self._statistics, self._info)

    @property
    def converged(self) -> bool:
        """Whether R-hat <= 1.01, bulk and tail ESS >= 400, and under 0.5% of the draws diverged.

        Under a collapsed likelihood Pareto k must also be at most 0.7, and with more modes than
        chains the jumps between them must work. It is True for fixed parameters and prior draws,
        which involve no Markov chain.
        """
        return not self._sampled or self._diagnosis.converged

    def _passes(self, draws: int | None = None) -> Any:
        return filtering.passes(self._some_draws(draws), self._data.inputs)

    @cached_property
    def _log_likelihood(self) -> xr.DataArray:
        limits.require_draws(len(self._draws), len(self._data))
        terms = np.empty((len(self._draws), len(self._data)))
        for row, one in zip(terms, self._passes(), strict=True):
            row[:] = one.log_likelihood
        coords = {dim: self._posterior[dim] for dim in ("chain", "draw")}
        return xr.DataArray(terms.reshape(*self._shape, -1), coords | {"time": self._data.time})

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws for ArviZ, with ``log_likelihood["y"]`` over (chain, draw, time).

        Entry t is log p(y_t | y before t, parameters), with the regimes summed out.
        """
        observed = xr.DataArray(self._data.series.to_numpy(copy=True), {"time": self._data.time})
        groups = {
            "posterior": self.posterior,
            "log_likelihood": xr.Dataset({"y": self._log_likelihood}),
            "observed_data": xr.Dataset({"y": observed}),
        }
        if self._statistics:
            groups["sample_stats"] = self._statistics.copy(deep=True)
        return xr.DataTree.from_dict(groups)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, data and draws to one netCDF file, for `load`.

        Parameters
        ----------
        path : path-like
            An existing file is replaced only once the new one is complete.
        """
        parts = self._data, self._posterior, self._statistics, self._info
        storage.write(path, storage.Record(self._model._options(), *parts))
