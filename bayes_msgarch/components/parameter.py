"""How a law declares one of its parameters."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from bayes_msgarch import checks
from bayes_msgarch.components.priors import Prior

type Role = Literal["constant", "shock", "memory"]


@dataclass(frozen=True)
class Parameter:
    """One parameter of a `VarianceLaw` or an `InnovationLaw`. It has a value for each regime.

    Parameters
    ----------
    prior : Prior
        The default prior, of (value - lower) / sd(y)^units. `lower` is left out of that unless it
        is the range's only end.
    lower, upper : float
        The range.
    units : int or str
        The power of the returns' units that the value carries: 2 for a variance. It may name the
        parameter that holds that power.
    role : {"constant", "shock", "memory"}, optional
        The part that GARCH's omega, alpha or beta plays. Multiplying all "shock" and "memory"
        parameters by one number should multiply the persistence by a power of it. The sampler
        then stays stationary without a hard boundary, which would make it diverge.
    typical : (float, float), optional
        Where searches for the posterior's modes start, on the prior's scale; by default between
        the prior's quartiles.

    Examples
    --------
    >>> prior = bm.Prior("LogNormal", mu=-3, sigma=2)
    >>> omega = bm.Parameter(prior, lower=0, units=2, role="constant")
    """

    prior: Prior
    _: KW_ONLY
    lower: float = -math.inf
    upper: float = math.inf
    units: int | str = 0
    role: Role | None = None
    typical: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.prior, Prior) or self.prior.distribution == "Dirichlet":
            raise TypeError(f"A Parameter needs a Prior of one number, not {self.prior!r}.")
        checks.choice("role", self.role, (None, "constant", "shock", "memory"))
        if not self.lower < self.upper:
            raise ValueError(f"lower must be below upper, and they are {self.lower}, {self.upper}.")
