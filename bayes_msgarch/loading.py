"""Reads saved fits and model files. Neither can run code."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from bayes_msgarch import checks, storage
from bayes_msgarch.estimate import METHODS, Estimate
from bayes_msgarch.families import FAMILIES
from bayes_msgarch.fit import Fit
from bayes_msgarch.model import Model
from bayes_msgarch.priors import Prior
from bayes_msgarch.values import read_values


def build_model(options: Mapping[str, Any]) -> Model:
    """Make a model from its class's name, under "model", and its arguments as plain values."""
    options = dict(options)
    name = options.pop("model", None)
    checks.choice("model", name, FAMILIES)
    family = FAMILIES[name]
    for key in options:
        checks.choice(f"Each option of {name}", key, [entry.name for entry in fields(family)])
    if options.get("stationarity") == "none":
        options["stationarity"] = None
    if isinstance(options.get("priors"), Mapping):
        options["priors"] = {key: _prior(key, value) for key, value in options["priors"].items()}
    return family(**options)


def _prior(name: str, value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    if "distribution" not in value:
        raise ValueError(f'The prior of {name} needs a key such as distribution = "Normal".')
    return Prior(**value)


def read_toml(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """Return a model file's options, and its parameter values if it has any."""
    try:
        options = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ValueError(f"{path} is not a TOML file: {error}.") from None
    return options, options.pop("params", None)


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model from a TOML file.

    Parameters
    ----------
    path : path-like
        ``model = "MSGARCH"`` names the class, and the other keys are its arguments.
        ``stationarity = "none"`` stands for None. Under ``[priors]`` a number fixes a parameter,
        and ``alpha = { distribution = "Uniform", lower = 0, upper = 1 }`` is a `Prior`.

    Returns
    -------
    Model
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
    """
    options, params = read_toml(path)
    if params is None:
        raise ValueError(f"{path} has no [params] table.")
    return {name: v[0] for name, v in read_values(build_model(options), params).arrays.items()}


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit written by `Fit.save`.

    Parameters
    ----------
    path : path-like

    Returns
    -------
    Fit

    Raises
    ------
    ValueError
        If the file is damaged, is not a fit, or was written in a newer format.
    """
    record = storage.read(path)
    kind = Estimate if record.info["method"] in METHODS else Fit
    return kind(build_model(record.options), *record[1:])
