"""What each `bayes-msgarch` command does."""

from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd

from bayes_msgarch import checks, datasets
from bayes_msgarch.cli.flags import BACKTEST_FLAGS, MODEL_FLAGS, READER_FLAGS, SAMPLER_FLAGS
from bayes_msgarch.data.covariates import HOLD
from bayes_msgarch.data.reading import read_returns
from bayes_msgarch.data.reading.covariates import read_covariates
from bayes_msgarch.families.loading import build_model, load, read_toml
from bayes_msgarch.families.model import Model
from bayes_msgarch.results import summary
from bayes_msgarch.results.fit import Fit
from bayes_msgarch.results.forecast import check_size
from bayes_msgarch.workflows import backtesting, comparison

matplotlib.use("Agg")

_FANS: dict[Any, str] = {
    "returns": "forecast.png",
    "cumulative": "forecast-cumulative.png",
    "volatility": "forecast-volatility.png",
}
_FORECAST_FILES = ("forecast.csv", *_FANS.values())


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _model(arguments: Namespace) -> Model:
    options = read_toml(arguments.model)[0] if arguments.model else {"model": "MSGARCH"}
    flags = _given(arguments, MODEL_FLAGS)
    if "family" in flags:
        flags["model"] = flags.pop("family").upper()
    return build_model(options | flags)


def _series(arguments: Namespace) -> pd.Series:
    options = _given(arguments, READER_FLAGS)
    if arguments.file is not None:
        return read_returns(arguments.file, **options)
    if options:
        raise ValueError(
            f"--{next(iter(options)).replace('_', '-')} describes a file, and none was given."
        )
    return datasets.sp500()


def _covariates(model: Model, arguments: Namespace) -> pd.DataFrame | None:
    """The flags that describe the file of returns apply only if the covariates are in it too."""
    names = model._spec.covariates.names
    if arguments.x is not None:
        return read_covariates(arguments.x, names)
    if names and arguments.file is None:
        raise ValueError(f"This model needs a file with {checks.listing(names)}; pass --x FILE.")
    layout = _given(arguments, READER_FLAGS.keys() - {"column", "kind"})
    return read_covariates(arguments.file, names, **layout) if names else None


def _future_covariates(model: Model, arguments: Namespace) -> Any:
    given = arguments.future_x
    if given in (None, HOLD):
        return given
    return read_covariates(Path(given), model._spec.covariates.names)


def _lacks_covariates(model: Model, arguments: Namespace) -> str:
    """Say why the forecast cannot be made, if it cannot."""
    uses = model._spec.covariates
    if not uses or arguments.future_x or arguments.horizon <= uses.lag:
        return ""
    return (
        f"A forecast of more than {uses.lag} steps needs future values of "
        f"{checks.listing(uses.names)}: pass --future-x FILE, or --future-x {HOLD} to hold them."
    )


def _prepare(arguments: Namespace, names: Iterable[str]) -> None:
    """Make the output folder before any long work, refusing to replace results unasked."""
    if arguments.out is not None:
        existing = [name for name in names if (arguments.out / name).exists()]
        if existing and not arguments.overwrite:
            raise ValueError(
                f"{arguments.out / existing[0]} exists; pass --overwrite or another --out."
            )
        arguments.out.mkdir(parents=True, exist_ok=True)


def _load(path: Path) -> Fit:
    return load(path / "fit.nc" if path.is_dir() else path)


def _save_chart(figure: Any, path: Path) -> None:
    figure.savefig(path, dpi=150)
    plt.close(figure)


def _as_text(label: object) -> str:
    """Keep a spreadsheet from reading a name as a formula."""
    return f"'{label}" if str(label).lstrip().startswith(("=", "+", "-", "@")) else str(label)


def _forecast(result: Fit, arguments: Namespace, horizon: int, x: Any) -> pd.DataFrame:
    future = result.forecast(horizon, paths=arguments.paths, random_seed=arguments.seed, x=x)
    table = future.summary(arguments.level, arguments.tail)
    if arguments.out is not None:
        table.to_csv(arguments.out / "forecast.csv")
        for kind, name in _FANS.items():
            _save_chart(future.plot(kind).figure, arguments.out / name)
    return table


def fit(arguments: Namespace) -> None:
    """Fit, and save the draws before anything else can fail."""
    model, y, out = _model(arguments), _series(arguments), arguments.out
    x, future_x = _covariates(model, arguments), _future_covariates(model, arguments)
    check_size(arguments.horizon, arguments.paths)
    checks.probability("level", arguments.level)
    checks.choice("tail", arguments.tail, checks.TAILS)
    charts = {f"transitions-{i}.png": name for i, name in enumerate(model.transition_x, start=1)}
    _prepare(
        arguments,
        ("fit.nc", "summary.txt", "summary.csv", "regimes.png", *_FORECAST_FILES, *charts),
    )
    result = model.fit(
        y,
        sampler=arguments.sampler,
        random_seed=arguments.seed,
        progressbar=not arguments.quiet,
        allow_levels=arguments.allow_levels,
        x=x,
        **_given(arguments, SAMPLER_FLAGS),
    )
    result.save(out / "fit.nc")
    report = repr(result)
    print(report)
    (out / "summary.txt").write_text(f"{report}\n\n{model!r}\n", encoding="utf-8")
    result.summary().to_csv(out / "summary.csv")
    _save_chart(result.plot_regimes(), out / "regimes.png")
    for file, name in charts.items():
        _save_chart(result.plot_transitions(name).figure, out / file)
    lack = _lacks_covariates(model, arguments)
    if horizon := model.x_lag if lack else arguments.horizon:
        _forecast(result, arguments, horizon, future_x)
    print(f"\nWrote the fit, its summary{', a forecast' * bool(horizon)} and charts to {out}")
    if lack:
        print(lack)


def forecast(arguments: Namespace) -> None:
    """Print a saved fit's forecast."""
    result = _load(arguments.fit)
    if lack := _lacks_covariates(result.model, arguments):
        raise ValueError(lack)
    _prepare(arguments, _FORECAST_FILES)
    x = _future_covariates(result.model, arguments)
    table = _forecast(result, arguments, arguments.horizon, x)
    print(table.to_string(float_format=summary.BRIEF.format))


def compare(arguments: Namespace) -> None:
    """Print the ranking of saved fits, named by their paths."""
    fits = {str(path): _load(path) for path in arguments.fits}
    _prepare(arguments, ["comparison.csv"])
    options = {"random_seed": arguments.seed} if arguments.criterion == "lfo" else {}
    table = comparison.compare(fits, arguments.criterion, **options)
    print(table.to_string(float_format="{:.2f}".format))
    if arguments.out is not None:
        table.rename(index=_as_text).to_csv(arguments.out / "comparison.csv")


def backtest(arguments: Namespace) -> None:
    """Backtest, keeping each finished window."""
    model, y, out = _model(arguments), _series(arguments), arguments.out
    _prepare(arguments, ("backtest.csv", "tests.csv", "scores.csv", "violations.png"))
    result = backtesting.backtest(
        model,
        y,
        out=out / "windows",
        random_seed=arguments.seed,
        progressbar=not arguments.quiet,
        allow_levels=arguments.allow_levels,
        x=_covariates(model, arguments),
        **_given(arguments, BACKTEST_FLAGS | SAMPLER_FLAGS),
    )
    print(result)
    result.forecasts.to_csv(out / "backtest.csv")
    result.tests().to_csv(out / "tests.csv")
    result.scores().to_csv(out / "scores.csv", header=False)
    _save_chart(result.plot().figure, out / "violations.png")
