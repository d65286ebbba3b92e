"""Numbers each draw's regimes and components from calmest to most turbulent."""

import math
from collections.abc import Mapping
from itertools import permutations, product

import numpy as np

from bayes_msgarch.data import Data
from bayes_msgarch.filtering import passes
from bayes_msgarch.inference.target import Target
from bayes_msgarch.parameters import LABELS, Parameter
from bayes_msgarch.specification import Specification

_MOST_SYMMETRIES = 36
_TIE = 1e-9  # variances this close, relatively, differ by rounding alone


def symmetries(target: Target, x: np.ndarray) -> np.ndarray:
    """Return the (count, size, size) renumberings that keep the density at x.

    Where there could be too many to handle, only the identity is given.
    """
    sizes = {
        LABELS[dim]: size
        for p in target.chart.parameters.values()
        for dim, size in zip(p.dims, p.shape, strict=True)
        if dim in LABELS
    }
    if math.prod(map(math.factorial, sizes.values())) > _MOST_SYMMETRIES:
        return np.eye(len(x))[None]
    orders = product(*(permutations(range(size)) for size in sizes.values()))
    maps = np.unique(
        [target.chart.renumbering(dict(zip(sizes, o, strict=True))) for o in orders], axis=0
    )
    return maps[np.abs(target.densities(x @ maps) - target(x)[0]) < 1e-6]


def exchangeable(
    parameters: Mapping[str, Parameter], labels: set[str], size: int
) -> list[list[int]]:
    """Group the regimes or components that the priors and lag orders do not tell apart."""
    groups: list[list[int]] = []
    for member in range(size):
        for group in groups:
            swap = np.arange(size)
            swap[[member, group[0]]] = group[0], member
            if all(parameter.is_symmetric(labels, swap) for parameter in parameters.values()):
                group.append(member)
                break
        else:
            groups.append([member])
    return groups


def _sort_keys(
    parameters: Mapping[str, Parameter],
    values: Mapping[str, np.ndarray],
    labels: set[str],
    variances: np.ndarray,
) -> np.ndarray:
    """Return (key, draw, member) for `lexsort`: the variance decides, then each parameter in turn.

    Shared parameters can leave all regimes one variance. Unsorted, their draws would be averaged.
    """
    variances = np.where(np.isnan(variances), np.inf, variances)
    keys = [(variances[:, :, None] * (1 - _TIE) > variances[:, None, :]).sum(axis=2)]
    for name, parameter in parameters.items():
        if [LABELS[dim] for dim in parameter.dims if dim in LABELS] in ([one] for one in labels):
            keys += list(np.moveaxis(values[name].reshape(*variances.shape, -1), 2, 0))
    return np.array(keys[::-1])


def label_orders(
    model: Specification, data: Data, values: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Return, for "regime" and "component", each draw's order by mean conditional variance."""
    parameters, draws = model._parameters(len(data.seasons.labels)), model._dynamics(values)
    if draws.form.lines == draws.form.regimes == 1:
        return {}
    with np.errstate(over="ignore", invalid="ignore"):
        levels = np.array([one.average_variances() for one in passes(draws, data.inputs)])
        keys = {parameters["omega"].dims[0]: levels}
        if draws.mixture is not None:
            keys["regime"] = np.einsum("dkl,dl->dk", draws.mixture, levels)

    def order(labels: set[str], key: np.ndarray) -> np.ndarray | None:
        groups, found = exchangeable(parameters, labels, key.shape[1]), np.empty(key.shape, int)
        ranks = _sort_keys(parameters, values, labels, key)
        for group in groups:
            found[:, group] = np.array(group)[np.lexsort(ranks[..., group])]
        return found if len(groups) < key.shape[1] else None

    orders = {
        label: found for label, key in keys.items() if (found := order({label}, key)) is not None
    }
    # A mixture prior that ties each regime to a component lets them move only together.
    if not orders and draws.form.mixed and draws.form.lines == draws.form.regimes:
        together = order(set(keys), levels)
        return {} if together is None else dict.fromkeys(keys, together)
    return orders


def permute(
    parameters: Mapping[str, Parameter],
    values: Mapping[str, np.ndarray],
    orders: Mapping[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """Apply `label_orders` to arrays that are shaped like draws of the parameters."""
    result = dict(values)
    for name, parameter in parameters.items():
        for axis, dim in enumerate(parameter.dims, start=1):
            if dim in LABELS and LABELS[dim] in orders:
                others = tuple(a for a in range(1, result[name].ndim) if a != axis)
                order = np.expand_dims(orders[LABELS[dim]], others)
                result[name] = np.take_along_axis(result[name], order, axis)
    return result


def relabel(
    model: Specification, data: Data, values: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Put the calmest first. Arrays have a leading draw axis."""
    parameters = model._parameters(len(data.seasons.labels))
    return permute(parameters, values, label_orders(model, data, values))
