"""The methods that ask whether a `Fit` has left a pattern in its residuals."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special, stats

from bayes_msgarch import checks
from bayes_msgarch.components.measurement import Measurement
from bayes_msgarch.data.dates import Period, Seasons, checked_period
from bayes_msgarch.results.assessment import advice, periodicity
from bayes_msgarch.results.draws import Draws, HasDraws, HasMembers
from bayes_msgarch.results.fit import in_sample

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS = 250
_EDGE = 1e-15  # a PIT value is known no more finely than this near 1


def _quantile_residuals(fit: HasMembers, lags: int) -> tuple[pd.Series, np.ndarray]:
    least = 3 * checks.count("lags", lags) + 10
    if len(fit.y) < least:
        raise ValueError(f"{lags} lags need {least} observations; lower lags.")
    pit = in_sample.pit(fit, _DRAWS).rename(fit.y.name)
    return pit, special.ndtri(pit.to_numpy().clip(_EDGE, 1 - _EDGE))


def _sign_bias(z: np.ndarray) -> dict[str, tuple[float, float]]:
    """Engle and Ng's regression of z^2 on the sign and the size of the z before it."""
    from statsmodels.regression.linear_model import OLS

    before = z[:-1]
    design = np.c_[np.ones(len(before)), before < 0, before.clip(max=0), before.clip(min=0)]
    found, names = OLS(z[1:] ** 2, design).fit(), ("sign", "negative_size", "positive_size")
    rows = zip(names, found.tvalues[1:], found.pvalues[1:], strict=True)
    single = {f"{name}_bias": (statistic, p_value) for name, statistic, p_value in rows}
    return single | {"joint_bias": (found.fvalue, found.f_pvalue)}


def tests(z: np.ndarray, lags: int) -> pd.DataFrame:
    """Test whether values are independent and standard normal."""
    from statsmodels.stats.diagnostic import acorr_ljungbox, acorr_lm
    from statsmodels.stats.stattools import jarque_bera

    arch = acorr_lm(z**2, lags, result_object=True)
    rows = {
        "ljung_box": tuple(acorr_ljungbox(z, [lags]).iloc[0]),
        "ljung_box_squares": tuple(acorr_ljungbox(z**2, [lags]).iloc[0]),
        "arch_lm": (arch.lm, arch.lmpval),
        **_sign_bias(z),
        "jarque_bera": jarque_bera(z)[:2],
        "kolmogorov_smirnov": stats.kstest(z, "norm")[:2],
    }
    return pd.DataFrame(rows, ["statistic", "p_value"]).T.rename_axis("test")


def diagnostics(self: HasMembers, lags: int = 10, period: Period | None = None) -> pd.DataFrame:
    """Test the quantile residuals z_t = Phi^-1(pit_t).

    If the model is right they are independent and standard normal, whatever its innovations and
    regimes. The parameters have seen these data, which makes the tests a little lenient.

    Parameters
    ----------
    lags : int
        Of the Ljung-Box and ARCH-LM tests.
    period : int or {"weekday", "month", "quarter", "hour"}, optional
        Also test whether the residuals' mean and variance differ by these seasons, in the rows
        `seasonal_mean` and `seasonal_variance` (F).

    Returns
    -------
    pandas.DataFrame
        The `statistic` and `p_value` of `ljung_box` for z and `ljung_box_squares` for z^2; of
        `arch_lm`; of Engle and Ng's `sign_bias`, `negative_size_bias` and `positive_size_bias` (t)
        and `joint_bias` (F); and of `jarque_bera` and `kolmogorov_smirnov`. `meaning` says what is
        amiss where the p-value is under 0.01; for a pool, its advice is for the best fit.

    Examples
    --------
    >>> fit.diagnostics()
    >>> fit.diagnostics(period="weekday").tail(2)  # is there any periodicity left?
    """
    pit, z = _quantile_residuals(self, lags)
    table, meanings = tests(z, lags), pd.Series(advice.meanings(self._members[0][1].spec))
    if period is not None:
        season = Seasons.found_in(checked_period(period), pit.index).of(pit.index)
        for part, meaning in advice.seasonal_meanings(period).items():
            table.loc[f"seasonal_{part}"] = periodicity.seasonal_test(z, season, part)
            meanings[f"seasonal_{part}"] = meaning
    return table.assign(meaning=meanings.where(table["p_value"] < 0.01, ""))


def _usual_variances(draws: Draws) -> np.ndarray:
    """Each emission's variance while it is in force; the sample's, if it never is."""
    totals = np.zeros((2, draws.spec.emissions))
    for one in draws.passes(_DRAWS):
        emission, weights = one.states.emission[one.states.row], one.smoothed
        for total, table in zip(totals, (1.0, np.where(weights > 0, one.variance, 0)), strict=True):
            np.add.at(total, emission, (weights * table).sum(axis=1))
    weight, total = totals
    return np.divide(total, weight, np.full(len(total), draws.data.scale**2), where=weight > 0)


def news_impact(self: HasDraws, shocks: checks.Numbers | None = None) -> pd.DataFrame:
    """Return each regime's volatility on the next step, sqrt(E h_(t+1)), against the shock e_t.

    Lagged variances stand at the regime's mean variance while in force, and earlier shocks at its
    root. The mean is over the draws and any seasons, with covariates at their means. Any measure
    is the one that is expected with the shock.

    Parameters
    ----------
    shocks : sequence of float, optional
        By default, from five of the data's standard deviations below zero to five above.

    Returns
    -------
    pandas.DataFrame
        Over (shock, regime); or (shock, component), where the variances belong to components.

    Examples
    --------
    >>> fit.news_impact([-3, 0, 3])
    """
    return _news_impact(self._draws, shocks)


def _news_impact(draws: Draws, shocks: checks.Numbers | None) -> pd.DataFrame:
    laws = draws.spec.variance
    given = np.linspace(-5, 5, 101) * draws.data.scale if shocks is None else np.ravel(shocks)
    given = np.array([checks.number("Each shock", one) for one in given])
    columns = draws.some(_DRAWS).held_at(draws.average.x).columns
    usual, rows = _usual_variances(draws)[:, None], []
    past = [laws.to_state(*columns, usual)] * laws.state_lags
    if laws.coupled:
        past = [past[0][:, [k]] for k in range(laws.state_lags)]
    zeros = np.zeros_like(columns[0])  # gives every variance the coefficients' full shape
    equation = Measurement.of(np.array(draws.data.measurement), draws.spec.measure_power)
    for shock in given:
        variances = []
        columns = laws.with_measure(columns, equation.typical(usual, shock) + zeros)
        for sign in (-1, 1):  # of the earlier shocks
            earlier = [sign * usual**0.5] * laws.arch_lags
            lagged = [shock, *earlier][: laws.arch_lags]
            state = laws.step.formula(*columns, *lagged, *past)
            variances.append(laws.to_variance(*columns, state) + zeros)
        rows.append(np.sqrt(np.mean(variances, axis=(0, 1, 3))))
    table = pd.DataFrame(rows, pd.Index(given, name="shock"))
    return table.rename_axis(columns=draws.spec.switching.label)


def plot_diagnostics(self: HasMembers, lags: int = 20) -> "Figure":
    """Draw the residuals of `diagnostics`, and `news_impact`.

    Parameters
    ----------
    lags : int
        Of the autocorrelations.

    Returns
    -------
    matplotlib.figure.Figure
        A QQ plot, the PIT's histogram, the autocorrelations of the residuals and of their squares,
        and the news impact curves, which for a pool are those of its best fit.

    Examples
    --------
    >>> fit.plot_diagnostics()
    """
    from statsmodels.tsa.stattools import acf

    from bayes_msgarch.results import plots

    pit, z = _quantile_residuals(self, lags)
    correlations = np.array([acf(values, nlags=lags)[1:] for values in (z, z**2)])
    best = self._members[0][1]
    return plots.diagnostics(pit, z, correlations, _news_impact(best, None), best.data.quote.symbol)
