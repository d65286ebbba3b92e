"""The method that writes a `Fit` up as one HTML page."""

import base64
import io
import os
from dataclasses import replace
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Self, cast

import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.alignment import CovariatesLike
from bayes_msgarch.data.dates import some_label, some_labels
from bayes_msgarch.data.quotes import Quote, Unit
from bayes_msgarch.data.rhythm import step_name
from bayes_msgarch.results import summary
from bayes_msgarch.results.draws import Draws
from bayes_msgarch.results.fit.in_sample import SingleFit
from bayes_msgarch.results.fit.tables import HasSummary
from bayes_msgarch.results.forecast.fan_chart import FanKind
from bayes_msgarch.results.forecast.forecast import Forecast
from bayes_msgarch.results.storage.files import replace_file, require_folder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_EPISODES, _LEAST_TO_TEST = 10, 70


class Reportable(SingleFit, HasSummary, Protocol):
    """A `Fit`, to `report`."""

    @property
    def converged(self) -> bool: ...
    @property
    def _regimes(self) -> pd.DataFrame: ...
    @property
    def _seasons(self) -> pd.DataFrame | None: ...
    def _remarks(self) -> list[str]: ...
    def _source(self) -> str: ...
    def _with(self, members: list[Draws]) -> Self: ...
    def diagnostics(self) -> pd.DataFrame: ...
    def episodes(self) -> pd.DataFrame: ...
    def parameter_table(self) -> pd.DataFrame: ...
    def plot_diagnostics(self) -> "Figure": ...
    def plot_regimes(self) -> "Figure": ...
    def plot_seasons(self) -> "Figure": ...
    def plot_transitions(self, column: str) -> "Axes": ...
    def forecast(
        self, horizon: int, *, x: CovariatesLike, calendar: str | None, random_seed: checks.Seed
    ) -> Forecast: ...


def _picture(chart: "Axes | Figure") -> str:
    """A figure, or an axes' figure, as the base64 text of a PNG."""
    import matplotlib.pyplot as plt

    figure, buffer = cast("Figure", chart.figure), io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    plt.close(figure)
    return base64.b64encode(buffer.getvalue()).decode()


def _episodes(fit: Reportable, quote: Quote) -> pd.DataFrame:
    """The longest spells outside the calmest regime, or for levels the commonest; oldest first."""
    data = replace(fit._draws.data, quote=quote)
    table = fit._with([fit._draws.over(data)]).episodes()
    usual = fit._regimes["share"].idxmax() if quote.levels else fit._regimes["volatility"].idxmin()
    if "price_change" in table:
        table["total_return"] = table.pop("price_change")
    table = table.rename(columns={"total_return": "price_change" if quote.unit else "sum"})
    table = table[table["regime"] != usual].nlargest(_EPISODES, "length").sort_index()
    for end in ("start", "end"):
        table[end] = [some_label(label) for label in table[end]]
    return summary.formatted(table.set_index("start"))


def _verdict_of_tests(tests: pd.DataFrame) -> list[str]:
    rejecting = tests[tests["meaning"] != ""].sort_values("p_value")
    if rejecting.empty:
        return ["No test of the residuals rejects the model at 1%."]
    return [
        f"Of {len(tests)} tests of the residuals, {len(rejecting)} rejected the model at 1%. The "
        f"clearest says that {rejecting['meaning'].iloc[0]}."
    ]


def _verdict_of_risk(future: Forecast, risk: pd.DataFrame, quote: Quote, step: str) -> str:
    first, unit = risk.loc[1].iloc[0], quote.suffix
    when = f"the next {step}" if future.dates is None else some_labels(future.dates[:1])
    side = "below" if first["value_at_risk"] < future.mean[1] else "above"
    text = (
        f"For {when}, volatility is {future.volatility()[1]:.3g}{unit}, and there is a "
        f"{100 * first.name:g}% chance of a {quote.noun} {side} {first['value_at_risk']:.3g}{unit}"
    )
    if "money_at_risk" in first:
        move, money = quote.growth(first["value_at_risk"]) - 1, first["money_at_risk"]
        outcome = f"a loss of {-money:,.0f} or more" if money < 0 else f"a gain under {money:,.0f}"
        text += f", {outcome}, as the price moves by {move:+.2%} or beyond"
    return f"{text}. The forecast is given {future._given}." if future._given else f"{text}."


def _verdict_of_levels(table: pd.DataFrame, step: str) -> str:
    first = table.iloc[0]
    return (
        f"For {first.get('date', f'the next {step}')}, the mean is {first['mean']}, and the 95% "
        f"interval runs from {first['lower[0.95]']} to {first['upper[0.95]']}."
    )


def report(
    self: Reportable,
    path: str | os.PathLike[str],
    *,
    horizon: int = 10,
    position: float | None = None,
    unit: Unit | None = None,
    calendar: str | None = None,
    x: CovariatesLike = None,
    title: str | None = None,
    random_seed: checks.Seed = 1,
) -> None:
    """Write one HTML page: a verdict in words, then the regimes, risk, checks and parameters.

    The page holds its own charts, runs no script, and needs no network. A series of levels has
    predictive intervals in place of risk.

    Parameters
    ----------
    path : path-like
        An existing file is replaced only once the new one is complete.
    horizon, calendar, x, random_seed
        As in `forecast`. Without `x`, a model with covariates forecasts `x_lag` steps at most.
    position, unit
        As in `Forecast.risk`.
    title : str, optional
        By default, the series' name.

    Examples
    --------
    >>> fit.report("report.html", position=1_000_000, calendar="XNYS")
    """
    from jinja2 import Environment, StrictUndefined

    draws, path = self._draws, Path(path)
    require_folder(path)
    index, name, quote = draws.data.series.index, draws.data.series.name, draws.data.quote
    quote, step, uses = quote.with_unit(unit), step_name(index), draws.spec.covariates.exogenous
    checks.count("horizon", horizon)
    if position is not None:
        quote.require_returns()
    steps = min(horizon, uses.lag) if uses and x is None else horizon
    page: dict[str, Any] = dict.fromkeys(["outlook", "tests", "regimes", "seasons"])
    page["switches"] = []
    verdict, sound = self._remarks(), self.converged
    if steps:
        future = self.forecast(steps, x=x, calendar=calendar, random_seed=random_seed)
        kinds: list[FanKind] = ["prices" if quote.price else "cumulative", "volatility"]
        if quote.levels:
            page["outlook"], kinds = future._shown(), ["levels"]
            verdict.append(_verdict_of_levels(page["outlook"], step))
        else:
            risk = future.risk(position=position, unit=unit).loc[sorted({1, steps})]
            page["outlook"] = summary.formatted(risk.reset_index().set_index("step"))
            verdict.append(_verdict_of_risk(future, risk, quote, step))
        verdict += future._doubts
        fans = [future.plot(kind, unit=unit) for kind in kinds]
        page |= {"fans": [*map(_picture, fans)], "position": position, "given": future._given}
        sound = sound and not future._doubts
    if len(index) >= _LEAST_TO_TEST:
        tests = self.diagnostics()
        verdict += _verdict_of_tests(tests)
        page |= {"tests": summary.formatted(tests), "checks": _picture(self.plot_diagnostics())}
    if draws.spec.regimes > 1:
        page |= {"regimes": summary.formatted(self._regimes), "episodes": _episodes(self, quote)}
        page["switches"] = [_picture(self.plot_transitions(c)) for c in self.model.transition_x]
    if self._seasons is not None:
        page |= {
            "seasons": summary.formatted(self._seasons),
            "cycle": _picture(self.plot_seasons()),
        }
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    text = environment.from_string(template).render(
        title=title or ("Volatility and regimes" if name is None else str(name)),
        span=f"{len(index):,} observations, {some_labels(index[:1])} to {some_labels(index[-1:])}",
        source=self._source(),
        sound=sound,
        verdict=list(dict.fromkeys(verdict)),
        step=step,
        unit=quote.symbol,
        noun=quote.noun,
        levels=quote.levels,
        history=_picture(self.plot_regimes()),
        parameters=self.parameter_table(),
        estimated="median" not in self.summary(),
        model=repr(self.model),
        call=draws.spec.call,
        version=version("bayes-msgarch"),
        **page,
    )
    replace_file(path, text.encode())
