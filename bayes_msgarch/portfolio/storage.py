"""A joint fit's file, which holds each margin as its own file would."""

import os
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from bayes_msgarch.copula.scores import Scores
from bayes_msgarch.data import indexes
from bayes_msgarch.families.loading import build_model, restored
from bayes_msgarch.families.model import Model
from bayes_msgarch.families.pool import Pool
from bayes_msgarch.inference.provenance import Provenance
from bayes_msgarch.portfolio.parts import Parts
from bayes_msgarch.results.storage import netcdf
from bayes_msgarch.spec.options import options_of

type MarginModels = Model | Pool | Mapping[Hashable, Model | Pool]


def _encoded(margins: MarginModels) -> dict[str, Any]:
    if isinstance(margins, Mapping):
        return {"each": [[indexes.encode_label(n), _encoded(one)] for n, one in margins.items()]}
    if isinstance(margins, Pool):
        return {"pool": {name: options_of(model) for name, model in margins.candidates.items()}}
    return {"model": options_of(margins)}


def _decoded(saved: Mapping[str, Any]) -> Any:
    if "each" in saved:
        return {indexes.decode_label(name): _decoded(one) for name, one in saved["each"]}
    if "pool" in saved:
        return Pool({name: build_model(options) for name, options in saved["pool"].items()})
    return build_model(saved["model"])


def write(path: str | os.PathLike[str], models: MarginModels, parts: Parts) -> None:
    """Write it, atomically."""
    headers, groups = netcdf.nested("margin", [fit._contents() for fit in parts.margins.values()])
    arrays = {
        "g": (("asset", "day"), parts.scores.g),
        "long_run": (("asset", "other"), parts.scores.long_run),
    }
    header = {
        "margin_models": _encoded(models),
        "margins": headers,
        "info": parts.provenance.to_json(),
    }
    own = {
        "posterior": parts.posterior,
        "sample_stats": parts.statistics,
        "scores": xr.Dataset(arrays),
    }
    netcdf.write(path, netcdf.Contents(header, own | groups))


def read(contents: netcdf.Contents, path: str | os.PathLike[str]) -> tuple[MarginModels, Parts]:
    """Return the margins' models, and the fit's parts."""
    header, groups = contents
    fits = [restored(one, path) for one in netcdf.unnested("margin", header["margins"], groups)]
    scores = Scores(*(groups["scores"][name].to_numpy() for name in ("g", "long_run")))
    draws = groups["posterior"], groups["sample_stats"], Provenance.from_json(header["info"])
    parts = Parts({fit.y.name: fit for fit in fits}, scores, *draws)
    return _decoded(header["margin_models"]), parts
