"""Writes the command line's tables, charts and reports."""

from argparse import Namespace
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any, TypedDict, cast

import matplotlib
import matplotlib.pyplot as plt
from matplotlib.figure import Figure, SubFigure

from bayes_msgarch import checks
from bayes_msgarch.cli import folder
from bayes_msgarch.cli.inputs import given, lacks_covariates
from bayes_msgarch.cli.wording import for_command_line
from bayes_msgarch.data.alignment import CovariatesLike
from bayes_msgarch.data.quotes import UNITS, Unit
from bayes_msgarch.portfolio.fit import JointFit
from bayes_msgarch.results.fit.fit import Fit
from bayes_msgarch.results.forecast.fan_chart import FanKind
from bayes_msgarch.results.forecast.forecast import Forecast
from bayes_msgarch.results.selection import Selection
from bayes_msgarch.workflows.backtest.of_levels import LevelBacktest
from bayes_msgarch.workflows.backtest.result import Backtest

matplotlib.use("Agg")

_FANS: dict[FanKind, str] = {
    "returns": "forecast.png",
    "cumulative": "forecast-cumulative.png",
    "volatility": "forecast-volatility.png",
    "prices": "forecast-prices.png",
}
FORECAST_FILES = ("forecast.csv", "risk.csv", *_FANS.values())
REPORT = "report.html"
OUTLOOK_FILES = ("regimes.png", REPORT, *FORECAST_FILES)
BACKTEST_FILES = (
    "backtest.csv",
    "tests.csv",
    "shortfall.csv",
    "traffic-light.csv",
    "scores.csv",
    "violations.png",
    "spells.csv",
    "real-time.png",
)


class RiskOptions(TypedDict):
    """The arguments of `Forecast.risk`."""

    levels: list[float]
    position: float | None
    unit: Unit | None
    tail: checks.Tail


def prepare(arguments: Namespace, names: Iterable[str]) -> None:
    """Make the output folder before any long work, refusing to replace results unasked."""
    if arguments.out is not None:
        existing = [name for name in names if (arguments.out / name).exists()]
        if existing and not arguments.overwrite:
            raise ValueError(
                f"{arguments.out / existing[0]} exists; pass --overwrite or another --out."
            )
        arguments.out.mkdir(parents=True, exist_ok=True)


def replace_fit(result: Fit | Selection | JointFit, out: Path, files: Iterable[str]) -> None:
    """Save the draws before anything else can fail, and take away what describes an older fit."""
    older = [*files, "tomorrow.csv", *(path.name for path in out.glob("transitions-*.png"))]
    with folder.staged(out, older) as new:
        result.save(new / folder.FIT)


def is_earlier(other: object, result: Fit | Selection | None) -> bool:
    """Say whether a fit has another's draws, on no more of its data."""
    if result is None or not isinstance(other, Fit | Selection) or other.model != result.model:
        return False
    pairs = zip(other._members, result._members, strict=True)
    same = all(theirs.posterior.equals(ours.posterior) for (_, theirs), (_, ours) in pairs)
    return same and other.y.equals(result.y.iloc[: len(other.y)])


def write_backtest(result: Backtest, out: Path) -> None:
    """Write its tables and its chart."""
    with folder.locked(out), folder.staged(out, BACKTEST_FILES) as new:
        result.forecasts.to_csv(new / "backtest.csv")
        result.tests().to_csv(new / "tests.csv")
        if not isinstance(result, LevelBacktest):
            result.shortfall_tests().to_csv(new / "shortfall.csv")
            result.traffic_light().to_csv(new / "traffic-light.csv")
        result.scores().to_csv(new / "scores.csv", header=False)
        save_chart(result.plot().figure, new / "violations.png")
        if "probability[1]" in result.forecasts:
            result.spells().to_csv(new / "spells.csv", index=False)
            save_chart(result.plot_regimes(), new / "real-time.png")


def save_chart(figure: Figure | SubFigure, path: Path) -> None:
    """Write a figure, and close it."""
    figure = cast(Figure, figure)  # no chart here is drawn in a subfigure
    figure.savefig(path, dpi=150)
    plt.close(figure)


def as_text(label: object) -> str:
    """Keep a spreadsheet from reading a name as a formula."""
    return f"'{label}" if str(label).lstrip().startswith(("=", "+", "-", "@")) else str(label)


def risk_options(arguments: Namespace) -> RiskOptions:
    """Return the arguments of `Forecast.risk`, checked. A position sets the tail."""
    level = checks.probability("level", arguments.level)
    checks.choice("tail", arguments.tail, checks.TAILS)
    checks.choice("unit", arguments.unit, (None, *UNITS))
    tail = checks.losing_tail(arguments.position, None if arguments.tail == "lower" else "upper")
    levels = list(dict.fromkeys([level, 0.01, 0.025, 0.05]))
    return {"levels": levels, "position": arguments.position, "unit": arguments.unit, "tail": tail}


def say(text: object) -> None:
    """Print a result, with its advice in the command line's terms."""
    print(for_command_line(text))


def forecast(
    result: Fit | Selection, arguments: Namespace, horizon: int, **options: Any
) -> Forecast:
    """Forecast as the flags say."""
    options |= {"paths": arguments.paths, "random_seed": arguments.seed}
    return result.forecast(horizon, calendar=arguments.calendar, **options)


def write_forecast(future: Forecast, arguments: Namespace, out: Path) -> None:
    """Write its tables, which say what their figures are, and its fans."""
    risk, quote = risk_options(arguments), future._quote.with_unit(arguments.unit)
    assumed = {"given": future._given} if future._given else {}
    future.summary(arguments.level, risk["tail"]).assign(**assumed).to_csv(out / "forecast.csv")
    if not quote.levels:
        future.risk(**risk).assign(**quote.columns, **assumed).to_csv(out / "risk.csv")
    for kind, name in _FANS.items():
        if {"prices": quote.price, "cumulative": not quote.levels}.get(kind, True):
            save_chart(future.plot(kind, unit=arguments.unit).figure, out / name)


def outlook(
    result: Fit | Selection,
    arguments: Namespace,
    x: CovariatesLike,
    report: bool,
    out: Path,
    since: Hashable = None,
) -> None:
    """Write the regimes' chart, as long a forecast as the covariates allow, and any report.

    A pool's chart is of its best fit.
    """
    lack = lacks_covariates(result.model, arguments)
    single = result if isinstance(result, Fit) else result.best
    save_chart(single.plot_regimes(), out / "regimes.png")
    horizon = result.model._uses.lag if lack else arguments.horizon
    if horizon:
        write_forecast(forecast(result, arguments, horizon, x=x), arguments, out)
    if report:
        options = given(arguments, ("horizon", "position", "unit", "calendar", "title"))
        result.report(out / REPORT, x=x, random_seed=arguments.seed, since=since, **options)
    if lack:
        print(lack)
