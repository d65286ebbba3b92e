"""Whether a model can meet a series, and what about the two may mislead."""

from dataclasses import replace

import numpy as np

from bayes_msgarch import limits
from bayes_msgarch.data import measures
from bayes_msgarch.data.alignment import CovariatesLike
from bayes_msgarch.data.covariate_checks import Unidentified, look_ahead, unidentified
from bayes_msgarch.data.covariates import Covariates
from bayes_msgarch.data.dates import some_label
from bayes_msgarch.data.screening import screen
from bayes_msgarch.data.series import Data, SeriesLike
from bayes_msgarch.filters import filter_of, obstacle
from bayes_msgarch.spec.specification import Params, Specification
from bayes_msgarch.spec.values import seasons_for


def _with_baseline(spec: Specification, data: Data) -> Data:
    lags, seasonal = spec.mean.ar_lags, spec.seasonal_mean
    if not (lags or seasonal or "mean_x" in spec.covariates):
        return data
    return data.with_baseline(lags, seasonal, whole=spec.start == "sample")


def first_part(spec: Specification, data: Data, known: int) -> Data:
    """Return the first days, measured without the later ones. The covariates go on past them."""
    part = Data.of(data.series.iloc[:known], whole=spec.start == "sample")
    covariates = data.covariates.window(0, len(data), known)
    return _with_baseline(
        spec, replace(part, seasons=data.seasons, covariates=covariates, quote=data.quote)
    )


def require_filterable(spec: Specification, data: Data) -> None:
    """Refuse a series that is too long for this model's filter."""
    hidden = filter_of(spec)
    remedy, cells = f"lower {hidden.options}, or shorten the series", hidden.cells(data.inputs)
    limits.require("Hidden states x observations", cells, limits.STATES_BY_TIME, remedy)


def data_for(
    spec: Specification, y: SeriesLike, params: Params | None = None, x: CovariatesLike = None
) -> Data:
    """Check the data, and that this model can be filtered over them, in `params`' seasons."""
    data = Data.of(y, spec.period, whole=spec.start == "sample")
    data = replace(data, covariates=Covariates.of(spec.covariates, x, data.series.index))
    if spec.measured:
        measures.require_enough(data.measure)
    if params is not None:
        data = replace(data, seasons=seasons_for(spec, params, data.series.index))
    if reason := obstacle(spec):
        raise ValueError(reason)
    require_filterable(spec, data)
    if spec.variance.linear is None:  # such a law may not start from a variance of zero
        data.require_variation(least=2)
    return _with_baseline(spec, data)


def unidentified_covariates(spec: Specification, data: Data) -> list[Unidentified]:
    """List the covariates whose coefficients these data cannot tell."""
    parameters = spec.parameters(len(data.seasons.labels)).values()
    constants = {block.moved_by for one in parameters for block in one.blocks if block.moved_by}
    return unidentified(data, constants)


def require_identified(spec: Specification, data: Data) -> None:
    """Refuse any such covariate."""
    for found in unidentified_covariates(spec, data):
        first, last = map(some_label, data.series.index[[0, -1]])
        raise ValueError(
            f"x's column {found.name!r} {found.cause} from {first} to {last}; {found.remedy}."
        )
    if spec.measured:
        measures.require_enough(data.measure)
        if data.measure.nunique() < 2:
            raise ValueError(
                f"The measure {data.measure.name!r} is constant at {data.measure.max():g}, so it "
                "says nothing of the volatility; leave measure out."
            )


def measure_doubts(spec: Specification, data: Data) -> list[str]:
    """List what about the measure, if there is one, may mislead."""
    if not spec.measured:
        return []
    if data.quote.levels or data.baseline:  # y's own size is then no guide to its volatility
        return measures.missing_days(data.measure)
    return measures.doubts(data.measure, data.series)


def doubts(spec: Specification, data: Data, allow_levels: bool) -> list[str]:
    """Refuse data that this model cannot be fitted to, and list what may mislead."""
    parameters = spec.parameters(len(data.seasons.labels))
    size = sum(parameter.size for parameter in parameters.values())
    if not size:
        raise ValueError(
            "Every parameter is fixed, so there is nothing to fit. In Python, use fix."
        )
    regression = spec.mean.ar_lags > 0 or "mean_x" in spec.covariates
    notes = screen(data, size, allow_levels or regression)
    require_identified(spec, data)
    notes += measure_doubts(spec, data)
    notes += [] if data.quote.levels else look_ahead(data)  # levels do move with others
    if (spec.order or spec.strict) and spec.regimes > 1 and not data.cyclic:
        notes.append(
            "Each season lasts many steps here, but the stationarity constraint is that of a "
            "process that changes season at every step, so it may let explosive draws through."
        )
    lasting = spec.long_run_pattern(parameters)
    if spec.switching.initial is None and lasting is not None and not lasting.all():
        notes.append(
            f"Regime {np.argmin(lasting)} can never occur: the chain cannot return to it, and "
            "starts from its stationary distribution. Pass initial= to start there."
        )
    return notes
