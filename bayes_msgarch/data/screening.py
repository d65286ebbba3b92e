"""What about a series, or about new observations, may mislead."""

import numpy as np
import pandas as pd

from bayes_msgarch.data.calendars import doubtful_days
from bayes_msgarch.data.dates import is_dated, some_label, wall_clock
from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.data.rhythm import is_intraday, step_name, steps_between, steps_left_out
from bayes_msgarch.data.series import Data

OBSERVATIONS_PER_PARAMETER = 20
STALE_RUN = 8
STALE_SHARE = 0.1

_OUTLYING = 15  # typical returns; no calm or turbulent spell is this far from the rest either
_HALVING = 0.45  # a two-for-one split is -0.5 as a simple return, and -0.69 in logs
_AROUND, _ABOVE_NEIGHBOURS = 5, 7  # a split is this many times any return within so many steps
_RECENT = 20
_SLOW, _ENOUGH_TO_JUDGE = 0.5, 50  # an autocorrelation that returns do not have, in so many
_LAST_RUN = 4  # zeros; Christmas can give three
_HOLE = {"day": 10, "week": 3, "month": 2, "quarter": 2, "year": 2}  # steps; holidays are shorter
_SPANNING = 2.5  # typical returns


def autocorrelation(values: np.ndarray) -> float:
    """Return the lag-one sample autocorrelation of a series that varies."""
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred))


def screen(data: Data, parameters: int, allow_levels: bool) -> list[str]:
    """Refuse a series that cannot be fitted, and list what about it may mislead."""
    data.require_variation()
    values = data.series.to_numpy()
    quoted, returns = values[values != 0], not data.quote.levels  # zeros may stand for holidays
    if (
        returns
        and not allow_levels
        and 0 < quoted.min() < quoted.max()
        and autocorrelation(quoted) > _SLOW
    ):
        raise ValueError(
            "y looks like price levels, not returns: it is all positive and moves slowly. Read its "
            "file with kind='prices'; or, to fit it as it is, pass kind='levels' or "
            "allow_levels=True. In Python, use 100 * np.log(y).diff().dropna() or read_returns."
        )
    notes, zeros = doubtful_values(data.series, data.quote), np.mean(values == 0)
    if returns and zeros > STALE_SHARE:
        notes.append(
            f"y has {zeros:.0%} zeros, which suggests stale prices. A regime can collapse onto "
            "them with a variance near zero; drop those rows."
        )
    return notes + few_observations(len(data), parameters)


def few_observations(observations: int, parameters: int) -> list[str]:
    """Say so if a series is short for a model."""
    if observations >= OBSERVATIONS_PER_PARAMETER * parameters:
        return []
    return [
        f"{observations} observations are few for {parameters} parameters, so the data say little "
        "about some of them; use a longer series or a smaller model."
    ]


def unlike_returns(data: Data) -> list[str]:
    """Say so if a series of no known kind moves too slowly to be returns."""
    values = data.series.to_numpy()
    judged = data.quote.kind is None and len(values) >= _ENOUGH_TO_JUDGE and np.ptp(values)
    if judged and autocorrelation(values) > _SLOW:
        return ["y moves too slowly for returns. If it is something else, fit with kind='levels'."]
    return []


def doubtful_values(series: pd.Series, quote: Quote, first: int = 0) -> list[str]:
    """Name any split, gap or halt from row `first` on. Only a gap misleads in levels."""
    if quote.levels:
        return gaps_in_levels(series, first)
    return doubtful_splits(series, first) + gaps(series, first) + halts(series, first)


def _label(index: pd.Index, row: int) -> str:
    return some_label(index[row])


def _sizes(series: pd.Series) -> np.ndarray:
    return (series - series.median()).abs().to_numpy()


def _typical(sizes: np.ndarray) -> float:
    """A standard deviation that outliers and zeros do not move; 0 if there is no move at all."""
    return float(1.48 * np.median(sizes[sizes > 0])) if sizes.any() else 0.0


def _likely_whole(typical: float) -> int:
    """Guess what stands for a return of 100%, in decimals, percent or basis points."""
    if typical < 0.08:
        return 1
    return 100 if typical < 8 else 10_000


def _stands_alone(values: np.ndarray, row: int) -> bool:
    """Say whether the days around are calm, as they are not in a crash.

    A return that takes this one back is left aside, since it follows from a bad price.
    """
    around = np.r_[values[max(row - _AROUND, 0) : row], values[row + 1 : row + 1 + _AROUND]]
    around = around[np.abs(around + values[row]) > 0.2 * abs(values[row])]
    return bool(abs(values[row]) > _ABOVE_NEIGHBOURS * np.abs(around).max(initial=0.0))


def doubtful_splits(series: pd.Series, first: int = 0) -> list[str]:
    """Name the returns, from row `first` on, that halve or double the price out of the blue."""
    sizes, centred = _sizes(series), (series - series.median()).to_numpy()
    if np.count_nonzero(sizes) < _RECENT:
        return []
    typical = _typical(sizes)
    whole = _likely_whole(typical)
    large = first + np.flatnonzero(sizes[first:] > max(_OUTLYING * typical, _HALVING * whole))
    if not (rows := [row for row in large.tolist() if _stands_alone(centred, row)]):
        return []
    row = rows[sizes[rows].argmax()]
    others = f", and {len(rows) - 1} more like it" if len(rows) > 1 else ""
    return [
        f"y has a return of {series.iloc[row]:.4g} at {_label(series.index, row)}, "
        f"{sizes[row] / typical:.0f} times the typical size{others}. That looks like a split that "
        "was not adjusted, or a bad price; check it, and use adjusted prices."
    ]


def _is_outsized(sizes: np.ndarray, row: int) -> bool:
    """Say whether a return is large for the days before it, and for any days after it."""
    before, after = sizes[max(row - _RECENT, 0) : row], sizes[row + 1 : row + 1 + _RECENT]
    return bool(sizes[row] > _SPANNING * max(_typical(before), _typical(after)))


def _closes_yearly(index: pd.Index, missing: np.ndarray, row: int) -> bool:
    """Say whether two other years have a hole at least half as long, within a month of its date."""
    alike = wall_clock(index)[2 * missing >= missing[row]]
    years = (alike - wall_clock(index)[row]).days.to_numpy() / 365.25
    return len(set(years.round()[np.abs(years - years.round()) < 1 / 12])) > 2


def _holes(index: pd.Index, first: int) -> dict[int, str]:
    """Describe each hole in the dates that is longer than holidays, by the row that follows it."""
    if not is_dated(index) or len(index) < _RECENT:
        return {}
    step = "day" if is_intraday(index) else step_name(index)
    if step == "day" and np.diff(wall_clock(index)).max() <= np.timedelta64(_HOLE["day"], "D"):
        return {}  # as with most series, which so need no timetable
    missing = np.r_[0, steps_left_out(index)]
    rows = first + np.flatnonzero(missing[first:] >= _HOLE.get(step, _HOLE["day"]))
    return {
        row: f"The dates have a gap of {missing[row]} {step}s between {_label(index, row - 1)} "
        f"and {_label(index, row)}."
        for row in rows.tolist()
        if not _closes_yearly(index, missing, row)
    }


def _more_gaps(count: int) -> str:
    return f" There are {count - 1} more such gaps." if count > 1 else ""


def gaps(series: pd.Series, first: int = 0, of_prices: bool = False) -> list[str]:
    """Name the returns that follow a hole in the dates, longer than the market's own holidays.

    One that was made `of_prices` spans the hole. Any other counts only if its size shows that.
    """
    holes, sizes = _holes(series.index, first), _sizes(series)
    if not (rows := [row for row in holes if of_prices or _is_outsized(sizes, row)]):
        return []
    row = rows[sizes[rows].argmax()]
    return [
        f"{holes[row]} The return of {series.iloc[row]:.4g} across it counts as one step's, which "
        "overstates volatility; add the missing prices, or drop that return."
        + _more_gaps(len(rows))
    ]


def gaps_in_levels(series: pd.Series, first: int = 0) -> list[str]:
    """Name the first hole in the dates."""
    holes = list(_holes(series.index, first).values())
    remedy = f"It counts as one step; add the missing values.{_more_gaps(len(holes))}"
    return [f"{holes[0]} {remedy}"] if holes else []


def halts(series: pd.Series, first: int = 0) -> list[str]:
    """Name a run of equal values that reaches row `first`. At the end a shorter one counts."""
    values = series.to_numpy()
    edges = np.flatnonzero(np.r_[True, np.diff(values) != 0, True])
    starts, stops = edges[:-1], edges[1:]
    least = np.where((stops == len(values)) & (values[starts] == 0), _LAST_RUN, STALE_RUN)
    runs = np.flatnonzero((stops - starts >= least) & (stops > first))
    if len(starts) < _RECENT or not len(runs):
        return []
    at_end = stops[runs[-1]] == len(values)
    run = runs[-1] if at_end else runs[(stops - starts)[runs].argmax()]
    start, stop = starts[run], stops[run]
    dates = f" ({_label(series.index, start)} to {_label(series.index, stop - 1)})"
    harm = "the forecast understates risk" if at_end else "volatility is understated there"
    return [
        f"y has {stop - start} equal values in a row from position {start}"
        f"{dates if is_dated(series.index) else ''}, which suggests a halt or stale prices. They "
        f"count as calm, so {harm}; drop those rows."
    ]


def _doubtful_units(old: np.ndarray, new: np.ndarray) -> list[str]:
    old, new = np.abs(old[old != 0]), np.abs(new[new != 0])
    if len(old) < _RECENT or not len(new):
        return []
    recent, own = old[-_RECENT:].mean(), np.median(new)
    # One or two small returns prove nothing, so ask how rare as many would be.
    by_chance = ((np.sum(old <= new.max()) + 1) / len(old)) ** len(new)
    if own > max(_OUTLYING * max(recent, old.mean()), _ABOVE_NEIGHBOURS * old[-_AROUND:].max()):
        size, units = f"{own / recent:.0f} times as large as", "percent after decimals"
    elif own < recent / _OUTLYING and by_chance < 1e-4:
        size, units = f"1/{recent / own:.0f} the size of", "decimals after percent"
    else:
        return []
    return [f"The new values are {size} the latest ones; check their units, such as {units}."]


def _doubtful_dates(index: pd.Index, known: int) -> list[str]:
    if not is_dated(index) or known < 3:
        return []
    steps, notes = steps_between(index, known), []
    before, after = steps[: known - 1], steps[known - 1 :]
    # Holidays recur, so the data's own longer gaps say how long one may be.
    usual, gap = np.quantile(before, 0.998, method="higher"), known + int(after.argmax())
    if after.max() > max(usual, 1):
        notes.append(
            f"The dates jump from {_label(index, gap - 1)} to {_label(index, gap)}, which "
            f"leaves out {after.max() - 1} of the data's usual steps. Unless the market was "
            "closed, add those values: the variance and the regime move on without them."
        )
    if after.min() == 0 and before.min() > 0:
        row = known + int(after.argmin())
        notes.append(
            f"{_label(index, row)} falls in the same period as {_label(index, row - 1)}, and was "
            "added as a further step; if it is that value again, leave it out."
        )
    return notes


def screen_new(data: Data, known: int, calendar: str | None = None) -> list[str]:
    """List what may be wrong with the observations that follow the first `known`."""
    series, values = data.series, data.series.to_numpy()
    notes = _doubtful_units(values[:known], values[known:])
    if not data.quote.levels:
        notes += doubtful_splits(series, known) if len(series) == known + 1 or not notes else []
        notes += halts(series, known)
    if calendar is None:
        dates = _doubtful_dates(series.index, known)
    else:
        dates = doubtful_days(calendar, series.index, known)
    return notes + dates
