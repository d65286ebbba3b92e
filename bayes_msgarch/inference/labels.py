"""Numbers each draw's regimes and components from calmest to most turbulent."""

from collections.abc import Mapping

import numpy as np

from bayes_msgarch.data import Data
from bayes_msgarch.filtering import passes
from bayes_msgarch.parameters import LABELS, Parameter
from bayes_msgarch.specification import Specification


def exchangeable(parameters: Mapping[str, Parameter], label: str, size: int) -> list[list[int]]:
    """Group the regimes or components that the priors and lag orders do not tell apart."""
    groups: list[list[int]] = []
    for member in range(size):
        for group in groups:
            swap = np.arange(size)
            swap[[member, group[0]]] = group[0], member
            if all(parameter.is_symmetric(label, swap) for parameter in parameters.values()):
                group.append(member)
                break
        else:
            groups.append([member])
    return groups


def relabel(
    model: Specification, data: Data, values: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Sort by conditional variance averaged over the sample. Arrays have a leading draw axis."""
    parameters = model._parameters(len(data.seasons.labels))
    draws, values = model._dynamics(values), dict(values)
    if draws.form.lines == draws.form.regimes == 1:
        return values
    with np.errstate(over="ignore", invalid="ignore"):
        levels = np.array([one.average_variances() for one in passes(draws, data.inputs)])
        keys = {parameters["omega"].dims[0]: levels}
        if draws.mixture is not None:
            keys["regime"] = np.einsum("dkl,dl->dk", draws.mixture, levels)
    for label, key in keys.items():
        order = np.empty(key.shape, int)
        for group in exchangeable(parameters, label, key.shape[1]):
            order[:, group] = np.array(group)[np.argsort(key[:, group], axis=1, kind="stable")]
        for name, parameter in parameters.items():
            for axis, dim in enumerate(parameter.dims, start=1):
                if LABELS.get(dim) == label:
                    others = tuple(a for a in range(1, values[name].ndim) if a != axis)
                    values[name] = np.take_along_axis(
                        values[name], np.expand_dims(order, others), axis
                    )
    return values
