"""How a model is to be fitted, as a value that can be checked once and then used many times."""

from dataclasses import asdict, dataclass, fields
from typing import Any, Literal

import numpy as np

from bayes_msgarch import checks, limits
from bayes_msgarch.compiler.op import ENGINES, Engine
from bayes_msgarch.data.series import Data
from bayes_msgarch.inference.mcmc.runs import Sampled, Settings, available_cores
from bayes_msgarch.inference.mcmc.warm import Learnt
from bayes_msgarch.inference.point.estimation import METHODS, estimate
from bayes_msgarch.inference.sampling import SAMPLERS, sample_posterior
from bayes_msgarch.spec.specification import Specification

type Sampler = Literal["nuts", "gibbs"]
type Estimator = Literal["ml", "em", "gmm"]


def _cores(given: int | None) -> int:
    return available_cores() if given is None else checks.count("cores", given)


@dataclass(frozen=True)
class Sampling:
    """The options of `Model.fit`."""

    method: str = "nuts"
    draws: int = 1000
    tune: int | None = None
    chains: int = 4
    target_accept: float | None = None
    max_thinning: int = 16
    engine: Engine = "kernel"

    def __post_init__(self) -> None:
        checks.choice("sampler", self.method, SAMPLERS)
        checks.choice("engine", self.engine, ENGINES)
        for name in ("draws", "chains", "max_thinning", *["tune"] * (self.tune is not None)):
            object.__setattr__(self, name, checks.count(name, getattr(self, name)))
        if self.target_accept is not None:
            object.__setattr__(
                self, "target_accept", checks.probability("target_accept", self.target_accept)
            )
            if self.method != "nuts":
                raise ValueError("target_accept is only for sampler='nuts'.")

    def run(
        self,
        spec: Specification,
        data: Data,
        seed: checks.Seed,
        cores: int | None,
        progressbar: bool = False,
        earlier: Learnt | None = None,
    ) -> Sampled:
        """Sample, and give no warning."""
        limits.require_draws(self.draws * self.chains, len(data))
        sampled = sample_posterior(
            spec,
            data,
            Settings(self.draws, self.tune or 500, self.target_accept or 0.9),
            sampler=self.method,
            chains=self.chains,
            cores=_cores(cores),
            earlier=earlier,
            max_thinning=self.max_thinning,
            engine=self.engine,
            rng=np.random.default_rng(seed),
            progressbar=progressbar,
        )
        info = {"method": self.method, "options": asdict(self), **sampled.info}
        return sampled._replace(info=info)


@dataclass(frozen=True)
class Optimising:
    """The options of `Model.estimate`."""

    method: str = "ml"
    starts: int = 20

    def __post_init__(self) -> None:
        checks.choice("method", self.method, METHODS)
        checks.count("starts", self.starts)

    def run(
        self,
        spec: Specification,
        data: Data,
        seed: checks.Seed,
        cores: int | None,
        progressbar: bool = False,
        earlier: None = None,
    ) -> Sampled:
        """Optimise, and give no warning. Only compiling uses more than one core."""
        return estimate(
            spec,
            data,
            self.method,
            self.starts,
            np.random.default_rng(seed),
            _cores(cores),
            progressbar,
        )


def procedure(method: str, **options: Any) -> Sampling | Optimising:
    """Check a sampler's or an estimator's name, and those of the options that are not None."""
    options = {name: value for name, value in options.items() if value is not None}
    checks.choice("method", method, (*SAMPLERS, *METHODS))
    kind = Sampling if method in SAMPLERS else Optimising
    for name in options:
        checks.choice(
            f"Each option of {method!r}", name, [field.name for field in fields(kind)[1:]]
        )
    return kind(method, **options)
