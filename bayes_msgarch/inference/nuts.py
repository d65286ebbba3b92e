"""Runs nutpie's NUTS on a compiled posterior, each chain from a start of its own."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numba
import numpy as np
import nutpie
import pyarrow
from numba import types
from nutpie.compile_pymc import CompiledPyMCModel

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


@cache
def _copy_function() -> Any:
    doubles = types.CPointer(types.double)

    @numba.cfunc(types.int64(types.uint64, types.uint64, doubles, doubles, types.voidptr))
    def copy(size: int, _size: int, x: Any, out: Any, _data: Any) -> int:
        for i in range(size):
            out[i] = x[i]
        return 0

    return copy


def _for_nutpie(target: Target, start: np.ndarray) -> CompiledPyMCModel:
    """Hand over the C function as it is: nutpie's own wrapping would compile it anew each time."""
    size = len(start)
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=target.function,
        compiled_expand_func=_copy_function(),
        initial_point_func=lambda seed: start + np.random.default_rng(seed).normal(0, 0.05, size),
        shared_data={},
        shared_var_keys={},
        user_data=target.buffer,
        n_expanded=size,
        shape_info=(["x"], [slice(0, size)], [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={"x": (size,)},
        _coords={},
    )


def _read(trace: Any, settings: Settings) -> Run:
    (draws,), (statistics,) = trace.get_arrow_trace()
    if draws.num_rows != settings.length:
        raise RuntimeError(f"NUTS stopped after {draws.num_rows} of {settings.length} iterations.")
    total = settings.draws * settings.thin

    def kept(name: str) -> np.ndarray:
        return statistics.column(name).to_numpy()[-total:].reshape(settings.draws, settings.thin)

    points = pyarrow.array(draws.column("x")).flatten().to_numpy().reshape(draws.num_rows, -1)
    points = points[-total:][settings.thin - 1 :: settings.thin]
    return Run(points, {ours: kept(name)[:, -1] for name, ours in _STATISTICS.items()})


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

        return nutpie.sample(
            _for_nutpie(target, starts[chain]),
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
