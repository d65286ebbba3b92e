"""From a model and data to labelled posterior draws, whatever the sampler.

The chains are extended until R-hat and ESS pass, and then thinned to the draws that were asked for.
Earlier draws are dropped only if they cannot be trusted: they diverged, the chains had not met, or
the filter's grid was too coarse for them. A deadline ends the round that it falls in.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from bayes_msgarch.data.series import Data
from bayes_msgarch.inference.deadline import OutOfTimeError
from bayes_msgarch.inference.diagnostics import CLOSE, MAX_DIVERGING, MAX_R_HAT, MIN_ESS, Diagnosis
from bayes_msgarch.inference.labels import relabel
from bayes_msgarch.inference.mcmc.chains import JumpingChains
from bayes_msgarch.inference.mcmc.cost import announce_if_long
from bayes_msgarch.inference.mcmc.runs import ChainSet, Run, Settings
from bayes_msgarch.inference.mcmc.strict import StrictChains
from bayes_msgarch.inference.mcmc.trajectory import TRANSITION
from bayes_msgarch.inference.mcmc.warm import Learnt, carried_over
from bayes_msgarch.inference.options import LIBRARY_SAMPLERS, Sampling
from bayes_msgarch.inference.posterior.base import BaseTarget
from bayes_msgarch.inference.posterior.binding import constraint_binds
from bayes_msgarch.inference.posterior.modes import Mode, find_modes
from bayes_msgarch.inference.posterior.resolution import COARSE
from bayes_msgarch.inference.posterior.spare_regime import regime_gain
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.provenance import Provenance, Sampled
from bayes_msgarch.inference.resources import Resources, one_blas_thread
from bayes_msgarch.inference.reweighting import (
    Weights,
    collapsing_errors,
    mean_collapsing_error,
    take,
)
from bayes_msgarch.kernels.chain import SMOOTH, WALK
from bayes_msgarch.process.simulator import simulator_job
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.specification import Specification

_MOST_GROWTH = 4  # of a run's length, from one round to the next
_MARGIN = 1.3  # a longer run aims this far past the checks, so as not to pass them by chance
_UNSETTLED = 1.05  # with a greater R-hat, the draws so far count as warm-up
_MORE_CAREFUL = 4  # after divergences, the steps aim to be rejected this many times less often
_LEAST_JUMPS = 0.01  # the share accepted
_FEW_INSIDE = 0.2  # of the unconstrained posterior, where strict stationarity binds


type Labeller = Callable[[Any, Run, Provenance, np.random.Generator], Sampled]
"""Turns a target's points into parameters, with the regimes numbered alike in every draw."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C in a further round. It carries the last complete one, for a caller that wants it."""

    def __init__(self, sampled: Sampled) -> None:
        super().__init__()
        self.sampled = sampled

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return KeyboardInterrupt, ()  # the draws stay in a worker's process


@one_blas_thread()
def sample_posterior(
    spec: Specification,
    data: Data,
    options: Sampling,
    rng: np.random.Generator,
    resources: Resources,
    earlier: Learnt | None = None,
) -> Sampled:
    """Find the modes, spread the chains over them, and sample until the checks pass.

    What an `earlier` fit learnt shortens the search and the warm-up.
    """
    # What a forecast needs is compiled now too, while there are helpers to share the work.
    also = TRANSITION, SMOOTH, WALK, simulator_job(spec.variance.step)
    data = replace(data, nodes=earlier.nodes if earlier else COARSE)
    target = Target(spec, data, options.engine, also=also, resources=resources)
    announce_if_long(target, options)
    modes = find_modes(target, rng, resources.cores, earlier.modes if earlier else ())
    chains = _chains_for(target, modes, options, rng)
    strict = StrictChains(chains) if spec.strict else None
    loop = _Loop(strict or chains, modes, options, rng, _labelled)

    sampled = None if earlier is None else loop.warm_start(earlier)
    if sampled is None:
        sampled = loop.until_converged()
    best = cast(Target, chains.target), modes[0].point
    binds = constraint_binds(*best) if strict is None else bool(strict.share_inside < _FEW_INSIDE)
    return sampled.noting(regime_gain=regime_gain(*best), constraint_binds=binds)


@one_blas_thread()
def sample_target(
    target: BaseTarget, options: Sampling, rng: np.random.Generator, label: Labeller
) -> Sampled:
    """Likewise for any other posterior, whose regimes `label` numbers."""
    announce_if_long(target, options)
    modes = find_modes(target, rng, target.resources.cores)
    chains = _chains_for(target, modes, options, rng)
    return _Loop(chains, modes, options, rng, label).until_converged()


def _chains_for(
    target: BaseTarget, modes: list[Mode], options: Sampling, rng: np.random.Generator
) -> ChainSet:
    if options.method not in LIBRARY_SAMPLERS:
        return JumpingChains(target, modes, options, rng)
    from bayes_msgarch.inference.pymc.samplers import LIBRARIES  # which imports PyMC

    return LIBRARIES[options.method](target, modes, options, rng)


class _Plan(NamedTuple):
    """How the chains are to go on.

    Attributes
    ----------
    settings
        Of the whole fit. Its `draws` are those that each chain has in the end.
    thin
        The chains run until they have this many times those draws.
    spent
        How much of `max_thinning` is used up. It also grows when a run is only repeated.
    kept
        The draws so far that count.
    """

    settings: Settings
    thin: int = 1
    spent: int = 1
    kept: Run | None = None

    @property
    def missing(self) -> int:
        """How many more draws each chain needs."""
        have = 0 if self.kept is None else self.kept.length
        return self.thin * self.settings.draws - have

    def lengthened(self, diagnosis: Diagnosis, max_thinning: int) -> "_Plan":
        """Return the plan for another round, after one that failed these checks."""
        settings, spent = self.settings, min(_longer(self.spent, diagnosis), max_thinning)
        if diagnosis.diverging >= MAX_DIVERGING:
            rejection = (1 - settings.target_accept) / _MORE_CAREFUL
            settings = replace(settings, target_accept=1 - rejection)
        if diagnosis.well_mixed:  # the length was not at fault, so the run is repeated
            return _Plan(settings, thin=self.thin, spent=spent)
        kept = None if _unsettled(diagnosis) else self.kept
        return _Plan(settings, thin=spent, spent=spent, kept=kept)


def _unsettled(diagnosis: Diagnosis) -> bool:
    return diagnosis.diverging >= MAX_DIVERGING or not (diagnosis.table.r_hat <= _UNSETTLED).all()


def _longer(length: int, diagnosis: Diagnosis) -> int:
    """The ESS grows with a run's length, and R-hat - 1 falls as its inverse."""
    if diagnosis.well_mixed or _unsettled(diagnosis):
        return length * _MOST_GROWTH
    by_r_hat = (diagnosis.table.r_hat.max() - 1) / (MAX_R_HAT - 1)
    shortfall = max(MIN_ESS / max(diagnosis.ess.min(), 1), by_r_hat)
    return math.ceil(length * min(_MARGIN * shortfall, _MOST_GROWTH))


@dataclass(frozen=True)
class _Loop:
    """The steps of one fit."""

    chains: ChainSet
    modes: list[Mode]
    options: Sampling
    rng: np.random.Generator
    label: Labeller

    @property
    def _on_true_path(self) -> bool:
        """Whether the draws are exact whatever the filter's error, as Gibbs's are."""
        return self.options.method == "gibbs"

    def until_converged(self) -> Sampled:
        """Return the last round's draws, or those before it if it was cut too short."""
        latest = None
        try:
            for sampled in self._rounds():
                if latest is None or sampled.provenance.draws == self.options.draws:
                    latest = sampled
        except KeyboardInterrupt:
            if latest is None:
                raise
            raise Interrupted(latest.noting(interrupted=True)) from None
        except OutOfTimeError:
            if latest is None:
                raise
        assert latest is not None
        return latest

    def _rounds(self) -> Iterator[Sampled]:
        """Sample round after round, while the checks fail and a further round may help."""
        plan, deadline = _Plan(Settings.of(self.options)), self.chains.target.resources.deadline
        settings = self.chains.warm_up(plan.settings)
        while True:
            note = f", keeping 1 in {plan.thin}" if plan.thin > 1 else ""
            run = self.chains.sample(replace(settings, draws=plan.missing), note)
            too_coarse, grid_error = self._refine_grid(run, in_time=run.length == plan.missing)
            if too_coarse and not self._on_true_path:
                plan = plan._replace(kept=None)
                continue
            kept = run if plan.kept is None else plan.kept.then(run)
            sampled, diagnosis = self._judge(kept, plan.settings, grid_error)
            yield sampled
            if diagnosis.converged or not self._may_improve(diagnosis, plan):
                return
            if run.length < plan.missing or deadline.passed():
                return
            plan = plan._replace(kept=kept).lengthened(diagnosis, self.options.max_thinning)
            settings = self.chains.resume(plan.settings)

    def warm_start(self, earlier: Learnt) -> Sampled | None:
        """Start the chains from an earlier fit. Return its draws, carried over, if those pass."""
        chains, options = self.chains, self.options
        if not (isinstance(chains, JumpingChains) and chains.adopt(earlier, self.modes)):
            return None
        same_shape = earlier.points.shape[:2] == (options.chains, options.draws)
        if options.method != "nuts" or earlier.lp is None or not same_shape:
            return None
        run = carried_over(chains.target, earlier, chains.proposal, self.rng)
        if run is None:
            return None
        too_coarse, grid_error = self._refine_grid(run)
        if too_coarse:
            return None
        sampled, diagnosis = self._judge(run, Settings.of(options), grid_error)
        return sampled if diagnosis.converged else None

    def _refine_grid(self, run: Run, in_time: bool = True) -> tuple[bool, float]:
        """Give the filter a finer grid if these draws need one. Return whether, and its error."""
        before, tolerance = self.chains.target, CLOSE if in_time else math.inf
        self.chains.target, error = before.regridded(run.points, tolerance)
        return self.chains.target is not before, error

    def _may_improve(self, diagnosis: Diagnosis, plan: _Plan) -> bool:
        too_few_to_judge = diagnosis.size < 2 * MIN_ESS
        out_of_reach = diagnosis.stranded and self.chains.proposal is None
        if too_few_to_judge or out_of_reach or not diagnosis.exact:
            return False
        return plan.spent < self.options.max_thinning

    def _is_stranded(self, run: Run) -> bool:
        """R-hat cannot speak for a mode that has no chain, unless jumps reach it."""
        if len(self.modes) <= self.options.chains:
            return False
        return bool(np.mean(run.statistics.get("jump_acceptance", 0.0)) < _LEAST_JUMPS)

    def _judge(
        self, whole: Run, settings: Settings, grid_error: float
    ) -> tuple[Sampled, Diagnosis]:
        """Return the draws as a fit would hold them, and their checks."""
        target, run = self.chains.target, whole.thinned(settings.draws)
        can_reweigh = self.options.method == "nuts" and target.exact
        lp = run.statistics["lp"] if can_reweigh else None
        provenance = Provenance(
            self.options.method,
            self.options,
            draws=run.length,
            tune=settings.tune,
            thin=round(whole.length / run.length),
            target_accept=settings.target_accept,
            aligned=True,
            stranded=self._is_stranded(run),
            nodes=target.nodes,
            grid_error=grid_error,
            learnt=Learnt(run.points, target.nodes or COARSE, self.modes, self.chains.proposal, lp),
        )
        sampled = self.label(target, run, provenance, self.rng)
        return sampled, Diagnosis.of(target.transform.parameters, target.seasons, sampled)


def _labelled(
    target: Target, run: Run, provenance: Provenance, rng: np.random.Generator
) -> Sampled:
    """Number the regimes, and measure any collapsed likelihood against the exact one."""
    spec, data, resources = target.spec, target.data, target.resources
    flat = target.parameters(np.concatenate(run.points))
    flat = relabel(spec, data, flat, cores=resources.cores)
    values = {n: v.reshape(len(run.points), -1, *v.shape[1:]) for n, v in flat.items()}
    if target.exact:
        return Sampled(values, run.statistics, provenance)
    draws = Dynamics(spec, flat)
    if provenance.method == "gibbs":
        error = mean_collapsing_error(draws, data.inputs, rng, resources.cores)
        return Sampled(values, run.statistics, replace(provenance, collapsing_error=error))
    errors = collapsing_errors(draws, data.inputs, rng, resources)
    return _corrected(Sampled(values, run.statistics, provenance), errors, rng)


def _corrected(sampled: Sampled, errors: np.ndarray, rng: np.random.Generator) -> Sampled:
    """Resample to the exact posterior, if the weights can be relied on."""
    weights, (values, statistics, provenance) = Weights.of(-errors), sampled
    statistics = statistics | {"collapsing_error": errors.reshape(statistics["lp"].shape)}
    if weights.reliable or errors.std() <= CLOSE:
        divergences = {n: statistics[n] for n in ("diverging", "n_steps") if n in statistics}
        picks = weights.resample(len(statistics["lp"]), rng)
        # A divergence counts against the run, whether or not its draw is picked.
        values, statistics = take(values, picks), take(statistics, picks) | divergences
    provenance = replace(
        provenance,
        pareto_k=weights.pareto_k,
        collapsing_error=float(statistics["collapsing_error"].mean()),
        error_sd=float(errors.std()),
    )
    return Sampled(values, statistics, provenance)
