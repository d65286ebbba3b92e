"""The method that writes up a fit or a pool of one series."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.data.alignment import CovariatesLike
from bayes_msgarch.data.dates import some_label, some_labels
from bayes_msgarch.data.quotes import Quote, Unit
from bayes_msgarch.data.rhythm import step_name
from bayes_msgarch.data.screening import unlike_returns
from bayes_msgarch.process.predictive import in_sample
from bayes_msgarch.process.replay import origin_on
from bayes_msgarch.results import intervals
from bayes_msgarch.results.draws import Draws, HasMembers, members_of
from bayes_msgarch.results.fit import updating
from bayes_msgarch.results.forecast.forecast import Forecast
from bayes_msgarch.results.forecast.paths import ModelForecast
from bayes_msgarch.results.report import of_model, risk
from bayes_msgarch.results.report.page import Page
from bayes_msgarch.results.report.words import model_in_words, plainly, steps_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NOT_CONVERGED = "The estimation did not converge, so these figures may be wrong."
STALE = "So much has happened since the model was fitted that it should be fitted again."

_DRAWS = 250
_LEAST_TO_STRESS = 100  # observations


class Reportable(HasMembers, Protocol):
    """A `Fit` or a `Selection`, to `report`."""

    @property
    def converged(self) -> bool: ...
    @property
    def stale(self) -> bool: ...
    @property
    def _named_fits(self) -> Mapping[str, of_model.Described]: ...
    def _with(self, members: list[Draws]) -> Self: ...
    def diagnostics(self) -> pd.DataFrame: ...
    def plot_diagnostics(self) -> "Figure": ...
    def forecast(self, horizon: int, *args: Any, **options: Any) -> Forecast: ...


@dataclass(frozen=True)
class _Outlook:
    """What is forecast, for whose position, and how."""

    result: Reportable
    steps: int
    position: float | None
    unit: Unit | None
    options: dict[str, Any]  # of `forecast`

    @property
    def draws(self) -> Draws:
        return self.result._members[0][1]

    @property
    def scale(self) -> risk.Scale:
        quote, step = self.draws.data.quote.with_unit(self.unit), step_name(self.result.y.index)
        return risk.Scale(quote, self.position is not None, step)

    @property
    def tail(self) -> checks.Tail:
        return checks.losing_tail(self.position, None)

    def risk_of(self, future: Forecast, levels: checks.Numbers = risk.LEVELS) -> pd.DataFrame:
        return future.risk(levels, self.position, self.unit).loc[sorted({1, self.steps})]

    def risk_after(self, rows: int, future: Forecast) -> pd.DataFrame:
        """What it was after so many rows. The same seed keeps noise out of the change."""
        rng, sources = np.random.default_rng(self.options["random_seed"]), []
        for now in future._sources:
            inputs = now.origin.padded(now.fit.data.inputs)
            then = origin_on(now.fit.dynamics, inputs, rows, self.steps)
            sources.append(ModelForecast.of(now.weight, now.fit, then, now.asked, rng))
        return self.risk_of(Forecast(sources, self.result.y.iloc[:rows], None))


def _tomorrow(future: Forecast, first: pd.Series, scale: risk.Scale) -> str:
    quote, as_return = scale.quote, replace(scale, in_money=False)
    when = f"the next {scale.step}" if future.dates is None else some_labels(future.dates[:1])
    side = "below" if first["value_at_risk"] < future.mean[1] else "above"
    text = (
        f"For {when}, volatility is {as_return(future.volatility()[1])}, and there is a 1% chance "
        f"of a {quote.noun} {side} {as_return(first['value_at_risk'])}"
    )
    if scale.in_money:
        move, money = quote.growth(first["value_at_risk"]) - 1, first["money_at_risk"]
        outcome = (
            f"a loss of {scale(-money)} or more" if money < 0 else f"a gain under {scale(money)}"
        )
        text += f", {outcome}, as the price moves by {move:+.2%} or beyond"
    return f"{text}."


def _add_risk(page: Page, outlook: _Outlook, future: Forecast, known: int) -> None:
    now, scale, index = outlook.risk_of(future), outlook.scale, outlook.result.y.index
    page.findings.append(_tomorrow(future, now.iloc[0], scale))
    if outlook.position is None:
        page.text(
            f"The figures are {scale.quote.noun}s{', in percent' if scale.quote.suffix else ''}."
        )
    else:
        side = "short" if outlook.position < 0 else "long"
        page.text(
            f"The figures are in money, for a {side} position of {abs(outlook.position):,.0f}."
        )
    before = (index[known - 1], outlook.risk_after(known, future)) if known else None
    risk.add_risk(page, now, before, scale)
    if future._given:
        page.note(f"They are given {future._given}.")
    kind: Any = "prices" if scale.quote.price else "cumulative"
    page.chart(future.plot(kind, unit=outlook.unit), "A fan chart of the forecast")
    page.chart(future.plot("volatility"), "A fan chart of the volatility")


def _add_intervals(page: Page, future: Forecast, step: str) -> None:
    table = future._shown()
    first = table.iloc[0]
    page.findings.append(
        f"For {first.get('date', f'the next {step}')}, the mean is {first['mean']}, and the 95% "
        f"interval runs from {first['lower[0.95]']} to {first['upper[0.95]']}."
    )
    names = {f"{end}[{p}]": f"{p:.0%}: {end}" for p in (0.8, 0.95) for end in ("lower", "upper")}
    table = table.rename(columns=names | {"sd": "standard deviation"}).rename(columns=plainly)
    page.table(table.rename_axis("Step"))
    page.note(
        "Each figure is the series' value at that step. The predictive intervals are central."
    )
    page.chart(future.plot("levels"), "A fan chart of the forecast")


def _add_record(page: Page, outlook: _Outlook, backtest: risk.Tested | None) -> None:
    y, scale, tail = outlook.result.y, outlook.scale, outlook.tail
    if backtest is not None:
        record = risk.Record.of_backtest(backtest, tail, y.index)
        if not np.allclose(record.y, y[record.y.index]):
            raise ValueError("backtest must be of this same series, in the same units.")
        risk.add_record(page, record._replace(y=record.y.rename(y.name)), tail, scale)
    elif (first := risk.first_recorded(len(y))) is not None:
        laws = [law for _, law in in_sample(members_of(outlook.result, _DRAWS), first)]
        risks = {
            level: pd.Series(
                np.hstack([law.value_at_risk(level, tail) for law in laws]), y.index[first:]
            )
            for level in risk.TESTED_LEVELS
        }
        record = risk.Record(y.iloc[first:], risks, max(outlook.draws.fitted - first, 0))
        risk.add_record(page, record, tail, scale)


def _add_coverage(page: Page, outlook: _Outlook) -> None:
    from bayes_msgarch.results import plots

    y, step = outlook.result.y, outlook.scale.step
    if (first := risk.first_recorded(len(y))) is None:
        return
    laws = (law for _, law in in_sample(members_of(outlook.result, _DRAWS), first))
    ends = pd.concat(pd.DataFrame(intervals.figures(law, [0.025])) for law in laws)
    ends, seen = ends.set_axis(y.index[first:]), y.iloc[first:]
    misses = int((~seen.between(ends.iloc[:, 0], ends.iloc[:, 1])).sum())
    page.section("The record")
    page.text(
        f"Of the last {len(seen):,} values, {misses} fell outside their 95% intervals, where "
        f"{0.05 * len(seen):.3g} would be expected.",
        risk.hindsight(max(outlook.draws.fitted - first, 0), len(seen), step),
    )
    page.chart(plots.coverage(seen, {0.95: ends}, y.name, None), "Values within their intervals")


def _add_stress(page: Page, outlook: _Outlook) -> None:
    result, scale, step = outlook.result, outlook.scale, outlook.scale.step
    y, scenarios = result.y, dict[str, dict[str, Any]]()
    # A shock would move a covariate in some unknown way.
    if len(y) >= _LEAST_TO_STRESS and not result.model._uses.exogenous:
        against = y if outlook.tail == "lower" else -y
        for name, row in (
            (f"the worst {step} in the data", against.argmin()),
            (f"the worst {step} in a hundred", against.argsort().iloc[len(y) // 100]),
        ):
            move, day = replace(scale, in_money=False)(y.iloc[row]), some_label(y.index[row])
            scenarios[f"A move of {move}, as on {name} ({day})"] = {"shock": y.iloc[row]}
    if len(result._members) == 1 and outlook.draws.spec.regimes > 1:
        possible = outlook.draws.averages.probabilities["filtered"][-1] > 0
        for k in np.flatnonzero(possible):
            scenarios[f"The last {step} was in regime {k}"] = {"regime": int(k)}
    scenarios = {"As things stand": {}} | scenarios if scenarios else {}
    thinned, rows = result._with([own.thinned(2 * _DRAWS) for _, own in result._members]), {}
    for name, given in scenarios.items():
        future = thinned.forecast(outlook.steps, **outlook.options, **given)
        after = outlook.risk_of(future, 0.01)[scale.columns[0]]
        rows[name] = {"Gain in the move": ""} | {
            f"Value at risk then, {steps_of(h, step)}": scale(value)
            for (h, _), value in after.items()
        }
        if "shock" in given and outlook.position is not None:
            gain = outlook.position * (scale.quote.growth(given["shock"]) - 1)
            rows[name]["Gain in the move"] = scale(gain)
    if rows:
        page.section("Stress scenarios")
        page.table(pd.DataFrame(rows).T.rename_axis("Scenario"), ["Scenario"])
        page.note(
            "The value at risk is at 99%. After a move it is for the same position again, and "
            "comes on top of the move's own loss. Figures beyond the first step are simulated "
            "afresh, and are good to a few percent."
        )


def _add_model(page: Page, result: Reportable, quote: Quote) -> None:
    fits, weights = result._named_fits, [weight for weight, _ in result._members]
    names = [
        f"Model {n}" if name == fit._draws.spec.call else name
        for n, (name, fit) in enumerate(fits.items(), start=1)
    ]
    each, pooled = list(fits.values()), len(fits) > 1
    shown = max(range(len(each)), key=lambda n: (each[n]._draws.spec.regimes > 1, weights[n]))
    whose = f"This section is from “{names[shown]}”, which has {weights[shown]:.0%} of the weight."
    of_model.add_regimes(page, each[shown], quote, whose if pooled else "")
    page.section("The model")
    draws = each[0]._draws
    fitted = of_model.how_fitted(draws.provenance.method, draws.sampled, draws.fitted)
    if pooled:
        page.text(
            f"A pool of {len(each)} models, each weighted by how well it predicts observations "
            "that are left out of its fit.",
            fitted,
        )
        columns = {
            "Weight": [f"{weight:.0%}" for weight in weights],
            "Description": [model_in_words(fit._draws.spec) for fit in each],
        }
        page.table(pd.DataFrame(columns, pd.Index(names, name="Model")), ["Description"])
    else:
        page.text(model_in_words(draws.spec), fitted)
    if len(result.y) >= of_model.LEAST_TO_TEST:
        of_model.add_checks(page, result.diagnostics(), result.plot_diagnostics())
    of_model.add_parameters(page, each[shown], f"They are from “{names[shown]}”." if pooled else "")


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
    since: Hashable = None,
    backtest: risk.Tested | None = None,
) -> None:
    """Write one HTML page, for someone who will not run the code.

    It has the risk and how that has changed, the record of violations, stress scenarios, the
    regimes, and last the model. It holds its own charts, runs no script, and needs no network. A
    series of levels has predictive intervals in place of risk.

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
    since : date or label, optional
        The last day of the earlier report to compare with; by default the day before the last.
    backtest : Backtest, optional
        Gives the record. By default that is of this fit over the last 250 days, which it may have
        been fitted to; the page then says so.

    Examples
    --------
    >>> fit.report("report.html", position=1_000_000, calendar="XNYS", title="Equity desk")
    """
    y, first, uses = self.y, self._members[0][1], self.model._uses.exogenous
    page = Page(
        path, title or ("Volatility and regimes" if y.name is None else str(y.name)), y.index
    )
    checks.count("horizon", horizon)
    if position == 0:
        raise ValueError("position is zero, so it has no risk; leave it out for returns.")
    if position is not None or backtest is not None:
        first.data.quote.require_returns()
    steps = min(horizon, uses.lag) if uses and x is None else horizon
    options = {"x": x, "calendar": calendar, "random_seed": random_seed}
    outlook, known = _Outlook(self, steps, position, unit, options), risk.rows_until(since, y.index)
    quote = outlook.scale.quote
    page.section("Forecast" if quote.levels else "Risk")
    if steps:
        future = self.forecast(steps, **options)
        if quote.levels:
            _add_intervals(page, future, outlook.scale.step)
        else:
            _add_risk(page, outlook, future, known)
        if future._given:
            page.findings.append(
                f"The forecast is given {future._given}, and takes that as certain."
            )
        page.doubt(future._doubts)
    else:
        page.text(
            "This model forecasts only with future values of its covariates, and none were given."
        )
    if quote.levels:
        _add_coverage(page, outlook)
    else:
        _add_record(page, outlook, backtest)
    if steps and not quote.levels:
        _add_stress(page, outlook)
    _add_model(page, self, quote)
    page.doubt(
        [note for note, so in ((NOT_CONVERGED, not self.converged), (STALE, self.stale)) if so]
    )
    page.doubt([note for _, own in self._members for note in own.constraint_notes])
    page.doubt(unlike_returns(first.data) + updating.covariates_out_of_range(self, first.fitted))
    page.write()
