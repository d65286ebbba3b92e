"""From a model and data to labelled posterior draws, sampling on until they can be trusted."""

import math
from dataclasses import replace

import numpy as np

from bayes_msgarch.compiler.op import Engine
from bayes_msgarch.data.series import Data
from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference.diagnostics import CLOSE, MAX_DIVERGING, MAX_R_HAT, MIN_ESS, Diagnosis
from bayes_msgarch.inference.labels import relabel
from bayes_msgarch.inference.mcmc import gibbs, nuts
from bayes_msgarch.inference.mcmc.chains import Chains
from bayes_msgarch.inference.mcmc.runs import Run, Sampled, Settings, one_blas_thread
from bayes_msgarch.inference.mcmc.trajectory import TRANSITION
from bayes_msgarch.inference.mcmc.warm import Learnt, carried_over
from bayes_msgarch.inference.posterior.modes import find_modes
from bayes_msgarch.inference.posterior.resolution import COARSE, TOLERANCE
from bayes_msgarch.inference.posterior.spare_regime import regime_gain
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.reweighting import Weights, collapsing_errors, take
from bayes_msgarch.kernels.chain import SMOOTH, WALK
from bayes_msgarch.process.simulator import simulator_job
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.specification import Specification

SAMPLERS = {"nuts": nuts.Chain, "gibbs": gibbs.Chain}

_MOST_GROWTH = 4
_MARGIN = 1.3  # a longer run aims this far past the checks, so as not to stop on a lucky streak
_UNSETTLED = 1.05  # with a greater R-hat, the draws so far count as warm-up
_LEAST_JUMPS = 0.01


@one_blas_thread()
def sample_posterior(
    spec: Specification,
    data: Data,
    settings: Settings,
    *,
    sampler: str,
    chains: int,
    cores: int,
    max_thinning: int,
    engine: Engine,
    rng: np.random.Generator,
    progressbar: bool,
    earlier: Learnt | None = None,
) -> Sampled:
    """Run one of the `SAMPLERS`, with the chains spread over the posterior's modes.

    While the checks fail, all chains go on for as long as their mixing so far calls for, and are
    thinned to the draws that were asked for. Earlier draws are dropped only if they cannot be
    trusted: they diverged, the chains had not met, or the filter's grid was too coarse for them.
    What an `earlier` fit learnt shortens the warm-up, and its draws may be carried over.
    """
    # What a forecast needs is compiled now too, while there are helpers to share the work.
    also = TRANSITION, SMOOTH, WALK, simulator_job(spec.variance.step)
    data = replace(data, nodes=earlier.nodes if earlier else COARSE)
    target = Target(spec, data, engine, also=also, cores=cores, progressbar=progressbar)
    modes = find_modes(target, rng, cores, earlier.modes if earlier else ())
    group = Chains(SAMPLERS[sampler], target, modes, settings, chains, cores, rng, progressbar)
    adopted = earlier is not None and group.adopt(earlier, modes)

    def judged(run: Run, thin: int, error: float) -> tuple[Sampled, Diagnosis]:
        sampled, nodes = _labelled(group, run, sampler == "gibbs"), group.target.data.nodes
        sampled.info.update(draws=settings.draws, tune=settings.tune, thin=thin, aligned=True)
        sampled.info.update({"nodes": nodes, "grid_error": error} if error else {})
        lp = run.statistics["lp"] if sampler == "nuts" and filter_of(spec).exact else None
        learnt = Learnt(run.points, nodes, modes, group.proposal, lp)
        sampled.info.update(target_accept=settings.target_accept, learnt=learnt)
        if len(modes) > chains:  # R-hat cannot speak for a mode that has no chain
            sampled.info["stranded"] = bool(run.statistics["jump_acceptance"].mean() < _LEAST_JUMPS)
        return sampled, Diagnosis.of(target.transform.parameters, data.seasons.labels, *sampled)

    def finished(sampled: Sampled) -> Sampled:
        sampled.info["regime_gain"] = regime_gain(group.target, modes[0].point)
        return sampled

    alike = earlier is not None and earlier.points.shape[:2] == (chains, settings.draws)
    if earlier and earlier.lp is not None and alike and adopted and sampler == "nuts":
        run = carried_over(target, earlier, group.proposal, cores, rng)
        changed, error = (True, 0.0) if run is None else group.refine(run.points, CLOSE)
        if run is not None and not changed:
            sampled, diagnosis = judged(run, 1, error)
            if diagnosis.converged:
                return finished(sampled)

    now, kept, thin, allowed = group.warm_up(settings, TOLERANCE, adopted), None, 1, 1
    while True:
        wanted = thin * settings.draws - (0 if kept is None else kept.points.shape[1])
        run = group.sample(replace(now, draws=wanted), f", keeping 1 in {thin}" * (thin > 1))
        kept = run if kept is None else kept.then(run)
        changed, error = group.refine(run.points, CLOSE)
        if changed and sampler != "gibbs":  # whose draws are exact on any grid
            kept = None
            continue
        sampled, diagnosis = judged(kept.thinned(thin), thin, error)
        hopeless = diagnosis.size < 2 * MIN_ESS or not diagnosis.exact
        if diagnosis.converged or hopeless or allowed >= max_thinning:
            return finished(sampled)
        group.learn()
        allowed = min(_longer(allowed, diagnosis), max_thinning)
        thin = thin if diagnosis.mixed else allowed
        if diagnosis.diverging >= MAX_DIVERGING:
            settings = replace(settings, target_accept=1 - (1 - settings.target_accept) / 4)
        now = replace(settings, tune=settings.tune // 5)
        if diagnosis.mixed or _unsettled(diagnosis):
            kept = None


def _unsettled(diagnosis: Diagnosis) -> bool:
    return diagnosis.diverging >= MAX_DIVERGING or not (diagnosis.table.r_hat <= _UNSETTLED).all()


def _longer(length: int, diagnosis: Diagnosis) -> int:
    """The ESS grows with a run's length, and R-hat - 1 falls as its inverse."""
    if diagnosis.mixed or _unsettled(diagnosis):
        return length * _MOST_GROWTH
    by_r_hat = (diagnosis.table.r_hat.max() - 1) / (MAX_R_HAT - 1)
    shortfall = max(MIN_ESS / max(diagnosis.ess.min(), 1), by_r_hat)
    return math.ceil(length * min(_MARGIN * shortfall, _MOST_GROWTH))


def _labelled(group: Chains, run: Run, exact_draws: bool) -> Sampled:
    """Number the regimes. Draws from a collapsed likelihood are weighed against the exact one."""
    spec, data = group.target.spec, group.target.data
    flat = relabel(
        spec, data, group.target.parameters(np.concatenate(run.points)), cores=group.cores
    )
    values = {name: v.reshape(group.count, -1, *v.shape[1:]) for name, v in flat.items()}
    sampled, draws = Sampled(values, run.statistics, {}), Dynamics(spec, flat)
    if filter_of(spec).exact:
        return sampled
    if exact_draws:
        some = draws[:: max(len(draws) // 50, 1)]
        errors = collapsing_errors(some, data.inputs, group.cores, group.rng, progressbar=False)
        return sampled._replace(info={"collapsing_error": float(errors.mean())})
    errors = collapsing_errors(draws, data.inputs, group.cores, group.rng, group.progressbar)
    return _corrected(sampled, errors, group.rng)


def _corrected(sampled: Sampled, errors: np.ndarray, rng: np.random.Generator) -> Sampled:
    """Resample to the exact posterior, if the weights can be relied on."""
    weights, (values, statistics, info) = Weights.of(-errors), sampled
    statistics = statistics | {"collapsing_error": errors.reshape(statistics["lp"].shape)}
    if weights.reliable or errors.std() <= CLOSE:
        divergences = {n: statistics[n] for n in ("diverging", "n_steps") if n in statistics}
        picks = weights.resample(len(statistics["lp"]), rng)
        # A divergence counts against the run, whether or not its draw is picked.
        values, statistics = take(values, picks), take(statistics, picks) | divergences
    error = float(statistics["collapsing_error"].mean())
    return Sampled(
        values,
        statistics,
        info
        | {
            "pareto_k": weights.pareto_k,
            "collapsing_error": error,
            "error_sd": float(errors.std()),
        },
    )
