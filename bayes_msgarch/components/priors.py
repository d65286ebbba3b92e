"""Priors as plain values, and their densities and draws by way of PyMC.

PyMC is imported only when a density or a draw is needed.
"""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pytensor.tensor.variable import TensorVariable

from bayes_msgarch import checks
from bayes_msgarch.compiler.arrays import Array

_PYTHON = "FAST_COMPILE"  # small graphs that are run once


def frozen(value: Any, what: str) -> Any:
    """Return a number as a float and an array as nested tuples."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if isinstance(value, str | bool) or np.isnan(array).any():
        raise TypeError(f"{what} must be a number or an array of numbers, not {value!r}.")
    return tuple(frozen(part, what) for part in array) if array.ndim else float(array)


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A PyMC distribution by name, as the prior of one model parameter.

    It applies to that very parameter, in the data's units, to each entry independently (to each
    row, for ``"Dirichlet"``). It is truncated to the values that the parameter may take, so a
    normal prior on `alpha` is a truncated normal. A Dirichlet's weight of zero forbids that move.

    Parameters
    ----------
    distribution : str
        The name of a continuous distribution in PyMC, such as ``"Beta"``.
    **arguments : float or array_like
        Its arguments. Arrays broadcast against the parameter's shape, and can tell regimes apart.

    Examples
    --------
    >>> bm.Prior("Uniform", lower=0, upper=1)
    Uniform(lower=0, upper=1)
    """

    distribution: str
    _arguments: tuple[tuple[str, Any], ...]

    def __init__(self, distribution: str, **arguments: Any) -> None:
        if not isinstance(distribution, str):
            raise TypeError(f"Prior takes a distribution's name, not {distribution!r}.")
        items = (
            (name, frozen(value, f"{distribution}'s {name}")) for name, value in arguments.items()
        )
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "_arguments", tuple(items))

    @property
    def arguments(self) -> Mapping[str, Any]:
        """The distribution's arguments."""
        return dict(self._arguments)

    def __repr__(self) -> str:
        return f"{self.distribution}({', '.join(f'{k}={show(v)}' for k, v in self._arguments)})"

    def _variable(self, shape: tuple[int, ...] | None = None) -> TensorVariable:
        import pymc as pm

        family: Any = getattr(pm, self.distribution, None)
        if pm.Continuous not in getattr(family, "__mro__", ()):
            raise ValueError(
                f"{self.distribution!r} is not a continuous distribution that PyMC lists as such; "
                "try 'Normal', 'LogNormal', 'Gamma', 'Beta', 'Uniform' or 'Dirichlet'."
            )
        # PyMC passes over some unknown keywords in silence.
        known = inspect.signature(family.dist).parameters.values()
        names = [p.name for p in known if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        for name in self.arguments:
            checks.choice(f"Each argument of {self.distribution}", name, names)
        try:
            return family.dist(**{k: np.array(v) for k, v in self._arguments}, shape=shape)
        except (TypeError, ValueError) as error:
            raise ValueError(f"PyMC does not accept the prior {self!r}: {error}") from None

    @cached_property
    def _support(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper ends; raises ValueError for a prior that PyMC cannot use."""
        if self.distribution == "Dirichlet":
            for name in self.arguments or [None]:
                checks.choice("Each argument of Dirichlet", name, ["a"])
            a = np.atleast_1d(self.arguments["a"])
            if (a < 0).any() or not np.isfinite(a).all() or not a.any(axis=-1).all():
                raise ValueError(
                    f"The prior {self!r} is not proper: its weights must be finite and not "
                    "negative, with a positive one in each row."
                )
            return np.array(0.0), np.array(1.0)
        from pymc.distributions.distribution import support_point
        from pymc.logprob.utils import ParameterValueError

        variable = self._variable()
        try:
            with np.errstate(all="ignore"):
                log_density(self, support_point(variable)).eval(mode=_PYTHON)
                draw(self, (2, *variable.type.shape), np.random.default_rng(0))
        except (ParameterValueError, NotImplementedError, OverflowError, ValueError) as error:
            reason = str(error).splitlines()[0]
            raise ValueError(f"The prior {self!r} is not proper: {reason}") from None
        if variable.owner.op.ndim_supp:
            raise ValueError(f"The prior {self!r} is multivariate; only Dirichlet may be.")
        return _ends(variable)


def _ends(variable: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of a univariate distribution's support, from its default transform."""
    import pymc as pm
    import pytensor.tensor as pt

    model = pm.Model(model=None)  # not a part of any model that is open
    transform = model.rvs_to_transforms[model.register_rv(variable, "prior")]
    if transform is None:
        return np.array(-np.inf), np.array(np.inf)
    with np.errstate(all="ignore"):
        ends = [
            transform.backward(pt.constant(end), *variable.owner.inputs).eval(mode=_PYTHON)
            for end in np.array([-np.inf, np.inf])
        ]
    return np.minimum(*ends), np.maximum(*ends)


def support(prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of a prior's support, checking the prior on the way."""
    return prior._support


def log_density(prior: Prior, value: Array) -> TensorVariable:
    """Return the symbolic log density of each entry."""
    import pymc as pm

    return pm.logp(prior._variable(), value)


def draw(prior: Prior, shape: tuple[int, ...] | None, rng: np.random.Generator) -> np.ndarray:
    """Draw an array of the given shape."""
    import pymc as pm

    return pm.draw(prior._variable(shape), random_seed=rng, mode=_PYTHON)


def show(value: Any) -> str:
    """Write a number or nested tuples of numbers briefly."""
    return f"[{', '.join(map(show, value))}]" if isinstance(value, tuple) else f"{value:.4g}"
