"""What about a series' covariates leaves a coefficient unknowable, or may mislead."""

import numpy as np
from scipy import stats

from bayes_msgarch import checks
from bayes_msgarch.data.series import Data

_COLLINEAR = 1e-8  # the share of a column's variance that the others leave
_FURTHEST = 50  # standard deviations from zero; further off, exp(x . coef) can overflow
_SAME_DAY, _SIGNIFICANT = 0.3, 5.0  # a correlation that no real predictor has; standard errors


def _left_by(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The residuals of a regression on a constant and the rows of `others`."""
    design = np.vstack([np.ones(len(values)), others]).T
    return values - design @ np.linalg.lstsq(design, values)[0]


def require_identified(data: Data) -> None:
    """Refuse covariates that are constant, collinear, or too far from zero."""
    uses, index = data.covariates.uses, data.series.index
    span = f"from {index[0]} to {index[-1]}".replace(" 00:00:00", "")
    for option, table in data.inputs.x.items():
        names, varies = uses.columns[option], np.ptp(table, axis=1) > 0
        for i, (name, own) in enumerate(zip(names, table, strict=True)):
            if not varies[i]:
                raise ValueError(
                    f"x's column {name!r} is constant at {own[0]:g} {span}, so its effect cannot "
                    f"be told from the model's own constant; leave it out of {option}."
                )
            standard = stats.zscore(table[: i + 1], axis=1)
            if _left_by(standard[i], standard[:i]).var() < _COLLINEAR:
                raise ValueError(
                    f"x's column {name!r} is collinear with {checks.listing(names[:i])} and a "
                    f"constant {span}; leave one of them out of {option}."
                )
            if option != "mean_x" and abs(own.mean()) > _FURTHEST * own.std():
                raise ValueError(
                    f"x's column {name!r} stays near {own.mean():.4g} {span}, too far from zero "
                    f"for {option}, whose parameters are stated at zero; subtract that number."
                )


def look_ahead(data: Data) -> list[str]:
    """Name the covariates whose surprises go with the same day's return, or with its size."""
    uses, y, notes = data.covariates.uses, data.series.to_numpy(), []
    for name, own in zip(uses.names, data.covariates.rows[: len(y)].T, strict=True):
        for what, outcome in (("return", y), ("return's size", abs(y - np.median(y)))):
            before = np.array([stats.zscore(own)[:-1], outcome[:-1]])
            with np.errstate(invalid="ignore"):  # a lag of y leaves no surprise but rounding
                pair = [
                    _left_by(one[1:], before).round(9) for one in map(stats.zscore, (own, outcome))
                ]
                found = np.corrcoef(*map(stats.rankdata, pair))[0, 1]
            if abs(found) > max(_SAME_DAY, _SIGNIFICANT / np.sqrt(len(y))):
                notes.append(
                    f"x's column {name!r} looks as if it has seen the same day's {what}: their "
                    f"surprises have a correlation of {found:.2f}. The fit, LOO and a backtest "
                    "would then look far better than any real forecast. Unless it is known "
                    f"beforehand, pass x_lag={uses.lag + 1}, or shift that column."
                )
                break
    return notes
