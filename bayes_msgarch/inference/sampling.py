"""From a model and data to labelled posterior draws, sampling on until they can be trusted."""

from dataclasses import asdict, replace
from importlib import import_module

import numpy as np

from bayes_msgarch.data.series import Data
from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference import jumps
from bayes_msgarch.inference.diagnostics import MAX_DIVERGING, MIN_ESS, Diagnosis
from bayes_msgarch.inference.labels import relabel
from bayes_msgarch.inference.modes import find_modes, scatter
from bayes_msgarch.inference.reweighting import Weights, collapsing_errors, take
from bayes_msgarch.inference.runs import Sampled, Settings, one_blas_thread
from bayes_msgarch.inference.spare_regime import regime_gain
from bayes_msgarch.inference.target import Target
from bayes_msgarch.kernels.op import Engine
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.specification import Specification

_GROWTH = 4
_LEAST_JUMPS = 0.01
_LEAST_TUNE = 100  # a shorter warm-up is too little to learn jumps from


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
) -> Sampled:
    """Run a sampler, named as its module, with the chains spread over the posterior's modes.

    Where there are several, NUTS first surveys each, and then jumps between them. While the checks
    fail, every chain runs again from where it stopped: with jumps, longer and thinned if it mixed
    too slowly, and in smaller steps if it diverged. No chain is ever dropped. NUTS draws from a
    collapsed likelihood are weighed against the exact one.
    """
    run_chains = import_module(f"bayes_msgarch.inference.{sampler}").run_chains
    target = Target(spec, data, engine)
    modes = find_modes(target, rng)
    starts = [modes[chain % len(modes)].point for chain in range(max(chains, len(modes)))]
    can_jump = sampler == "nuts" and settings.tune >= _LEAST_TUNE
    seen: list[np.ndarray] = []  # the draws from which jumps are learnt
    if can_jump and len(modes) > 1:
        brief = Settings(settings.tune // 2, settings.tune // 2, settings.target_accept)
        seen += list(run_chains(target, starts, brief, cores, rng, progressbar).points)
        starts = [points[-1] for points in seen]
        # A chain may drift out of its mode while it warms up, and the jumps would then miss it.
        seen += [scatter(target, mode, settings.tune // 5, rng) for mode in modes]
    allowed = 1  # the thinning that this round may use
    while True:
        arguments = target, starts[:chains], settings, cores, rng, progressbar
        run = jumps.run_chains(*arguments, seen) if seen else run_chains(*arguments)
        points = np.concatenate(run.points)
        flat = relabel(spec, data, target.parameters(points))
        values = {name: v.reshape(chains, -1, *v.shape[1:]) for name, v in flat.items()}
        sampled = Sampled(values, run.statistics, asdict(settings) | {"aligned": True})
        draws = Dynamics(spec, flat)
        if not filter_of(spec).exact and sampler == "gibbs":  # exact draws, approximate terms
            some = draws[:: max(len(draws) // 50, 1)]
            errors = collapsing_errors(some, data.inputs, cores, rng, progressbar=False)
            sampled.info["collapsing_error"] = float(errors.mean())
        elif not filter_of(spec).exact:
            errors = collapsing_errors(draws, data.inputs, cores, rng, progressbar)
            sampled = _corrected(sampled, errors, rng)
        if seen and len(modes) > chains:  # R-hat cannot speak for a mode that has no chain
            sampled.info["stranded"] = bool(run.statistics["jump_acceptance"].mean() < _LEAST_JUMPS)
        diagnosis = Diagnosis.of(target.transform.parameters, data.seasons.labels, *sampled)
        hopeless = diagnosis.size < 2 * MIN_ESS or not diagnosis.exact
        if diagnosis.converged or hopeless or allowed >= max_thinning:
            sampled.info["regime_gain"] = regime_gain(target, modes[0].point)
            return sampled
        caution = 4 if diagnosis.diverging >= MAX_DIVERGING / 2 else 1
        allowed = min(allowed * _GROWTH, max_thinning)
        settings = replace(
            settings,
            thin=settings.thin if diagnosis.mixed else allowed,
            tune=2 * settings.tune,
            target_accept=1 - (1 - settings.target_accept) / caution,
        )
        starts = list(run.points[:, -1])
        seen += [points] * can_jump


def _corrected(sampled: Sampled, errors: np.ndarray, rng: np.random.Generator) -> Sampled:
    """Resample to the exact posterior, if the weights can be relied on."""
    weights, (values, statistics, info) = Weights.of(-errors), sampled
    statistics = statistics | {"collapsing_error": errors.reshape(statistics["lp"].shape)}
    if weights.reliable:
        divergences = {"diverging": statistics["diverging"]}
        picks = weights.resample(len(statistics["lp"]), rng)
        # A divergence counts against the run, whether or not its draw is picked.
        values, statistics = take(values, picks), take(statistics, picks) | divergences
    error = float(statistics["collapsing_error"].mean())
    return Sampled(
        values, statistics, info | {"pareto_k": weights.pareto_k, "collapsing_error": error}
    )
