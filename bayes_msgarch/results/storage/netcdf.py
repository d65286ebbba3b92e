"""The saved fit: one netCDF file, laid out in `docs/files.md`."""

import json
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import asdict, replace
from hashlib import sha256
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayes_msgarch.compiler.forking import wait_before_forking
from bayes_msgarch.data import indexes
from bayes_msgarch.data.baseline import Baseline
from bayes_msgarch.data.covariates import Covariates, Uses
from bayes_msgarch.data.dates import Seasons, is_dated, wall_clock
from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.data.series import Data
from bayes_msgarch.inference.provenance import Provenance
from bayes_msgarch.results.draws import Draws
from bayes_msgarch.results.storage.files import replace_file, require_folder
from bayes_msgarch.spec.options import options_of

FORMAT = "bayes-msgarch fit"
FORMAT_VERSION = 8

# xarray would import any Dask for its first file, while other threads trip on the half-made module.
with suppress(ImportError):
    import_module("dask.array")

_NETCDF = Lock()  # that first file imports more of Dask, which two threads cannot do at once
wait_before_forking(_NETCDF)


class Contents(NamedTuple):
    """What a file holds, or one fit's part of it."""

    header: dict[str, Any]
    groups: dict[str, xr.Dataset]


class Record(NamedTuple):
    """All that a fit cannot recompute."""

    options: dict[str, Any]
    data: Data
    posterior: xr.Dataset
    statistics: xr.Dataset
    provenance: Provenance
    check: float | None  # the first draw's log-likelihood, where the model has outside code


class PoolRecord(NamedTuple):
    """Likewise for a selection."""

    candidates: dict[str, dict[str, Any]]
    fits: list[Record]
    table: pd.DataFrame
    failures: dict[str, str]


def _check_of(draws: Draws) -> float:
    return float(next(draws.passes(1)).log_likelihood.sum())


def passes_check(draws: Draws, check: float) -> bool:
    """Say whether a model from outside the package is still the one that was fitted."""
    shapes = {name: value.shape[2:] for name, value in draws.posterior.items()}
    same = shapes == {name: parameter.shape for name, parameter in draws.parameters.items()}
    return same and bool(np.isclose(_check_of(draws), check, rtol=1e-8, equal_nan=True))


def _checksum(header: str, groups: dict[str, xr.Dataset]) -> str:
    hasher = sha256(header.encode())
    for group in sorted(groups):
        for name in sorted({*map(str, groups[group].variables)} - {"time"}):  # the header has that
            values = groups[group][name].to_numpy()
            is_text = values.dtype.kind in "OTU"
            content = (
                json.dumps(values.tolist()).encode() if is_text else values.astype("<f8").tobytes()
            )
            hasher.update(f"{group}/{name}{values.shape}".encode() + content)
    return hasher.hexdigest()


def plain_time(index: pd.Index) -> pd.Index:
    """Return an index as netCDF can hold it: dates on the local clock, numbers, or else text."""
    if is_dated(index):
        return wall_clock(index)
    return index if index.dtype.kind in "iufm" else index.map(str).astype(object)


def _without_dask_client() -> AbstractContextManager[Any]:
    """Keep xarray from asking an open Dask client for a lock, which fails for a file in memory."""
    dask = sys.modules.get("dask")
    return nullcontext() if dask is None else dask.config.set(scheduler="threads")


def write_netcdf(path: str | os.PathLike[str], tree: xr.DataTree, encoding: Any = None) -> None:
    """Build the file in memory first, since HDF5 crashes the process if the disk is full."""
    require_folder(Path(path))
    with _NETCDF, _without_dask_client():
        content = bytes(tree.to_netcdf(engine="h5netcdf", encoding=encoding))
    replace_file(Path(path), content)


def of_fit(draws: Draws) -> Contents:
    """Return one fit's header and groups."""
    data, x = draws.data, draws.data.covariates
    header = {
        "model": options_of(draws.spec.model),
        "check": None if draws.spec.built_in else _check_of(draws),
        "info": draws.provenance.to_json(),
        "name": indexes.encode_label(data.series.name),
        "index": indexes.encode(data.series.index),
        "seasons": [data.seasons.period, data.seasons.labels],
        "start": data.start,
        "location": data.location,
        "scale": data.scale,
        "nodes": data.nodes,
        "quote": asdict(data.quote),
        "baseline": data.baseline and asdict(data.baseline),
    }
    dates = {"time": plain_time(data.time)} if is_dated(data.time) else {}  # for other readers
    groups = {
        "posterior": draws.posterior,
        "sample_stats": draws.statistics,
        "observed_data": xr.Dataset({"y": ("time", data.series.to_numpy())}, dates),
    }
    if x.uses:
        arrays = {
            "x": (("row", "column"), x.rows),
            "location": ("column", x.location),
            "scale": ("column", x.scale),
        }
        groups["constant_data"] = xr.Dataset(arrays, {"column": x.uses.names})
    return Contents(header, groups)


def nested(prefix: str, parts: Sequence[Contents]) -> tuple[list[Any], dict[str, xr.Dataset]]:
    """Return several fits' headers, and their groups under numbered names."""
    groups = {
        f"{prefix}_{i}/{name}": one
        for i, part in enumerate(parts)
        for name, one in part.groups.items()
    }
    return [part.header for part in parts], groups


def unnested(prefix: str, headers: Sequence[Any], groups: dict[str, xr.Dataset]) -> list[Contents]:
    """Undo `nested`."""

    def under(own: str) -> dict[str, xr.Dataset]:
        return {name.removeprefix(own): one for name, one in groups.items() if name.startswith(own)}

    return [Contents(header, under(f"{prefix}_{i}/")) for i, header in enumerate(headers)]


def write(path: str | os.PathLike[str], contents: Contents) -> None:
    """Write a file, atomically."""
    header, groups = json.dumps(contents.header), contents.groups
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": version("bayes-msgarch"),
        "checksum": _checksum(header, groups),
    }
    root = xr.Dataset({"header": ("byte", np.frombuffer(header.encode(), np.uint8))}, attrs=attrs)
    tree = xr.DataTree.from_dict({"/": root, **groups})
    encoding = {
        node.path: {name: {"zlib": True} for name, value in node.data_vars.items() if value.size}
        for node in tree.subtree
    }
    write_netcdf(path, tree, encoding)


def of_pool(
    candidates: Mapping[str, Any],
    members: Sequence[Draws],
    table: pd.DataFrame,
    failures: Mapping[str, str],
) -> Contents:
    """Return a selection's header and groups. Its fits are in the table's order."""
    headers, groups = nested("fit", [*map(of_fit, members)])
    header = {
        "candidates": {name: options_of(model) for name, model in candidates.items()},
        "table": table.to_dict("index"),
        "failures": dict(failures),
        "fits": headers,
    }
    return Contents(header, groups)


def read(path: str | os.PathLike[str]) -> Contents:
    """Read a file back, refusing one that is foreign, damaged or of a newer format."""
    Path(path).open("rb").close()  # a missing file is reported as such
    damaged = f"{path} is damaged, or is not a saved fit"
    try:
        options: dict[str, Any] = {"phony_dims": "sort", "decode_times": False}
        with _NETCDF, xr.open_datatree(path, engine="h5netcdf", **options) as opened:
            tree = opened.load()
    except Exception as error:  # HDF5 reports damage with many kinds of exception
        raise ValueError(f"{damaged}: it cannot be read as netCDF.") from error
    found = tree.attrs.get("format_version")
    if not isinstance(found, int | np.integer) or str(tree.attrs.get("format")) != FORMAT:
        raise ValueError(f"{damaged}: it has no format version of ours.")
    if found > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {found}, which is newer than this bayes-msgarch reads "
            f"({FORMAT_VERSION}); upgrade the package."
        )
    groups = {node.path[1:]: node.to_dataset().drop_encoding() for node in tree.leaves}
    text = tree.data_vars["header"].to_numpy().tobytes() if "header" in tree.data_vars else b""
    if _checksum(text.decode(errors="replace"), groups) != tree.attrs.get("checksum"):
        raise ValueError(f"{damaged}: its contents do not match their checksum.")
    return Contents(json.loads(text), groups)


def record_of(contents: Contents) -> Record | PoolRecord:
    """Undo `of_fit` or `of_pool`."""
    header, groups = contents
    if "fits" not in header:
        return _record(header, groups)
    fits = [_record(*one) for one in unnested("fit", header["fits"], groups)]
    table = pd.DataFrame.from_dict(header["table"], "index")
    return PoolRecord(header["candidates"], fits, table, header["failures"])


def _record(header: dict[str, Any], groups: dict[str, xr.Dataset]) -> Record:
    name, (period, labels) = indexes.decode_label(header["name"]), header["seasons"]
    series = pd.Series(
        groups["observed_data"]["y"].values, indexes.decode(header["index"]), name=name
    )
    figures = (
        tuple(header["start"]),
        header["location"],
        header["scale"],
        header.get("nodes", Data.nodes),
    )
    data = Data(
        series, Seasons(period, tuple(labels)), *figures, quote=Quote(**header.get("quote", {}))
    )
    if baseline := header.get("baseline"):
        baseline["presample"] = tuple(baseline["presample"])
        data = replace(data, baseline=Baseline(**baseline))
    if "constant_data" in groups:
        arrays = (groups["constant_data"][name].to_numpy() for name in ("x", "location", "scale"))
        data = replace(data, covariates=Covariates(Uses.of(header["model"]), *arrays))
    provenance = Provenance.from_json(header["info"])
    parts = groups["posterior"], groups["sample_stats"], provenance, header.get("check")
    return Record(header["model"], data, *parts)
