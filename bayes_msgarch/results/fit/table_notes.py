"""What a reader needs to be told, to read a fit's tables of parameters."""

from collections.abc import Callable, Mapping, Sequence

from bayes_msgarch import checks
from bayes_msgarch.data.dates import is_dated, some_labels
from bayes_msgarch.results.draws import Draws
from bayes_msgarch.spec.parameters import LABELS, ParameterArray


def _index_names(parameter: ParameterArray) -> list[str]:
    """Name each number in the brackets of a summary's row. Transitions name their own."""
    dims = parameter.dims[1:] if parameter.shared else parameter.dims
    if not parameter.size or parameter.columns or "regime_to" in dims:
        return []
    return ["lag" if dim.endswith("_lag") else dim.replace("_", " ") for dim in dims]


def _key(indices: Mapping[str, Sequence[str]], write: Callable[[str], str], form: str) -> str:
    """Say what the indices are, once for all the parameters that have the same ones."""
    groups: dict[str, list[str]] = {}
    for name, own in indices.items():
        if own:
            groups.setdefault(form.format(", ".join(own)), []).append(write(name))
    return "; ".join(f"{own} for {checks.in_prose(names)}" for own, names in groups.items())


def summary_indices(draws: Draws) -> list[str]:
    """Give a key to the summary's rows without seasons, where an index could be mistaken."""
    seasonal = len(draws.data.seasons.labels) > 1
    indices = {
        name: _index_names(own)
        for name, own in draws.parameters.items()
        if not (seasonal and "season" in own.dims)
    }
    unclear = {name: own for name, own in indices.items() if own not in (["regime"], ["lag"])}
    key = _key(unclear, str, "[{}]")
    return [f"The indices are {key}."] if key else []


def paper_indices(draws: Draws, write: Callable[[str], str]) -> str:
    """Likewise for `parameter_table`, whose columns take the place of the first index."""
    indices = {}
    for name, own in draws.parameters.items():
        in_columns = own.dims and own.dims[0] in LABELS and not own.shared
        indices[name] = _index_names(own)[1 if in_columns else 0 :]
    key = _key(indices, write, "({})")
    return f"The numbers after a name are {key}." if key else ""


def persistence(draws: Draws) -> list[str]:
    """Say so where it is not simply that of the variance."""
    spec = draws.spec
    if spec.variance.bounded:
        return [
            "Persistence is that of large shocks, after which component 0 acts; small ones may "
            "fade more slowly."
        ]
    if spec.mean.ar_lags and (draws.data.quote.levels or not spec.variance.state_lags):
        return [
            "Persistence is that of the series' squares, so it may come from the autoregression "
            "and not from volatility clustering."
        ]
    return []


def volatility_bounds(draws: Draws) -> list[str]:
    """Say where to find the figure between them."""
    if not draws.spec.variance.bounded or draws.spec.covariates.exogenous:
        return []
    return [
        "The long-run volatility has only bounds, which may be far apart. In Python, "
        "model.long_run_variance(fit.posterior) simulates its square."
    ]


def counted_seasons(draws: Draws) -> list[str]:
    """Say which date is in which season, where the seasons are not read off the dates."""
    seasons, index = draws.data.seasons, draws.data.series.index
    if not (isinstance(seasons.period, int) and seasons.period > 1 and is_dated(index)):
        return []
    return [
        f"The seasons count rows, whatever their dates: {some_labels(index[:1])} is in season "
        f"{seasons.of(index[:1])[0]}."
    ]
