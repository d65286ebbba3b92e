"""What the commands do for a file of several series, with a file of positions."""

from argparse import Namespace
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.cli import folder, history, outputs
from bayes_msgarch.cli.flags import BACKTEST_FLAGS, READER_FLAGS
from bayes_msgarch.cli.folder import FIT
from bayes_msgarch.cli.history import HISTORY
from bayes_msgarch.cli.inputs import (
    data_of,
    fit_file,
    given,
    model_of,
    sampling,
    saved_fit,
    tested_model,
)
from bayes_msgarch.cli.outputs import REPORT, as_text, prepare, save_chart, say
from bayes_msgarch.data.calendars import trading_days
from bayes_msgarch.data.covariates import HOLD
from bayes_msgarch.data.reading.positions import read_positions
from bayes_msgarch.data.reading.returns import read_panel
from bayes_msgarch.families.model import Model
from bayes_msgarch.families.pool import Pool
from bayes_msgarch.portfolio.book import Book, require_known
from bayes_msgarch.portfolio.fit import JointFit
from bayes_msgarch.portfolio.forecast.forecast import JointForecast
from bayes_msgarch.portfolio.forecast.request import check_joint_size
from bayes_msgarch.portfolio.model import MSDCC
from bayes_msgarch.portfolio.table import Table
from bayes_msgarch.results import summary
from bayes_msgarch.workflows import backtesting, daily

_MARGIN = {"model": "MSGARCH", "regimes": 1, "variance": "tgarch", "innovations": "skewt"}
_FOR_ONE_SERIES = {"position": None, "shock": None, "tail": "lower"}
_FORECAST_FILES = (
    "forecast.csv",
    "risk.csv",
    "contributions.csv",
    "covariance.csv",
    "forecast.png",
)
_OUTLOOK_FILES = ("regimes.png", "correlation.png", REPORT, *_FORECAST_FILES)


def applies(arguments: Namespace) -> bool:
    """Say whether a command is for several assets."""
    if arguments.command in ("update", "forecast"):
        several = isinstance(saved_fit(arguments.fit), JointFit)
        if not several and given(arguments, ["positions"]):
            raise ValueError("--positions is for a fit of several assets; here, use --position.")
        if several and arguments.positions is None:
            raise ValueError(
                "This fit is of several assets; pass today's book as --positions FILE."
            )
    else:
        several = getattr(arguments, "positions", None) is not None
        if not several and getattr(arguments, "correlation_regimes", None) is not None:
            raise ValueError("--correlation-regimes is for several assets; pass --positions FILE.")
    for flag, default in _FOR_ONE_SERIES.items() if several else ():
        if getattr(arguments, flag, None) not in (None, default):
            raise ValueError(f"--{flag} is for one series, and not for a book of several.")
    return several


def _positions(arguments: Namespace, assets: pd.Index) -> pd.Series:
    positions = read_positions(arguments.positions)
    named = {str(name): name for name in assets}
    return positions.rename(named)


def _joined(margins: Model | Pool, arguments: Namespace) -> MSDCC:
    regimes = arguments.correlation_regimes
    return MSDCC(margins) if regimes is None else MSDCC(margins, regimes)


def _data(
    models: dict[Hashable, Model | Pool], arguments: Namespace
) -> tuple[dict[Hashable, pd.Series], dict[Hashable, pd.DataFrame] | None]:
    """Return these assets' returns, and what their margins read beside them."""
    if arguments.file is None or arguments.ticker is not None:
        raise ValueError("A book needs a file with all its assets, and no --ticker.")
    frame = read_panel(arguments.file, **given(arguments, READER_FLAGS))
    frame = frame.rename(columns={n: own for n in frame for own in models if str(own) == str(n)})
    require_known("The book", list(models), frame.columns)
    x = {
        name: data_of(model, Namespace(**vars(arguments) | {"column": str(name)}))[1]
        for name, model in models.items()
        if model._uses
    }
    return {name: frame[name] for name in models}, x or None


def _levels(arguments: Namespace) -> list[float]:
    return list(dict.fromkeys([checks.probability("level", arguments.level), 0.01, 0.025, 0.05]))


def _forecast(fit: JointFit, arguments: Namespace, **options: Any) -> JointForecast:
    """A forecast goes only as far as the covariates are known, unless they are to be held."""
    if arguments.future_x not in (None, HOLD):
        raise ValueError(f"For several assets --future-x can only be {HOLD}.")
    lags = [uses.lag for one in fit.margins.values() if (uses := one.model._uses.exogenous)]
    horizon = arguments.horizon if arguments.future_x else min([arguments.horizon, *lags])
    if horizon < arguments.horizon:
        print(f"More than {horizon} steps need future covariates: pass --future-x {HOLD}.")
    options |= {"paths": arguments.paths, "random_seed": arguments.seed, "x": arguments.future_x}
    return fit.forecast(max(horizon, 1), calendar=arguments.calendar, **options)


def _write_forecast(future: JointForecast, arguments: Namespace, out: Path) -> None:
    book = _positions(arguments, future._assets), arguments.unit
    future.summary(arguments.level).rename(index=as_text).to_csv(out / "forecast.csv")
    future.risk(_levels(arguments), *book).to_csv(out / "risk.csv")
    parts = future.contributions(arguments.level, *book)
    parts.rename(index=as_text).to_csv(out / "contributions.csv")
    future.covariance().rename(index=as_text, columns=as_text).to_csv(out / "covariance.csv")
    save_chart(future.plot(*book).figure, out / "forecast.png")


def _say_risk(future: JointForecast, arguments: Namespace) -> None:
    book = _positions(arguments, future._assets), arguments.unit
    ends = future.risk(_levels(arguments), *book).loc[sorted({1, len(future._steps)})]
    print(f"\nThe book's risk:\n{summary.formatted(ends).to_string()}")


def _outlook(
    fit: JointFit, arguments: Namespace, report: bool, out: Path, since: Hashable = None
) -> JointForecast:
    save_chart(fit.plot_regimes(), out / "regimes.png")
    save_chart(fit.plot_correlation().figure, out / "correlation.png")
    _write_forecast(future := _forecast(fit, arguments), arguments, out)
    if report:
        options = given(arguments, ("horizon", "unit", "calendar", "title"))
        positions, seed = _positions(arguments, future._assets), arguments.seed
        options |= {"positions": positions, "x": arguments.future_x, "since": since}
        fit.report(out / REPORT, random_seed=seed, **options)
    return future


def fit(arguments: Namespace) -> None:
    """Fit the assets that the positions name, keeping each finished margin."""
    margin, positions = model_of(arguments, _MARGIN), read_positions(arguments.positions)
    frame, x = _data(dict.fromkeys(positions.index, margin), arguments)
    table, out = Table.of(frame), arguments.out
    check_joint_size(arguments.horizon, arguments.paths, len(frame))
    Book.of(positions, table.quotes, arguments.unit)
    _levels(arguments)
    if arguments.calendar is not None:
        trading_days(arguments.calendar, table.frame.index, arguments.horizon)
    files = FIT, "summary.txt", "summary.csv", *_OUTLOOK_FILES
    prepare(arguments, files)
    result = _joined(margin, arguments).fit(
        frame, sampler=arguments.sampler, x=x, out=out / "margins", **sampling(arguments)
    )
    with folder.locked(out):
        report = arguments.report or (out / REPORT).exists()
        outputs.replace_fit(result, out, files)
        say(result)
        with folder.staged(out) as new:
            text = "\n\n".join([repr(result), *(f"{n}: {f!r}" for n, f in result.margins.items())])
            (new / "summary.txt").write_text(f"{text}\n", encoding="utf-8")
            result.summary().to_csv(new / "summary.csv")
            _say_risk(_outlook(result, arguments, report, new), arguments)
    print(f"\nWrote the fit, its tables and its charts to {out}")


def forecast(arguments: Namespace) -> None:
    """Print a saved fit's forecast."""
    prepare(arguments, _FORECAST_FILES)
    future = _forecast(saved_fit(arguments.fit), arguments, regime=arguments.regime)
    if arguments.out is not None:
        with folder.locked(arguments.out), folder.staged(arguments.out, _FORECAST_FILES) as new:
            _write_forecast(future, arguments, new)
    print(future)
    _say_risk(future, arguments)


def _is_earlier(path: Path, result: JointFit) -> bool:
    """Say whether a file holds these draws on no more of the data, so that nothing is lost."""
    with suppress(OSError, ValueError):
        other = saved_fit(path)
        same = isinstance(other, JointFit) and other.posterior.equals(result.posterior)
        return same and all(
            outputs.is_earlier(own, result.margins.get(name)) for name, own in other.margins.items()
        )
    return False


def update(arguments: Namespace) -> None:
    """Add a file's new rows to a saved fit."""
    saved, out = saved_fit(arguments.fit), arguments.out
    check_joint_size(arguments.horizon, arguments.paths, len(saved.margins))
    frame, x = _data({name: own.model for name, own in saved.margins.items()}, arguments)
    options = given(arguments, ("calendar", "unit"))
    options |= {"levels": _levels(arguments), "positions": _positions(arguments, saved.y.columns)}
    out.mkdir(parents=True, exist_ok=True)
    with folder.locked(out):
        earlier = saved_fit(arguments.fit)
        today: Any = daily.update(earlier, frame, x=x, **options)
        if not _is_earlier(out / FIT, today.fit):
            prepare(arguments, (FIT, "tomorrow.csv", *_OUTLOOK_FILES))
        report = arguments.report or (out / REPORT).exists()
        records = out / HISTORY, fit_file(arguments.fit).with_name(HISTORY)
        with folder.staged(out, _OUTLOOK_FILES) as new:
            today.fit.save(new / FIT)
            today.tomorrow.to_csv(new / "tomorrow.csv")
            history.write(today, records, new / HISTORY)
            since = earlier.y.index[-1] if len(today.fit.y) > len(earlier.y) else None
            _outlook(today.fit, arguments, report, new, since)
    say(today)


def backtest(arguments: Namespace) -> None:
    """Backtest the book, keeping each finished window."""
    margin, positions = tested_model(arguments, _MARGIN), read_positions(arguments.positions)
    frame, x = _data(dict.fromkeys(positions.index, margin), arguments)
    prepare(arguments, outputs.BACKTEST_FILES)
    options = given(arguments, [*BACKTEST_FLAGS, "unit"]) | sampling(arguments)
    model, windows = _joined(margin, arguments), arguments.out / "windows"
    result = backtesting.backtest(model, frame, positions=positions, x=x, out=windows, **options)
    outputs.write_backtest(result, arguments.out)
    say(result)
