"""Several fits of one series, side by side, as in a paper."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayes_msgarch import checks
from bayes_msgarch.errors import concerning
from bayes_msgarch.results.fit.estimate import Estimate
from bayes_msgarch.results.fit.fit import Fit
from bayes_msgarch.results.symbols import PaperFrame, cell
from bayes_msgarch.workflows.comparison import compare, require_same_data


def _cells(fit: Fit, probability: float, digits: int) -> dict[str, str]:
    """Each free parameter; of a transition matrix between two regimes, the chances of staying."""
    table, parameters = fit.summary(probability), fit._draws.parameters
    implied = ("transition[from 0, to 1]", "transition[from 1, to 0]")
    two = fit._draws.spec.regimes == 2
    return {
        name: cell(row, digits)
        for name, row in table.iterrows()
        if name == "persistence" or name.partition("[")[0] in parameters
        if not (two and name in implied)
    }


def _scores(fits: Mapping[str, Fit], evidence: bool, seed: checks.Seed) -> dict[str, pd.Series]:
    """The rows below the parameters."""
    found = {"Observations": pd.Series({n: f"{fit._draws.fitted:,}" for n, fit in fits.items()})}
    estimates = {name: fit for name, fit in fits.items() if isinstance(fit, Estimate)}
    for label, name in (("Log-likelihood", "log_likelihood"), ("AIC", "aic"), ("BIC", "bic")):
        figures = pd.Series({n: getattr(fit, name) for n, fit in estimates.items()}, dtype=float)
        found[label] = figures.dropna().map("{:,.1f}".format)
    sampled = {name: fit for name, fit in fits.items() if fit._draws.sampled}
    criteria: list[tuple[str, Any, str]] = [("elpd", "loo", "elpd")]
    if evidence:
        criteria.append(("Log evidence", "evidence", "log_evidence"))
    for label, criterion, column in criteria if sampled else ():
        if len(sampled) > 1:
            seeded = seed if criterion == "evidence" else None
            table = compare(sampled, criterion, progressbar=False, random_seed=seeded)
            figures = {name: (row[column], row["se"]) for name, row in table.iterrows()}
        else:
            figures = {name: _alone(name, fit, criterion, seed) for name, fit in sampled.items()}
        found[label] = pd.Series({n: f"{v:,.1f} ({se:.2g})" for n, (v, se) in figures.items()})
    return {label: row for label, row in found.items() if len(row)}


def _alone(name: str, fit: Fit, criterion: str, seed: checks.Seed) -> tuple[float, float]:
    with concerning(name):
        if criterion == "loo":
            return (loo := fit.loo()).elpd, loo.se
        return (found := fit.log_evidence(random_seed=seed)).value, found.se


def parameter_table(
    fits: Mapping[str, Fit],
    probability: float = 0.95,
    digits: int = 3,
    *,
    evidence: bool = True,
    random_seed: checks.Seed = 0,
) -> pd.DataFrame:
    """Lay several fits of one series side by side, as text for a paper.

    Parameters
    ----------
    fits : mapping of str to Fit
    probability, digits
        As in `Fit.parameter_table`, whose cells these are.
    evidence : bool
        Give each posterior's log marginal likelihood. It depends on the priors, and above all on
        that of the transitions.
    random_seed : int or numpy.random.Generator, optional
        For the evidence.

    Returns
    -------
    pandas.DataFrame
        A column for each fit. After the parameters and the persistence come the number of
        observations; a posterior's `elpd` by LOO and its evidence, with standard errors; and an
        estimate's log-likelihood, AIC and BIC. Its `to_latex` has Greek letters, and needs the
        LaTeX package booktabs.

    Examples
    --------
    >>> fits = {"One regime": bm.MSGARCH(1).fit(y, random_seed=1), "Two regimes": fit}
    >>> print(bm.parameter_table(fits).to_latex())
    """
    require_same_data(fits)
    digits = checks.count("digits", digits)
    columns = {name: _cells(fit, probability, digits) for name, fit in fits.items()}
    rows = list(dict.fromkeys(row for own in columns.values() for row in own))
    names = [*dict.fromkeys(row.partition("[")[0] for row in rows if row != "persistence")]
    names.append("persistence")
    rows.sort(key=lambda row: names.index(row.partition("[")[0]))
    scores = pd.DataFrame(_scores(fits, evidence, random_seed)).T
    return PaperFrame(pd.concat([pd.DataFrame(columns, rows), scores])[list(fits)].fillna(""))
