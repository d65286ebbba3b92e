"""Draws paths of the exact model: from its stationary law, from given values, or onwards."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from bayes_msgarch import limits
from bayes_msgarch.compiler.arrays import Operand
from bayes_msgarch.compiler.op import dense
from bayes_msgarch.components.innovations.distribution import Distribution
from bayes_msgarch.components.measurement import Measurement, draw_noise
from bayes_msgarch.data.inputs import ByOption, Inputs
from bayes_msgarch.kernels.chain import walk
from bayes_msgarch.kernels.recursion import SHOCK, STATE, VarianceStep, first_columns
from bayes_msgarch.process.simulator import simulator
from bayes_msgarch.spec.dynamics import Dynamics

_MAX_BURN_IN = 20_000
_BLOCK = 500_000  # steps simulated at once

NOT_POSITIVE = "a variance equation gives a variance that is negative or undefined"


class Memory(NamedTuple):
    """Each path's past, newest first; see `process.simulator`."""

    y: np.ndarray  # (path, lag)
    e: np.ndarray  # (path, emission, lag)
    x: np.ndarray  # (path, emission, lag)
    errors: np.ndarray  # (path, emission, lag)
    m: np.ndarray  # (path, 1), or (path, 0) with no measure


class Paths(NamedTuple):
    """(path, step) arrays. The mean and variance are those of the emission in use.

    A model with no measure has no steps of one.
    """

    y: np.ndarray
    variance: np.ndarray
    mean: np.ndarray
    measure: np.ndarray
    regime: np.ndarray
    emission: np.ndarray


class Starts(NamedTuple):
    """Where each path begins."""

    draw: np.ndarray  # (path,): the draw of the parameters that it follows
    regime: np.ndarray  # (path,)
    memory: Memory
    first_state: np.ndarray | None = None  # (draw, emission, number), unless `memory` gives it


class Schedule(NamedTuple):
    """The steps to simulate, of which the first `burn_in` are dropped."""

    season: np.ndarray  # (step,)
    x: ByOption  # (column, step) covariates
    burn_in: int = 0
    measure: np.ndarray | None = None  # (step,), if it is given and not simulated


class Shocks(NamedTuple):
    """All that is random in some paths, as (path, step) arrays."""

    regime: np.ndarray
    emission: np.ndarray
    z: np.ndarray


class RegimeModel(Protocol):
    """What `Shocks` are drawn from: the draws of a `Dynamics` or of a `LinearProcess`."""

    @property
    def transition(self) -> np.ndarray: ...

    @property
    def emission_probabilities(self) -> np.ndarray: ...

    @property
    def innovations(self) -> Distribution: ...


class Chains(NamedTuple):
    """The hidden chain of each path."""

    draw: np.ndarray  # (path,): the draw of the parameters that it follows
    first: np.ndarray  # (path,) regimes
    hold: int = 0  # the first regime lasts at least to this step
    covariates: tuple[np.ndarray, np.ndarray] | None = None  # transition_coef, and (column, step) x


class Lagged(NamedTuple):
    """What the lags read."""

    realised_residuals: bool  # those of the emission that was in use, and not each one's own
    realised_states: bool  # likewise
    deviations: bool  # y less the intercept that was in use, and not y itself


@dataclass(frozen=True)
class Simulator:
    """A step and its coefficients, as in `process.simulator`. By default it has no covariate.

    A `measure` for each step takes the place of the one that `measurement` would give.
    """

    step: VarianceStep
    intercept: np.ndarray
    ar: np.ndarray
    table: np.ndarray
    first: np.ndarray
    lagged: Lagged
    premium: np.ndarray | float = 0.0
    how: np.ndarray | int = 0
    slopes: np.ndarray | float = 0.0
    x: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    ma: np.ndarray = field(default_factory=lambda: np.zeros(0))
    measurement: Measurement | None = None
    measure: np.ndarray | None = None

    @classmethod
    def of(cls, draws: Dynamics, x: ByOption, first: np.ndarray | None = None) -> "Simulator":
        """Take a model's own, for steps that have these covariates."""
        spec, first = draws.spec, np.zeros((len(draws), 0, 0)) if first is None else first
        lagged = Lagged(spec.realised_residuals, spec.realised_variance, spec.deviations)
        given = draws.intercept, draws.ar, draws.table, first, lagged, draws.premium
        tables = [x[option] for option in ("mean_x", "variance_x") if option in x]
        means = draws.mean_coef.shape[-1]
        slopes = np.zeros((*draws.like.shape[:2], 2, sum(map(len, tables))))
        slopes[:, :, 0, :means] = draws.mean_coef
        slopes[:, :, 1, means:] = draws.values.get("variance_coef", 0.0)
        moving = spec.variance.shifts, slopes, np.vstack(tables or [np.zeros((0, 0))])
        equation = Measurement.of(draws.measurement, spec.measure_power) if spec.measured else None
        return cls(spec.variance.step, *given, *moving, draws.ma, equation)

    def _measure_parts(
        self, draw: np.ndarray, steps: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the simulator's `loadings` and `noise`."""
        intercept, power = 1.0, 1.0
        as_given = np.tile([intercept, 0.0, 0.0, 0.0, power], (len(self.table), 1))
        if self.measurement is None:
            return as_given, np.zeros((len(draw), 0))
        if self.measure is not None:
            return as_given, np.broadcast_to(self.measure, (len(draw), steps))
        m = self.measurement
        loadings = np.broadcast_arrays(m.intercept, m.volatility, m.rise, m.fall, m.power)
        return np.column_stack(loadings), draw_noise(m.noise[draw], steps, rng)

    def __call__(
        self,
        draw: np.ndarray,
        emission: np.ndarray,
        z: np.ndarray,
        season: np.ndarray,
        past: Memory,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, ...]:
        """Return the values, variances, means and measures, and move the memory on."""
        lead, full = self.table.shape[:3], np.broadcast_to
        loadings, noise = self._measure_parts(draw, len(season), rng)
        arrays = (
            full(self.intercept, lead), full(self.ar, (*lead, self.ar.shape[-1])),
            full(self.ma, (*lead[:2], self.ma.shape[-1])), full(self.premium, lead[:2]), self.table,
            full(self.slopes, (*lead[:2], 2, len(self.x))), loadings,
            full(self.how, (lead[1], self.step.columns)), self.first, np.array(self.lagged), draw,
            emission, z, noise, season, self.x,
        )  # fmt: skip
        found = simulator(self.step)(*map(dense, arrays), *past)
        if np.isnan(found[0]).any():
            raise ValueError(f"With these parameters {NOT_POSITIVE}.")
        return found


def categorical(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw one category for each row."""
    edges = probabilities.cumsum(axis=1)
    return (rng.random((len(edges), 1)) * edges[:, -1:] >= edges).sum(axis=1)


def innovations(
    draws: RegimeModel, draw: np.ndarray, emission: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw z for (path, step) emissions, given each path's draw."""
    return draws.innovations.map(lambda shape: shape[draw[:, None], emission]).draw(rng)


def shocks(draws: RegimeModel, chains: Chains, steps: int, rng: np.random.Generator) -> Shocks:
    """Draw the regimes, emissions and innovations of so many steps."""
    no_covariates = np.zeros((*draws.transition.shape, 0)), np.zeros((0, steps))
    coefficients, x = chains.covariates or no_covariates
    chances = map(dense, (draws.transition, draws.emission_probabilities, coefficients, x))
    uniforms = rng.random((len(chains.draw), steps, 2))
    regime, emission = walk(*chances, chains.draw, chains.first, uniforms, chains.hold)
    return Shocks(regime, emission, innovations(draws, chains.draw, emission, rng))


def onwards(
    draws: Dynamics, starts: Starts, schedule: Schedule, rng: np.random.Generator
) -> Iterator[Paths]:
    """Run each path from its start, and drop the burn-in.

    It yields a few paths at a time. A chain that has a first law of its own waits for the end of
    the burn-in.
    """
    (season, x, burn_in, measure), paths = schedule, len(starts.draw)
    values = paths * (len(season) - burn_in)
    limits.require("Paths x steps", values, limits.SIMULATED_VALUES, "simulate fewer")
    advance = replace(Simulator.of(draws, x, starts.first_state), measure=measure)
    size = max(_BLOCK // len(season), 1)
    hold = 0 if draws.spec.switching.initial is None else burn_in
    covariates = None
    if "transition_x" in x:
        covariates = draws.values["transition_coef"], x["transition_x"]
    for block in (slice(first, first + size) for first in range(0, paths, size)):
        chains = Chains(starts.draw[block], starts.regime[block], hold, covariates)
        regime, emission, z = shocks(draws, chains, len(season), rng)
        past = Memory(*(part[block].copy() for part in starts.memory))
        found = *advance(chains.draw, emission, z, season, past, rng), regime, emission
        yield Paths(*(np.ascontiguousarray(part[:, burn_in:]) for part in found))


def joined(blocks: Iterable[Paths]) -> Paths:
    """Put the paths of `onwards` together."""
    return Paths(*(np.concatenate(part) for part in zip(*blocks, strict=True)))


def _constant_memory(draws: Dynamics, y: Operand, e: Operand, x: np.ndarray, m: Operand) -> Memory:
    laws, lead = draws.spec.variance, draws.like.shape[:2]
    return Memory(
        np.full((len(draws), draws.spec.mean.ar_lags), y, float),
        np.full((*lead, laws.arch_lags), e, float),
        np.full((*lead, laws.garch_lags), x, float),
        np.zeros((*lead, draws.spec.ma_lags)),
        np.full((len(draws), int(draws.spec.measured)), m, float),
    )


def _before_sample(draws: Dynamics, inputs: Inputs, first: np.ndarray) -> tuple[Memory, np.ndarray]:
    """Return the memory and the first states, for each draw's `first` regime."""
    start, lags = draws.opening(inputs)[:, :, inputs.season[0], :, None], draws.spec.mean.ar_lags
    y = inputs.before(lags)
    if draws.spec.deviations:
        seasons = (inputs.season[0] - 1 - np.arange(lags)) % draws.seasons
        y = y - draws.intercept[np.arange(len(draws)), first][:, seasons]
    memory = _constant_memory(draws, y, start[:, :, SHOCK], start[:, :, STATE], inputs.measure[0])
    return memory, start[:, :, first_columns(draws.spec.variance.state_size), 0]


def _own_measure(inputs: Inputs) -> np.ndarray:
    return inputs.measure[1 : len(inputs.y) + 1]


def from_start(
    draws: Dynamics, inputs: Inputs, rng: np.random.Generator, given_measure: bool = False
) -> Paths:
    """Draw one path for each draw, like these data in length and pre-sample values.

    Any measure is simulated with it or, with `given_measure`, is the data's own.
    """
    first = categorical(draws.first_regime(inputs.first_x), rng)
    memory, state = _before_sample(draws, inputs, first)
    starts = Starts(np.arange(len(draws)), first, memory, state)
    schedule = Schedule(inputs.season, inputs.x, 0, _own_measure(inputs) if given_measure else None)
    return joined(onwards(draws, starts, schedule, rng))


def along(
    draws: Dynamics, emission: np.ndarray, inputs: Inputs, rng: np.random.Generator
) -> np.ndarray:
    """Like `from_start`, but return only y, for given (draw, step) emissions and measure."""
    draw, (memory, state) = np.arange(len(draws)), _before_sample(draws, inputs, emission[:, 0])
    z = innovations(draws, draw, emission, rng)
    advance = replace(Simulator.of(draws, inputs.x, state), measure=_own_measure(inputs))
    return advance(draw, emission, z, inputs.season, memory, rng)[0]


def burnt_in(
    draws: Dynamics,
    first: np.ndarray,
    radius: np.ndarray,
    schedule: Schedule,
    rng: np.random.Generator,
) -> Paths:
    """Draw one path for each draw, after a burn-in that lets the start fade to a millionth.

    `first` is the first regime's law, and `radius` the spectral radius. If no draw has a finite
    variance there is no burn-in. The recursions start from a step after no shock and no variance,
    which for GARCH is omega. Until the first step the covariates, and any measure that is given,
    stay at its values.
    """
    laws, (season, x, _, measure), periods = draws.spec.variance, schedule, 0
    if (radius < 1).any():
        periods = int(np.log(1e-6) / np.log(max(radius[radius < 1].max(), 0.5)))
    burn_in = min(periods * draws.seasons, _MAX_BURN_IN)
    before = (season[0] + np.arange(-burn_in, 0)) % draws.seasons
    columns = draws.held_at({option: table[:, 0] for option, table in x.items()}).columns
    least = laws.step.formula(*columns, *[0.0] * (laws.arch_lags + laws.state_lags))
    usable = laws.to_variance(*columns, least) > 0
    least = np.where(usable, least, laws.to_state(*columns, 1.0))
    m = np.sqrt(laws.to_variance(*columns, least)[:, 0, :1]) if measure is None else measure[0]
    memory, regime = _constant_memory(draws, 0.0, 0.0, least[:, :, :1], m), categorical(first, rng)
    seasons = np.r_[before, season]
    x = {option: np.pad(table, [(0, 0), (burn_in, 0)], "edge") for option, table in x.items()}
    measure = None if measure is None else np.pad(measure, (burn_in, 0), "edge")
    starts = Starts(np.arange(len(draws)), regime, memory)
    return joined(onwards(draws, starts, Schedule(seasons, x, burn_in, measure), rng))
