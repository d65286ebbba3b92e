"""Reads saved fits and model files. Neither can run code."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from bayes_msgarch import checks, limits
from bayes_msgarch.components.law import find_class
from bayes_msgarch.data.reading.formats.decoding import decode
from bayes_msgarch.families.dmsar import DMSAR
from bayes_msgarch.families.model import Model
from bayes_msgarch.families.mpararch import MPARARCH
from bayes_msgarch.families.mscgarch import MSCGARCH
from bayes_msgarch.families.msgarch import MSGARCH
from bayes_msgarch.families.msnmgarch import MSNMGARCH
from bayes_msgarch.families.mspgarch import MSPGARCH
from bayes_msgarch.families.pool import Pool
from bayes_msgarch.results.draws import Draws
from bayes_msgarch.results.fit.estimate import result_of
from bayes_msgarch.results.fit.fit import Fit
from bayes_msgarch.results.selection import Selection
from bayes_msgarch.results.storage import netcdf
from bayes_msgarch.spec.options import with_laws, with_priors
from bayes_msgarch.spec.values import read_values

_DEEPEST = 20
FAMILIES: dict[str, type[Model]] = {
    family.__name__: family for family in (MSGARCH, MSPGARCH, MSCGARCH, MSNMGARCH, MPARARCH, DMSAR)
}


def build_model(options: Mapping[str, Any]) -> Model:
    """Make a model from its class's name, under "model", and its arguments as plain values."""
    options = dict(options)
    name, priors = options.pop("model", None), options.pop("priors", {})
    if not (outside := isinstance(name, str) and "." in name):
        name = name.upper() if isinstance(name, str) and name.upper() in FAMILIES else name
        checks.choice("model", name, FAMILIES)
    family = find_class(Model, name) if outside else FAMILIES[name]
    for key in options:
        checks.choice(f"Each option of {name}", key, [entry.name for entry in fields(family)])
    if options.get("stationarity") == "none":
        options["stationarity"] = None
    if isinstance(priors, Mapping):
        priors = {key: with_priors(key, value) for key, value in priors.items()}
    return family(priors=priors, **{key: with_laws(value) for key, value in options.items()})


def read_toml(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """Return a model file's options, and its parameter values if it has any."""
    limits.require(
        f"The size of {path} in bytes",
        Path(path).stat().st_size,
        limits.FILE_BYTES,
        "it is no model file",
    )
    too_deep = ValueError(f"{path} nests its tables or lists more than {_DEEPEST} deep.")
    try:
        options = tomllib.loads(decode(Path(path).read_bytes()))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise ValueError(f"{path} is not a TOML file: {str(error).rstrip('.')}.") from None
    level: list[Any] = [options]
    for _ in range(_DEEPEST):
        inner = (one.values() if isinstance(one, dict) else one for one in level)
        level = [entry for own in inner for entry in own if isinstance(entry, dict | list)]
    if level:
        raise too_deep
    return options, options.pop("params", None)


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model from a TOML file.

    Parameters
    ----------
    path : path-like
        ``model = "MSGARCH"`` names the class, and the other keys are its arguments.
        ``stationarity = "none"`` stands for None. Under ``[priors]`` a number fixes a parameter,
        and ``alpha = { distribution = "Uniform", lower = 0, upper = 1 }`` is a `Prior`. In a
        list of entries, "default" stands for None.

    Returns
    -------
    Model

    Examples
    --------
    >>> model = bm.load_model("model.toml")
    """
    return build_model(read_toml(path)[0])


def load_params(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    """Read the ``[params]`` table of a model file, for `Model.simulate` or `Model.fix`.

    Parameters
    ----------
    path : path-like

    Returns
    -------
    dict
        Each parameter in its full shape.

    Examples
    --------
    >>> bm.load_model("model.toml").simulate(bm.load_params("model.toml"), 1000)
    """
    options, params = read_toml(path)
    if params is None:
        raise ValueError(f"{path} has no [params] table.")
    return {
        name: v[0] for name, v in read_values(build_model(options)._spec, params).arrays.items()
    }


def _fit_of(record: netcdf.Record, path: str | os.PathLike[str]) -> Fit:
    draws = Draws(build_model(record.options)._spec, *record[1:5])
    if record.check is not None and not netcdf.passes_check(draws, record.check):
        raise ValueError(
            f"{path} was fitted with another version of your own class: its draws now give "
            "a different likelihood. Restore that class, or fit again."
        )
    return result_of(draws)


def restored(contents: netcdf.Contents, path: str | os.PathLike[str]) -> Fit | Selection:
    """Return the fit of one series that a file, or a part of it, holds."""
    record = netcdf.record_of(contents)
    if isinstance(record, netcdf.Record):
        return _fit_of(record, path)
    pool = Pool({name: build_model(options) for name, options in record.candidates.items()})
    fits = {n: _fit_of(one, path) for n, one in zip(record.table.index, record.fits, strict=True)}
    return Selection(pool, fits, record.table, record.failures)


def load_fit(path: str | os.PathLike[str]) -> Fit | Selection:
    """Read a file that is known to be of one series."""
    return restored(netcdf.read(path), path)
