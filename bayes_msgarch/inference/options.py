"""How a model is to be fitted, as a value that is checked once and can then be used many times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

import numpy as np

from bayes_msgarch import checks, limits
from bayes_msgarch.compiler.op import ENGINES, Engine

Sampler = Literal["nuts", "gibbs", "nutpie", "pymc"]
Estimator = Literal["ml", "em", "gmm"]

SAMPLERS, ESTIMATORS = get_args(Sampler), get_args(Estimator)
LIBRARY_SAMPLERS = ("nutpie", "pymc")
"""Those that are another library's NUTS."""

_OF_GMM = ("lags", "powers", "penalty")


@dataclass(frozen=True)
class Sampling:
    """The options of `Model.fit`. None stands for the sampler's default."""

    method: str = "nuts"
    draws: int = 1000
    tune: int | None = None
    chains: int = 4
    target_accept: float | None = None
    max_thinning: int = 16
    engine: Engine = "kernel"
    max_treedepth: int | None = None
    max_seconds: float | None = None

    def __post_init__(self) -> None:
        checks.choice("sampler", self.method, SAMPLERS)
        checks.choice("engine", self.engine, ENGINES)
        for name in ("draws", "chains", "max_thinning"):
            object.__setattr__(self, name, checks.count(name, getattr(self, name)))
        for name, check in (
            ("tune", checks.count),
            ("target_accept", checks.probability),
            ("max_treedepth", checks.count),
            ("max_seconds", checks.positive),
        ):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check(name, getattr(self, name)))
        for name in ("target_accept", "max_treedepth"):
            if self.method == "gibbs" and getattr(self, name) is not None:
                raise ValueError(f"{name} is only for NUTS, and not for sampler='gibbs'.")
        if self.max_treedepth is not None:
            remedy = "each further level doubles the longest trajectory"
            limits.require("max_treedepth", self.max_treedepth, limits.TREE_DEPTH, remedy)


@dataclass(frozen=True)
class Optimising:
    """The options of `Model.estimate`. None is the default, and `initvals` are in full shape."""

    method: str = "ml"
    starts: int = 20
    max_seconds: float | None = None
    lags: int | Sequence[int] | None = None
    powers: Sequence[int] | None = None
    penalty: bool | None = None
    initvals: Mapping[str, np.ndarray] | None = None

    def __post_init__(self) -> None:
        checks.choice("method", self.method, ESTIMATORS)
        checks.count("starts", self.starts)
        if self.max_seconds is not None:
            checks.positive("max_seconds", self.max_seconds)
        for name in _OF_GMM:
            if self.method != "gmm" and getattr(self, name) is not None:
                raise ValueError(f"{name} is only for method='gmm', and not for {self.method!r}.")
        checks.choice("penalty", self.penalty, (None, False, True))


def options_for(method: str, **options: object) -> Sampling | Optimising:
    """Check a sampler's or an estimator's name, and those of the options that are not None."""
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    checks.choice("method", method, (*SAMPLERS, *ESTIMATORS))
    kind = Sampling if method in SAMPLERS else Optimising
    known = [field.name for field in fields(kind) if field.name != "method"]
    if method != "gmm":
        known = [name for name in known if name not in _OF_GMM or name in given]
    for name in given:
        checks.choice(f"Each option of {method!r}", name, known)
    return kind(method, **given)
