"""Numbers regimes and components alike in every draw, from calmest to most turbulent.

Ordering each draw by its variances is not enough: two regimes may be about as turbulent as each
other and still cover different years. So the draws are first aligned by the days that they give to
each regime, as in Stephens (2000, "Dealing with label switching in mixture models").

A *label* is "regime" or "component", and a *member* is one regime or one component. An *order*
lists, for each place in the new numbering, the member that goes there.
"""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize

from bayes_msgarch.data.inputs import Inputs
from bayes_msgarch.data.series import Data
from bayes_msgarch.filters import filter_of
from bayes_msgarch.filters.averages import passes
from bayes_msgarch.filters.protocol import Pass
from bayes_msgarch.inference.posterior.base import BaseTarget
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.parameters import LABELS, Parameters
from bayes_msgarch.spec.specification import Specification

IN_FORCE_DRAWS = 500
"""A regime's variance while in force is averaged over so many evenly spaced draws. The numbering
and the description of the regimes must use the same ones, or they could disagree at a near tie."""

_MOST_SYMMETRIES = 36
_TIE = 1e-9  # variances this close, relatively, differ by rounding alone
_PILOT_DRAWS, _PILOT_VALUES = 250, 10_000_000
_MIRRORED = -0.5  # the correlation below which a draw has two regimes the other way round
_BATCH = 200  # draws for one thread
_PIVOTS, _MOST_ROUNDS = 8, 30  # starts of Stephens's iteration, and rounds from each
_DAYS_COMPARED = 16  # to see whether all members have one variance
_LEVEL_WEIGHT = 1e-6  # that of the probabilities' levels, beside their movements


def _label_sizes(parameters: Parameters) -> dict[str, int]:
    axes = (axis for p in parameters.values() for axis in zip(p.dims, p.shape, strict=True))
    return {LABELS[dim]: size for dim, size in axes if dim in LABELS}


def too_many_permutations(parameters: Parameters) -> bool:
    """Say whether the regimes and components can be numbered in too many ways to list."""
    return math.prod(map(math.factorial, _label_sizes(parameters).values())) > _MOST_SYMMETRIES


def symmetries(target: BaseTarget, x: np.ndarray) -> np.ndarray:
    """Return the (count, size, size) label permutations that keep the density at x.

    They act on coordinates, as ``x @ S``. An S is not a permutation matrix, since log odds get a
    new reference entry. Where there could be too many to handle, only the identity is given.
    """
    if too_many_permutations(target.transform.parameters):
        return np.eye(len(x))[None]
    sizes = _label_sizes(target.transform.parameters)
    orders = product(*(permutations(range(size)) for size in sizes.values()))
    maps = np.unique(
        [target.transform.permutation(dict(zip(sizes, o, strict=True))) for o in orders], axis=0
    )
    # An order that takes a free entry to an absent one is singular; the others have det +1 or -1.
    maps = maps[np.abs(np.linalg.det(maps)) > 0.5]
    return maps[np.abs(target.densities(x @ maps) - target(x)[0]) < 1e-6]


def exchangeable(
    spec: Specification, parameters: Parameters, labels: set[str], size: int
) -> list[list[int]]:
    """Group the regimes or components that the laws and priors do not tell apart."""
    groups: list[list[int]] = []
    for member in range(size):
        for group in groups:
            swap = np.arange(size)
            swap[[member, group[0]]] = group[0], member
            alike = all(spec.alike(label, member, group[0]) for label in labels)
            if alike and all(one.is_symmetric(labels, swap) for one in parameters.values()):
                group.append(member)
                break
        else:
            groups.append([member])
    return groups


class _Exchangeable(NamedTuple):
    """Labels that are renumbered together, and the groups of members that may change places."""

    labels: tuple[str, ...]
    groups: list[list[int]]


def _movable(
    spec: Specification, parameters: Parameters, sizes: Mapping[str, int]
) -> list[_Exchangeable]:
    sets = [
        _Exchangeable((label,), exchangeable(spec, parameters, {label}, n))
        for label, n in sizes.items()
    ]
    # A mixture prior that ties each regime to a component lets them move only together.
    same_size = len(sizes) == 2 and len(set(sizes.values())) == 1
    none_moves_alone = all(len(one.groups) == sizes[one.labels[0]] for one in sets)
    if same_size and none_moves_alone:
        groups = exchangeable(spec, parameters, set(sizes), sizes["regime"])
        sets = [_Exchangeable(tuple(sizes), groups)]
    return [one for one in sets if len(one.groups) < sizes[one.labels[0]]]


def _members(spec: Specification) -> dict[str, np.ndarray]:
    """Return, for each label, the one-hot (member, state) matrix: it sums over hidden states."""
    states = filter_of(spec).states
    found = {spec.switching.label: states.emission[states.row]}
    found |= {"regime": states.regime} if spec.mixed else {}
    return {label: np.eye(own.max() + 1)[own].T for label, own in found.items()}


def _in_force(one: Pass, members: np.ndarray) -> np.ndarray:
    """Return each member's days in force, and the sum of its variance over them."""
    days, variance = one.smoothed.sum(axis=1), one.variance
    some = variance[:, :: max(variance.shape[1] // _DAYS_COMPARED, 1)]
    if np.ptp(some, axis=0).max() <= _TIE * some.min():
        # All states have one variance. Give each member the same mean, so that they tie and their
        # parameters decide, rather than the days that each happens to cover.
        return np.array([days, days * some.mean()]) @ members.T
    total = (one.smoothed * np.where(one.smoothed > 0, variance, 0.0)).sum(axis=1)
    return np.array([days, total]) @ members.T


def while_in_force(totals: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Average a figure over draws and days, from (draw, member) sums and numbers of days.

    Where the members share it in every draw, each draw counts alike. Otherwise they would come out
    unequal, only because the draws differ in their days.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        common = totals.sum(axis=1, keepdims=True) / days.sum(axis=1, keepdims=True)
        if np.allclose(totals, common * days, rtol=_TIE, atol=0):
            return np.where(days.sum(axis=0) > 0, common.mean(), np.nan)
        return totals.sum(axis=0) / days.sum(axis=0)


def _by_variance(
    parameters: Parameters,
    values: Mapping[str, np.ndarray],
    moving: _Exchangeable,
    variances: np.ndarray,
) -> np.ndarray:
    """Order each draw's members by (draw, member) variances, and then by each parameter in turn."""
    variances = np.where(np.isnan(variances), np.inf, variances)
    # A member's rank is how many are clearly calmer, so that near ties fall to the next key.
    keys = [(variances[:, :, None] * (1 - _TIE) > variances[:, None, :]).sum(axis=2)]
    for name, parameter in parameters.items():
        axes = [LABELS[dim] for dim in parameter.dims if dim in LABELS]
        if len(axes) == 1 and axes[0] in moving.labels:
            keys += list(np.moveaxis(values[name].reshape(*variances.shape, -1), 2, 0))
    ranks = np.array(keys[::-1])  # lexsort's last key comes first
    order = np.empty(variances.shape, int)
    for group in moving.groups:
        order[:, group] = np.array(group)[np.lexsort(ranks[..., group])]
    return order


def _assigned(scores: np.ndarray, moving: _Exchangeable) -> tuple[np.ndarray, float]:
    """Return the best orders for (draw, member, place) scores, and minus their total."""
    scores = scores.mT
    allowed = np.full(scores.shape[1:], -np.inf)
    for group in moving.groups:
        allowed[np.ix_(group, group)] = 0
    order = np.array(
        [optimize.linear_sum_assignment(s + allowed, maximize=True)[1] for s in scores]
    )
    return order, -np.take_along_axis(scores, order[..., None], 2).sum()


def _nearest(
    paths: np.ndarray, centre: np.ndarray, moving: _Exchangeable
) -> tuple[np.ndarray, float]:
    """Order (draw, member, time) probabilities so that they rise and fall most like `centre`."""
    return _assigned(paths @ _demeaned(centre), moving)


def _centre(paths: np.ndarray, moving: _Exchangeable) -> np.ndarray:
    """Return the mean of the aligned paths. Stephens's iteration starts from several of them."""
    found = []
    for pivot in paths[:: math.ceil(len(paths) / _PIVOTS)]:
        order = _nearest(paths, pivot, moving)[0]
        for _ in range(_MOST_ROUNDS):
            centre = np.take_along_axis(paths, order[..., None], 1).mean(axis=0)
            (order, loss), before = _nearest(paths, centre, moving), order
            if np.array_equal(order, before):
                break
        found.append((loss, centre))
    return min(found, key=lambda pair: pair[0])[1]


def _spaced(size: int, most: int) -> np.ndarray:
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


def _pilot(
    draws: Dynamics, inputs: Inputs, members: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Return each label's (draw, member, time) smoothed probabilities, for a few of the draws."""
    most = _PILOT_VALUES // (len(inputs.y) * sum(map(len, members.values())))
    some = draws[_spaced(len(draws), min(_PILOT_DRAWS, max(most, 10)))]
    found = [[m @ one.smoothed for m in members.values()] for one in passes(some, inputs)]
    return {label: np.nan_to_num([row[i] for row in found]) for i, label in enumerate(members)}


def _demeaned(centre: np.ndarray) -> np.ndarray:
    """Return the (time, member) table against which a draw's probabilities are scored.

    A member's score for a place is sum_t p[member, t] (centre[place, t] - its mean over t).
    Stephens's own loss also matches their levels. Where probabilities move little that outweighs
    the days, and pairs one draw's calm regime with another's turbulent one for being as common. So
    the levels only break ties here.
    """
    return (centre - (1 - _LEVEL_WEIGHT) * centre.mean(axis=1, keepdims=True)).T


def _scores(draws: Dynamics, inputs: Inputs, demeaned: np.ndarray, cores: int) -> np.ndarray:
    """Return each draw's (state, time) smoothed probabilities times a (time, place) table."""

    @np.errstate(all="ignore")
    def some(chosen: np.ndarray) -> list[np.ndarray]:
        return [one.smoothed @ demeaned for one in passes(draws[chosen], inputs)]

    flat = np.hstack([value.reshape(len(draws), -1) for value in draws.values.values()])
    # A draw that repeats the one before it is not smoothed again, but gets that one's result.
    new = np.r_[True, np.diff(flat, axis=0).any(axis=1)]
    with ThreadPoolExecutor(cores) as pool:
        batches = np.split(np.flatnonzero(new), range(_BATCH, new.sum(), _BATCH))
        return np.nan_to_num(np.concatenate(list(pool.map(some, batches))))[new.cumsum() - 1]


def label_orders(
    spec: Specification,
    data: Data,
    values: Mapping[str, np.ndarray],
    align: bool = True,
    cores: int = 1,
) -> dict[str, np.ndarray]:
    """Return, for "regime" and "component", the (draw, member) order that puts the calmest first.

    Without `align`, as for prior draws, each draw is ordered on its own.
    """
    parameters, draws = spec.parameters(len(data.seasons.labels)), Dynamics(spec, values)
    members, inputs = _members(spec), data.inputs
    sets = _movable(spec, parameters, {label: len(own) for label, own in members.items()})
    if not sets:
        return {}
    orders: dict[str, np.ndarray] = {}
    with np.errstate(all="ignore"):
        picked = _spaced(len(draws), IN_FORCE_DRAWS) if align else np.arange(len(draws))
        rows = [
            [_in_force(one, members[moving.labels[0]]) for moving in sets]
            for one in passes(draws[picked], inputs)
        ]
        if align:
            pilot = _pilot(draws, inputs, members)
            demeaned = [_demeaned(_centre(pilot[moving.labels[0]], moving)) for moving in sets]
            ends = np.cumsum([own.shape[1] for own in demeaned])[:-1]
            scores = np.split(_scores(draws, inputs, np.hstack(demeaned), cores), ends, axis=-1)
        for number, moving in enumerate(sets):
            # Its axes are (picked draw, days or summed variance, member).
            in_force = np.array([row[number] for row in rows])
            if align:  # first make the draws agree, and then give them all one order by variance
                order = _assigned(members[moving.labels[0]] @ scores[number], moving)[0]
                moved = permute(parameters, values, dict.fromkeys(moving.labels, order))
                means = {name: value.mean(axis=0, keepdims=True) for name, value in moved.items()}
                days, totals = np.take_along_axis(in_force, order[picked, None], 2).swapaxes(0, 1)
                pooled = while_in_force(totals, days)[None]  # as one draw, like `means`
                order = order[:, _by_variance(parameters, means, moving, pooled)[0]]
            else:
                order = _by_variance(parameters, values, moving, in_force[:, 1] / in_force[:, 0])
            orders |= dict.fromkeys(moving.labels, order)
    return orders


def agreement(data: Data, draws: Dynamics) -> pd.DataFrame:
    """Return the table of `Fit.label_agreement`."""
    members, rows = _members(draws.spec), {}
    with np.errstate(all="ignore"):
        for label, paths in _pilot(draws, data.inputs, members).items():
            for k, own in enumerate(paths.swapaxes(0, 1) if paths.shape[1] > 1 else ()):
                demeaned = own - own.mean(axis=1, keepdims=True)
                mean = demeaned.mean(axis=0)
                correlations = (
                    demeaned @ mean / np.linalg.norm(demeaned, axis=1) / np.linalg.norm(mean)
                )
                rows[f"{label}[{k}]"] = mean.var() / own.var(), np.mean(correlations < _MIRRORED)
    return pd.DataFrame.from_dict(rows, "index", float, ["agreement", "mirrored"]).fillna(0.0)


def _permuted(
    array: np.ndarray, dims: Sequence[Any], orders: Mapping[str, np.ndarray]
) -> np.ndarray:
    for axis, dim in enumerate(dims, start=1):
        if dim in LABELS and LABELS[dim] in orders:
            others = tuple(a for a in range(1, array.ndim) if a != axis)
            array = np.take_along_axis(array, np.expand_dims(orders[LABELS[dim]], others), axis)
    return array


def permute(
    parameters: Parameters,
    values: Mapping[str, np.ndarray],
    orders: Mapping[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """Apply `label_orders` to arrays that are shaped like draws of the parameters."""
    return {name: _permuted(values[name], p.dims, orders) for name, p in parameters.items()}


def permute_dataset(draws: xr.Dataset, orders: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Apply `label_orders` to variables whose leading dimensions are `chain` and `draw`."""

    def permuted(own: xr.DataArray) -> xr.DataArray:
        flat = own.to_numpy().reshape(-1, *own.shape[2:])
        return own.copy(data=_permuted(flat, own.dims[2:], orders).reshape(own.shape))

    return draws.assign({name: permuted(own) for name, own in draws.items()})


def relabel(
    spec: Specification,
    data: Data,
    values: Mapping[str, np.ndarray],
    align: bool = True,
    cores: int = 1,
) -> dict[str, np.ndarray]:
    """Put the calmest first. Arrays have a leading draw axis."""
    parameters = spec.parameters(len(data.seasons.labels))
    return permute(parameters, values, label_orders(spec, data, values, align, cores))
