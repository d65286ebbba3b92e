"""What PyMC knows of a distribution's support, and its rewrite of parameter checks."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph


def support(variable: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of a univariate distribution's support, from its default transform."""
    transform = _default_transform(variable.owner.op, variable)
    if transform is None:
        return np.array(-np.inf), np.array(np.inf)
    with np.errstate(all="ignore"):
        ends = [
            transform.backward(pt.constant(end), *variable.owner.inputs).eval(mode="FAST_COMPILE")
            for end in np.array([-np.inf, np.inf])
        ]
    return np.minimum(*ends), np.maximum(*ends)


def without_checks(density: Any) -> Any:
    """Return a log density that is -inf where a parameter check fails, in place of raising."""
    rewrite = in2out(local_check_parameter_to_ninf_switch)
    return rewrite_graph(density, include=(), custom_rewrite=rewrite)
