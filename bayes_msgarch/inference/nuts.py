"""Runs nutpie's NUTS on a compiled posterior, each chain from a start of its own."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import nutpie

from bayes_msgarch.hooks.nutpie import compiled_model, read_chain
from bayes_msgarch.inference.runs import Run, Settings, progress_bar
from bayes_msgarch.inference.target import Target

# nutpie's names for what ArviZ looks for.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "n_steps": "n_steps",
    "depth": "tree_depth",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}


def _read(trace: Any, settings: Settings) -> Run:
    points, statistics = read_chain(trace, list(_STATISTICS))
    if len(points) != settings.length:
        raise RuntimeError(f"NUTS stopped after {len(points)} of {settings.length} iterations.")
    kept = slice(settings.tune + settings.thin - 1, None, settings.thin)
    return Run(points[kept], {ours: statistics[name][kept] for name, ours in _STATISTICS.items()})


def run_chains(
    target: Target,
    starts: Sequence[np.ndarray],
    settings: Settings,
    cores: int,
    rng: np.random.Generator,
    progressbar: bool,
) -> Run:
    """Run one chain from each start, `cores` at a time. An interrupt stops them all."""
    seeds, done = rng.integers(2**63, size=len(starts)), np.zeros(len(starts), int)
    waiting, finished = list(range(len(starts))), {}
    running: dict[int, Any] = {}

    def launch(chain: int) -> Any:
        def report(progress: list[Any]) -> None:
            done[chain] = progress[0].finished_draws

        def jittered(seed: int) -> np.ndarray:
            return starts[chain] + np.random.default_rng(seed).normal(
                0, 0.05, target.transform.size
            )

        return nutpie.sample(
            compiled_model(target.function, target.buffer, target.transform.size, jittered),
            draws=settings.draws * settings.thin,
            tune=settings.tune,
            target_accept=settings.target_accept,
            seed=int(seeds[chain]),
            chains=1,
            cores=1,
            blocking=False,
            return_raw_trace=True,
            progress_bar=False,
            progress_callback=report if progressbar else None,
        )

    with progress_bar("NUTS", len(starts), settings, progressbar) as bar:
        try:
            while waiting or running:
                while waiting and len(running) < cores:
                    chain = waiting.pop(0)
                    running[chain] = launch(chain)
                for chain in list(running):
                    with suppress(TimeoutError):
                        finished[chain] = _read(running[chain].wait(timeout=0.01), settings)
                        done[chain] = settings.length
                        del running[chain]
                bar.update(done.sum() - bar.n)
        finally:
            for sampler in running.values():
                sampler.cancel()
    return Run.stack([finished[chain] for chain in range(len(starts))])
