"""NUTS with Metropolis jumps in between, which carry a chain from mode to mode.

A jump is proposed from a mixture q fitted to earlier draws, and accepted with probability
min(1, p(x') q(x) / (p(x) q(x'))). The modes therefore get their posterior weights, whatever
weights q gives them. q is fixed before any draw is kept.

The NUTS transition takes its metric from a part c of the mixture, drawn with probability
q(c | x), so that it suits the mode that the chain is in. Accepting its end with probability
min(1, q(c | x') / q(c | x)) makes up for that choice.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bayes_msgarch.inference.labels import symmetries
from bayes_msgarch.inference.proposal import Proposal, fit_proposal
from bayes_msgarch.inference.runs import Run, Settings, run_in_threads
from bayes_msgarch.inference.target import Target
from bayes_msgarch.kernels.trajectory import MAX_DEPTH, UNIFORMS, transition

JUMPS = 4
"""How many are proposed in each iteration."""

_BATCH = 200


class Chain:
    """One chain's position and step size."""

    statistics = (
        "lp", "energy", "tree_depth", "n_steps", "acceptance_rate", "diverging", "step_size",
        "reached_max_treedepth", "jump_acceptance",
    )  # fmt: skip

    def __init__(
        self, target: Target, start: np.ndarray, target_accept: float, rng: np.random.Generator
    ) -> None:
        self.target, self.x, self.target_accept, self.rng = target, start, target_accept, rng
        self.lp, self.log_step = target.densities(start[None])[0], np.log(0.3)

    def use(self, proposal: Proposal) -> None:
        """Take a new mixture, and start tuning afresh."""
        self.proposal, self.parts, self.tuned = proposal, proposal.log_parts(self.x), 0
        self.offers = self._offers()

    def _offers(self) -> Iterator[tuple[np.ndarray, float, np.ndarray, float]]:
        """Yield proposals, each with log p, its parts' log q, and the log p / q that it beats."""
        while True:
            points = self.proposal.draw(_BATCH, self.rng)
            lp, parts = self.target.densities(points), self.proposal.log_parts(points)
            beats = lp - np.logaddexp.reduce(parts, axis=1) + self.rng.exponential(size=_BATCH)
            yield from zip(points, lp, parts, beats, strict=True)

    def _jump(self) -> float:
        accepted, ratio = 0, self.lp - np.logaddexp.reduce(self.parts)
        for _ in range(JUMPS):
            point, lp, parts, beats = next(self.offers)
            if ratio < beats:
                self.x, self.lp, self.parts, accepted = point, lp, parts, accepted + 1
                ratio = lp - np.logaddexp.reduce(parts)
        return accepted / JUMPS

    def sweep(self, tune: bool) -> tuple[float, ...]:
        """Make the jumps and one NUTS transition, and return `statistics`."""
        share, rng, target = self._jump(), self.rng, self.target
        part = np.argmax(self.parts + rng.gumbel(size=len(self.parts)))
        step = np.exp(self.log_step) * rng.uniform(0.8, 1.2)
        momentum = rng.standard_normal(len(self.x))
        point, lp, energy, depth, steps, acceptance, diverged = transition(
            target.function.address, target.buffer, self.x, self.proposal.metrics[part], step,
            momentum, rng.random(UNIFORMS),
        )  # fmt: skip
        parts = self.proposal.log_parts(point)
        before, after = (logs[part] - np.logaddexp.reduce(logs) for logs in (self.parts, parts))
        if before - after < rng.exponential():
            self.x, self.lp, self.parts = point, lp, parts
        else:
            energy = momentum @ momentum / 2 - self.lp
        if tune:
            self.tuned += 1
            self.log_step += 10 * (acceptance - self.target_accept) / (self.tuned + 10)
        return self.lp, energy, depth, steps, acceptance, diverged, step, depth == MAX_DEPTH, share


def run_chains(
    target: Target,
    starts: Sequence[np.ndarray],
    settings: Settings,
    cores: int,
    rng: np.random.Generator,
    progressbar: bool,
    seen: Sequence[np.ndarray],
) -> Run:
    """Run one chain from each start, with jumps to wherever the points in `seen` have been.

    The first part of the warm-up adds its own draws to those, and the mixture is fitted again.
    One step size must serve every mode, so the chains aim to reject half as much as `settings` say.
    """
    streams, maps = rng.spawn(len(starts)), symmetries(target, starts[0])
    chains = [
        Chain(target, start, (1 + settings.target_accept) / 2, own)
        for start, own in zip(starts, streams, strict=True)
    ]

    def gradients(points: np.ndarray) -> np.ndarray:
        return np.array([target(x)[1] for x in points])

    def run(title: str, points: Sequence[np.ndarray], settings: Settings) -> Run:
        proposal = fit_proposal(np.concatenate(points), maps, gradients, rng)
        for chain in chains:
            chain.use(proposal)
        return run_in_threads(title, chains, settings, cores, progressbar)

    quarter = settings.tune // 4
    learnt = run("Learning jumps", seen, Settings(2 * quarter, quarter, settings.target_accept))
    rest = replace(settings, tune=settings.tune - 3 * quarter)
    return run("NUTS with jumps", [*seen, *learnt.points], rest)
