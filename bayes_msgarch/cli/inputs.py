"""Turns the command line's arguments into models, data and fits."""

from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_msgarch import checks, datasets
from bayes_msgarch.cli.flags import MODEL_FLAGS, READER_FLAGS, SAMPLER_FLAGS
from bayes_msgarch.cli.folder import FIT
from bayes_msgarch.data.covariates import HOLD, ReadsCovariates
from bayes_msgarch.data.dates import is_dated
from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.data.ranges import EXCESS_RANGE
from bayes_msgarch.data.reading.bars import returns_and_range
from bayes_msgarch.data.reading.covariates import has_column, read_covariates
from bayes_msgarch.data.reading.returns import returns_in
from bayes_msgarch.data.reading.source import ReadOptions
from bayes_msgarch.families.loading import build_model, load_model, read_toml
from bayes_msgarch.families.model import Model
from bayes_msgarch.families.pool import Pool
from bayes_msgarch.workflows.loading import load


def given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Return the flags among these that were given."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def sampling(arguments: Namespace) -> dict[str, Any]:
    """Return the options of a fit."""
    options = {"random_seed": arguments.seed, "progressbar": not arguments.quiet}
    return options | {"allow_levels": arguments.allow_levels, **given(arguments, SAMPLER_FLAGS)}


def model_of(arguments: Namespace, defaults: dict[str, Any] | None = None) -> Model:
    """Return the model of the file and the flags. With no file or family, `defaults` serve."""
    options = defaults if defaults and arguments.family is None else {"model": "MSGARCH"}
    options = read_toml(arguments.model)[0] if arguments.model else options
    flags = given(arguments, (*MODEL_FLAGS, "measure"))
    if "family" in flags:
        flags["model"] = flags.pop("family").upper()
    return build_model(options | flags)


def pool_of(arguments: Namespace) -> Pool:
    """Return the candidates' files as a pool, named by their stems; or the default one."""
    if (paths := arguments.candidate) is None:
        return Pool(measure=arguments.measure)
    distinct = len({path.stem for path in paths}) == len(paths)
    models = {path.stem if distinct else str(path): load_model(path) for path in paths}
    return Pool(models, measure=arguments.measure)


def tested_model(arguments: Namespace, defaults: dict[str, Any] | None = None) -> Model | Pool:
    """Return what a backtest is of."""
    if not (arguments.select or arguments.candidate):
        return model_of(arguments, defaults)
    if flags := given(arguments, ("model", *MODEL_FLAGS)):
        flag = next(iter(flags)).replace("_", "-")
        raise ValueError(f"--{flag} describes one model; give a pool's with --candidate FILE.")
    return pool_of(arguments)


def _series_of(arguments: Namespace, advise: bool) -> pd.Series:
    """Return the file's returns, or the bundled ones."""
    options = given(arguments, READER_FLAGS)
    if arguments.file is not None:
        wanted = arguments.column, arguments.kind
        return returns_in(arguments.file, _layout(arguments), *wanted, advise=advise)
    if options:
        raise ValueError(
            f"--{next(iter(options)).replace('_', '-')} describes a file, and none was given."
        )
    return datasets.sp500()


def _from_own_file(path: Path, names: Sequence[str]) -> pd.DataFrame:
    """The reader's remedies are flags that do not reach this file, so give another."""
    try:
        return read_covariates(path, names, ReadOptions())
    except ValueError as error:
        cause, _, remedy = str(error).rpartition("; ")
        if not (cause and any(f"{flag}=" in remedy for flag in READER_FLAGS)):
            raise
        raise ValueError(
            f"{cause}; save it as one plain CSV table, with dates like 2020-01-31 and decimal "
            "points."
        ) from None


def _layout(arguments: Namespace) -> ReadOptions:
    return ReadOptions(**given(arguments, READER_FLAGS.keys() - {"column", "kind"}))


def _covariates_of(names: list[str], y: pd.Series, arguments: Namespace) -> pd.DataFrame | None:
    """The flags that describe the file of returns apply only if the covariates are in it too."""
    if arguments.x is not None:
        return _from_own_file(arguments.x, names)
    if names and arguments.file is None:
        raise ValueError(f"This model needs a file with {checks.listing(names)}; pass --x FILE.")
    if not names:
        return None
    x = read_covariates(arguments.file, names, _layout(arguments))
    if not is_dated(y.index) and Quote.of(y).price is not None and len(x) == len(y) + 1:
        return x.iloc[1:].reset_index(drop=True)  # the first price gives no return
    return x


def _needs_bars(model: ReadsCovariates, arguments: Namespace) -> bool:
    """Say whether the measure is the range, and no file has it ready made."""
    if EXCESS_RANGE not in model._uses.measures:
        return False
    if arguments.x is not None and has_column(arguments.x, EXCESS_RANGE, ReadOptions()):
        return False
    if arguments.file is None:
        raise ValueError("--range needs a file with the day's high and low.")
    return not has_column(arguments.file, EXCESS_RANGE, _layout(arguments))


def data_of(model: ReadsCovariates, arguments: Namespace) -> tuple[pd.Series, pd.DataFrame | None]:
    """Return the series, and what the model reads beside it."""
    names = model._uses.names
    if not _needs_bars(model, arguments):
        y = _series_of(arguments, arguments.command != "update" and not model._uses.measures)
        return y, _covariates_of(names, y, arguments)
    if arguments.kind not in (None, "prices"):
        raise ValueError(f"--range needs prices, not --kind {arguments.kind}.")
    wanted = arguments.column, None, None
    y, excess = returns_and_range(arguments.file, _layout(arguments), wanted)
    if not (others := [name for name in names if name != EXCESS_RANGE]):
        return y, excess.to_frame()
    return y, _covariates_of(others, y, arguments).join(excess)  # type: ignore[union-attr]


def future_covariates(model: ReadsCovariates, arguments: Namespace) -> pd.DataFrame | str | None:
    """Return the `x` of a forecast."""
    given = arguments.future_x
    if given in (None, HOLD):
        return given
    return _from_own_file(Path(given), model._uses.exogenous.names)


def lacks_covariates(model: ReadsCovariates, arguments: Namespace) -> str:
    """Say why the forecast cannot be made, if it cannot."""
    uses = model._uses.exogenous
    if not uses or arguments.future_x or arguments.horizon <= uses.lag:
        return ""
    return (
        f"A forecast of more than {uses.lag} steps needs future values of "
        f"{checks.listing(uses.names)}: pass --future-x FILE, or --future-x {HOLD} to hold them."
    )


def fit_file(path: Path) -> Path:
    """Return the file of a fit that is named by that file, or by its folder."""
    return path / FIT if path.is_dir() else path


def saved_fit(path: Path) -> Any:
    """Load a fit, a selection or a joint fit."""
    return load(fit_file(path))
