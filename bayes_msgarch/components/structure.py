"""A family's choice of components."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

from bayes_msgarch import checks
from bayes_msgarch.components import variance as variances
from bayes_msgarch.components.law import checked_choice
from bayes_msgarch.components.mean import Mean
from bayes_msgarch.components.switching import Independent, Markov, MarkovMixture
from bayes_msgarch.components.variance import VarianceChoice, VarianceLaw
from bayes_msgarch.data.dates import Period, checked_period

type Switching = Literal["markov", "mixture"]
type Recursion = Literal["parallel", "path"]

DEFAULT_HISTORIES = 16
"""The default depth is the greatest that keeps to this many regime histories."""


def default_depth(regimes: int) -> int:
    """Return how many regimes the collapsing filter remembers, unless it is told."""
    return max((d for d in range(1, 16) if regimes**d <= DEFAULT_HISTORIES), default=1)


@dataclass(frozen=True)
class Structure:
    """What a family is made of: the result of `Model.structure`.

    The options that all models have, such as `innovations` and `priors`, are applied on top.

    Parameters
    ----------
    regimes : int
    variance : str, VarianceLaw or a sequence of them
        As in `MSGARCH`.
    mean : Mean
    switching : {"markov", "mixture"}
        Regimes follow a Markov chain, or are independent.
    components : int, optional
        Make the means and variances those of this many components, which each regime of a Markov
        chain draws with weights of its own. Independent regimes are their own components.
    period : int or {"weekday", "month", "quarter", "hour"}, optional
        Give the variance's parameters a value for each season.
    residuals : {"own", "realised"}
        Where the mean switches, a regime's variance is fed its own past residuals, or those of the
        regimes that were in force. The second has a likelihood only with no lagged variance.
    recursion : {"parallel", "path"}
        The lagged variance is each regime's own, or the one that was realised, with its residual.
    depth : int, optional
        As in `MSPGARCH`.
    equations : sequence of str, optional
        Printed in place of the components' own.

    Examples
    --------
    >>> bm.Structure(2, ("garch", "gjr"), mean=bm.Mean(switches=True))
    """

    regimes: int = 2
    variance: VarianceChoice | Sequence[VarianceChoice] = "garch"
    _: KW_ONLY
    mean: Mean = field(default_factory=Mean)
    switching: Switching = "markov"
    components: int | None = None
    period: Period | None = None
    residuals: Literal["own", "realised"] = "own"
    recursion: Recursion = "parallel"
    depth: int | None = None
    equations: Sequence[str] = ()

    def __post_init__(self) -> None:
        checks.count("regimes", self.regimes)
        laws = checked_choice("variance", self.variance, variances.LAWS, VarianceLaw)
        object.__setattr__(self, "variance", laws)
        if not isinstance(self.mean, Mean):
            raise TypeError(f"mean must be a Mean, not {self.mean!r}.")
        checks.choice("switching", self.switching, ("markov", "mixture"))
        checks.choice("residuals", self.residuals, ("own", "realised"))
        checks.choice("recursion", self.recursion, ("path", "parallel"))
        if self.period is not None:
            object.__setattr__(self, "period", checked_period(self.period))
        if (
            self.depth is not None
            and checks.count("depth", self.depth)
            and self.recursion != "path"
        ):
            raise ValueError("depth is only for recursion='path'; 'parallel' is exact.")
        if self.components is not None:
            checks.count("components", self.components)
            if self.switching == "mixture" and self.components != self.regimes:
                raise ValueError("Independent regimes are their own components; give one number.")
            if self.switching == "markov" and self.recursion == "path":
                raise ValueError("recursion='path' has no filter where regimes mix components.")

    def _switching(self, initial: tuple[float, ...] | None) -> Markov:
        if self.switching == "mixture":
            return Independent(self.regimes, initial, "component" if self.components else "regime")
        if self.components is None:
            return Markov(self.regimes, initial)
        return MarkovMixture(self.regimes, initial, self.components)
