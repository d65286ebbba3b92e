"""What each `bayes-msgarch` command does."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_msgarch.cli import folder, history, outputs
from bayes_msgarch.cli.flags import BACKTEST_FLAGS
from bayes_msgarch.cli.folder import FIT
from bayes_msgarch.cli.history import HISTORY
from bayes_msgarch.cli.inputs import (
    data_of,
    fit_file,
    future_covariates,
    given,
    lacks_covariates,
    model_of,
    pool_of,
    sampling,
    saved_fit,
    tested_model,
)
from bayes_msgarch.cli.outputs import (
    FORECAST_FILES,
    OUTLOOK_FILES,
    REPORT,
    as_text,
    prepare,
    risk_options,
    save_chart,
    say,
)
from bayes_msgarch.data.calendars import trading_days
from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.results import intervals, summary
from bayes_msgarch.results.forecast.request import check_size
from bayes_msgarch.workflows import backtesting, comparison, daily, selection
from bayes_msgarch.workflows.loading import load

_FIT_FILES = (FIT, "summary.txt", "summary.csv", "seasons.png", *OUTLOOK_FILES)


def _check_outlook(y: pd.Series, arguments: Namespace) -> None:
    """Refuse what would otherwise fail only after sampling."""
    check_size(arguments.horizon, arguments.paths)
    risk = risk_options(arguments)
    if Quote.of(y).levels:
        intervals.require_central(risk["levels"], risk["tail"], risk["position"], risk["unit"])
    if arguments.position is not None:
        Quote.of(y).with_unit(risk["unit"]).growth(0.0)
    if arguments.calendar is not None:
        trading_days(arguments.calendar, y.index, arguments.horizon)


def fit(arguments: Namespace) -> None:
    """Fit one model."""
    model, out = model_of(arguments), arguments.out
    (y, x), future_x = data_of(model, arguments), future_covariates(model, arguments)
    _check_outlook(y, arguments)
    charts = {f"transitions-{i}.png": name for i, name in enumerate(model.transition_x, start=1)}
    prepare(arguments, (*_FIT_FILES, *charts))
    result = model.fit(y, sampler=arguments.sampler, x=x, **sampling(arguments))
    with folder.locked(out):
        report = arguments.report or (out / REPORT).exists()
        outputs.replace_fit(result, out, _FIT_FILES)
        say(text := repr(result))
        with folder.staged(out) as new:
            (new / "summary.txt").write_text(f"{text}\n\n{model!r}\n", encoding="utf-8")
            result.summary().to_csv(new / "summary.csv")
            if result._seasons is not None:
                save_chart(result.plot_seasons(), new / "seasons.png")
            for file, name in charts.items():
                save_chart(result.plot_transitions(name).figure, new / file)
            outputs.outlook(result, arguments, future_x, report, new)
    print(f"\nWrote the fit, its tables and its charts to {out}")


def select(arguments: Namespace) -> None:
    """Select, keeping each finished candidate."""
    pool, out = pool_of(arguments), arguments.out
    (y, x), future_x = data_of(pool, arguments), future_covariates(pool, arguments)
    _check_outlook(y, arguments)
    prepare(arguments, _FIT_FILES)
    result = selection.select(
        y, pool, x=x, out=out / "candidates", sampler=arguments.sampler, **sampling(arguments)
    )
    with folder.locked(out):
        report = arguments.report or (out / REPORT).exists()
        outputs.replace_fit(result, out, _FIT_FILES)
        say(result)
        with folder.staged(out) as new:
            text = "\n\n".join(map(repr, [result, *result.fits.values()]))
            (new / "summary.txt").write_text(f"{text}\n", encoding="utf-8")
            result.table.rename(index=as_text).to_csv(new / "summary.csv")
            outputs.outlook(result, arguments, future_x, report, new)
    print(f"\nWrote the pool, its forecast and the best model's regimes to {out}")


def forecast(arguments: Namespace) -> None:
    """Print a saved fit's forecast."""
    result, risk = saved_fit(arguments.fit), risk_options(arguments)
    if lack := lacks_covariates(result.model, arguments):
        raise ValueError(lack)
    prepare(arguments, FORECAST_FILES)
    x, scenario = future_covariates(result.model, arguments), given(arguments, ("regime", "shock"))
    future = outputs.forecast(result, arguments, arguments.horizon, x=x, **scenario)
    if arguments.out is not None:
        with folder.locked(arguments.out), folder.staged(arguments.out, FORECAST_FILES) as new:
            outputs.write_forecast(future, arguments, new)
    if future._given:
        print(f"The forecast is given {future._given}.")
    print(future.summary(arguments.level, risk["tail"]).to_string(float_format=summary.brief))
    if arguments.position is not None:
        ends = future.risk(**risk).loc[sorted({1, arguments.horizon})]
        print(f"\n{summary.formatted(ends).to_string()}")


def _is_earlier(path: Path, result: Any) -> bool:
    """Say whether a file holds these draws on no more of the data, so that nothing is lost."""
    with suppress(OSError, ValueError):
        return outputs.is_earlier(load(path), result)
    return False


def update(arguments: Namespace) -> None:
    """Add a file's new rows to a saved fit. It replaces its own earlier results unasked."""
    check_size(arguments.horizon, arguments.paths)
    options, out = risk_options(arguments), arguments.out
    fit_file(arguments.fit).open("rb").close()  # before any folder is made
    saved = saved_fit(arguments.fit)
    if arguments.kind is None and Quote.of(saved.y).levels:
        arguments.kind = "levels"
    if arguments.measure not in (None, *saved.model._uses.measures):
        raise ValueError(
            f"This fit has no measure {arguments.measure!r}, and update keeps its model; fit again "
            "with that measure."
        )
    y, x = data_of(saved.model, arguments)
    out.mkdir(parents=True, exist_ok=True)
    with folder.locked(out):  # from the moment of reading, or a slower run could undo a later one
        earlier = saved_fit(arguments.fit)
        future_x = future_covariates(earlier.model, arguments)
        today: Any = daily.update(earlier, y, calendar=arguments.calendar, x=x, **options)
        if not _is_earlier(out / FIT, today.fit):
            prepare(arguments, (FIT, "tomorrow.csv", *OUTLOOK_FILES))
        report = arguments.report or (out / REPORT).exists()
        records = out / HISTORY, fit_file(arguments.fit).with_name(HISTORY)
        with folder.staged(out, OUTLOOK_FILES) as new:
            today.fit.save(new / FIT)
            today.tomorrow.to_csv(new / "tomorrow.csv")
            history.write(today, records, new / HISTORY)
            since = None if today.fit is earlier else earlier.y.index[-1]
            outputs.outlook(today.fit, arguments, future_x, report, new, since)
    say(today)


def compare(arguments: Namespace) -> None:
    """Print the ranking of saved fits, named by their paths."""
    fits: dict[str, Any] = {str(path): saved_fit(path) for path in arguments.fits}
    prepare(arguments, ["comparison.csv"])
    options = {"random_seed": arguments.seed} if arguments.criterion in comparison.RANDOM else {}
    table = comparison.compare(fits, arguments.criterion, **options)
    print(table.to_string(float_format="{:.2f}".format))
    if arguments.out is not None:
        table.rename(index=as_text).to_csv(arguments.out / "comparison.csv")


def backtest(arguments: Namespace) -> None:
    """Backtest, keeping each finished window."""
    model, out = tested_model(arguments), arguments.out
    y, x = data_of(model, arguments)
    prepare(arguments, outputs.BACKTEST_FILES)
    result = backtesting.backtest(
        model,
        y,
        out=out / "windows",
        x=x,
        **given(arguments, [*BACKTEST_FLAGS, "unit"]),
        **sampling(arguments),
    )
    outputs.write_backtest(result, out)
    say(result)
