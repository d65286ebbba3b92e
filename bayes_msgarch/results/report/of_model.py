"""The last parts of the report of one series: its regimes, and the model."""

from dataclasses import replace
from typing import TYPE_CHECKING, Protocol, Self

import pandas as pd

from bayes_msgarch.data.dates import some_label
from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.data.rhythm import step_name
from bayes_msgarch.data.screening import few_observations
from bayes_msgarch.inference.diagnostics import SPARE_REGIME
from bayes_msgarch.results.draws import Draws
from bayes_msgarch.results.fit import regime_words, table_notes
from bayes_msgarch.results.fit.in_sample import SingleFit
from bayes_msgarch.results.report.page import Page
from bayes_msgarch.results.report.words import TESTS, for_readers, plainly
from bayes_msgarch.results.symbols import as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LEAST_TO_TEST = 70
_EPISODES = 10
_REGIME_COLUMNS = {
    "mean_on_all_days": "Mean after a usual past",
    "duration": "Usual length",
    "share": "Share of the time",
    "probability_now": "Probability now",
}
_USUAL_PAST = (
    "The mean after a usual past is what the regime predicts, averaged over the whole sample, so "
    "that all regimes follow the same earlier values."
)


class Described(SingleFit, Protocol):
    """A `Fit`, to these parts."""

    @property
    def converged(self) -> bool: ...
    @property
    def _regimes(self) -> pd.DataFrame: ...
    @property
    def _seasons(self) -> pd.DataFrame | None: ...
    @property
    def _spare_regime(self) -> bool: ...
    def _doubt_of_labels(self) -> list[str]: ...
    def _with(self, members: list[Draws]) -> Self: ...
    def episodes(self) -> pd.DataFrame: ...
    def parameter_table(self) -> pd.DataFrame: ...
    def plot_regimes(self) -> "Figure": ...
    def plot_seasons(self) -> "Figure": ...
    def plot_transitions(self, column: str) -> "Axes": ...


def _episodes(fit: Described, quote: Quote) -> pd.DataFrame:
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
    table["length"] = table["length"].map("{:,}".format)
    table["probability"] = table["probability"].map("{:.0%}".format)
    return table.rename(columns=plainly).set_index("Start")


def add_regimes(page: Page, fit: Described, quote: Quote, whose: str = "") -> None:
    """Add the volatility and any regimes. `whose` says which of a pool's models they are."""
    draws, step = fit._draws, step_name(fit._draws.data.series.index)
    several = draws.spec.regimes > 1
    page.section("Regimes" if several else "Volatility")
    page.text(whose)
    for line in regime_words.in_words(draws, fit._regimes) if several else ():
        page.text(line)
    if several:
        doubts = [SPARE_REGIME] if fit._spare_regime else []
        doubts += fit._doubt_of_labels() + regime_words.only_fat_tails(draws, fit._regimes)
        page.text(*map(for_readers, doubts))
    page.chart(fit.plot_regimes(), "The series, its volatility and regime probabilities over time")
    if not several:
        return
    table = fit._regimes.drop(columns=["duration"] if draws.independent else [])
    for name in ("share", "probability_now"):
        table[name] = table[name].map("{:.0%}".format)
    page.table(table.rename(columns=_REGIME_COLUMNS).rename(columns=plainly).rename_axis("Regime"))
    page.note(
        f"Volatility and mean are for one {step} while the regime is in force ({quote.symbol}).",
        _USUAL_PAST if "mean_on_all_days" in table else "",
        f"Lengths are in {step}s. Past regimes are dated with hindsight: the smoothed "
        "probabilities have seen the future, and at the time a spell was noticed later.",
    )
    if len(episodes := _episodes(fit, quote)):
        page.heading(
            f"The longest spells outside the {'commonest' if quote.levels else 'calmest'} regime"
        )
        page.table(episodes)
        total = f"The {'mean' if quote.levels else 'sum'} is that of the spell's values,"
        if "Price change" in episodes:
            total = "The price change is the simple return over the whole spell,"
        page.note(total, f"and the realised volatility is for one {step} ({quote.symbol}).")
    for column in fit.model.transition_x:
        page.chart(fit.plot_transitions(column), "The chance of a switch against a covariate")


def how_fitted(method: str, is_posterior: bool, fitted: int) -> str:
    """Say where the parameters came from."""
    if is_posterior:
        return (
            f"It was fitted to {fitted:,} observations by Bayesian sampling, so the forecasts "
            "allow for the uncertainty of its parameters."
        )
    methods = {"ml": "maximum likelihood", "em": "maximum likelihood", "gmm": "matching moments"}
    if method in methods:
        return f"It was estimated by {methods[method]} from {fitted:,} observations."
    return "Its parameters were given, and not estimated from these data."


def add_checks(page: Page, tests: pd.DataFrame, chart: "Figure") -> None:
    """Add the tests of the residuals."""
    meaning = tests["meaning"].str.partition(";")[0]  # the remedy that follows is in Python
    rejecting = meaning[meaning != ""].loc[
        lambda own: tests.loc[own.index, "p_value"].sort_values().index
    ]
    page.heading("Checks")
    verdict = "No test of the residuals rejects the model at 1%."
    if len(rejecting):
        verdict = (
            f"Of {len(tests)} tests of the residuals, {len(rejecting)} rejected the model at 1%. "
            f"The clearest says that {rejecting.iloc[0]}."
        )
    page.text(verdict)
    columns = {"Statistic": tests["statistic"], "p-value": tests["p_value"], "Meaning": meaning}
    table = pd.DataFrame(columns).rename(lambda name: TESTS.get(name, plainly(name)))
    page.table(table.rename_axis("Test"), ["Meaning"])
    page.note(
        "The tests are of quantile residuals, which are independent and standard normal if the "
        "model is right. A long series can reject a model for a flaw that is too small to matter; "
        "the record shows whether it does."
    )
    page.chart(chart, "QQ and PIT plots, autocorrelations and news impact curves")


def _parameters(fit: Described) -> pd.DataFrame:
    """Where the components are the regimes, the two share their columns."""
    table = fit.parameter_table().rename(as_text)
    for name in () if fit._draws.spec.mixed else table.filter(like="Component").columns:
        regime = name.replace("Component", "Regime")
        table[regime] = table.get(regime, "") + table.pop(name)
    return table


def add_parameters(page: Page, fit: Described, whose: str = "") -> None:
    """Add any seasons, and the table of parameters."""
    draws = fit._draws
    if fit._seasons is not None:
        page.heading("Seasons")
        page.chart(fit.plot_seasons(), "Each parameter by season")
        page.table(fit._seasons.rename(columns=as_text, index=str).rename_axis(None))
        numbered = "A number after a name is the regime." if draws.spec.regimes > 1 else ""
        page.note(numbered, *table_notes.counted_seasons(draws))
    page.heading("Parameters")
    page.table(_parameters(fit))
    kind = "" if len(draws) == 1 else "Medians over the draws, with central 95% intervals."
    if draws.provenance.method in ("ml", "em", "gmm"):
        kind = "Estimates, with standard errors in brackets."
    moved = "Those that covariates move are stated where the covariates are 0."
    size = sum(parameter.size for parameter in draws.parameters.values())
    estimated = draws.provenance.method not in ("fixed", "prior")
    page.note(
        whose,
        kind,
        table_notes.paper_indices(draws, as_text),
        moved if draws.spec.covariates.exogenous else "",
        *table_notes.persistence(draws),
        *(few_observations(draws.fitted, size) if estimated else ()),
    )
