"""A set of chains, and the mixture that they learn together for their jumps and metrics."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_msgarch.inference.labels import symmetries
from bayes_msgarch.inference.modes import Mode, laplace
from bayes_msgarch.inference.nuts import transitions_for
from bayes_msgarch.inference.proposal import fit_proposal
from bayes_msgarch.inference.resolution import refined
from bayes_msgarch.inference.runs import Run, Settings, progress_bar, run_in_threads
from bayes_msgarch.inference.target import Target

_SURVEY, _LEARNING = 0.2, (0.25, 0.35)  # shares of the warm-up; the rest tunes the steps alone
_LEAST_TUNE = 100  # a shorter warm-up is too little to learn from
_AT_THE_MODES = 0.05  # of the proposals: a chain may drift out of its mode, and leave it unknown


class Chains:
    """Chains of one `kind`, which start at the modes with the normal laws that fit there."""

    def __init__(
        self,
        kind: Any,
        target: Target,
        modes: Sequence[Mode],
        settings: Settings,
        count: int,
        cores: int,
        rng: np.random.Generator,
        progressbar: bool,
    ) -> None:
        self.target, self.count, self.cores, self.rng = target, count, cores, rng
        self.title, self.progressbar = f"{kind.title}, {count} chains", progressbar
        self._maps = symmetries(target, modes[0].point)
        self._at_modes = self.proposal = laplace(target, modes).copied(self._maps)
        starts = [modes[chain % len(modes)].point for chain in range(max(count, len(modes)))]
        self._chains = [kind(target, x, settings, *rng.spawn(1)) for x in starts]
        self._points: list[np.ndarray] = []
        self._gradients: list[np.ndarray] = []

    def _run(self, settings: Settings, bar: Any, jumping: bool = True) -> Run:
        for chain in self._chains:
            chain.use(self.target, self.proposal, settings, jumping)
        run = run_in_threads(self._chains, settings, self.cores, bar)
        self._points.append(np.concatenate(run.points))
        self._gradients.append(np.concatenate(run.statistics.pop("gradient", 0 * run.points)))
        return run

    def learn(self) -> None:
        """Fit the mixture to the draws so far."""
        seen = np.concatenate(self._points), np.concatenate(self._gradients)
        fitted = fit_proposal(*seen, self._maps, self.rng)
        fitted = fitted.weighted_by(self._points[-1] @ self._maps).copied(self._maps)
        self.proposal = fitted.joined(self._at_modes, _AT_THE_MODES)

    def refine(self, tolerance: float, afresh: bool = False) -> tuple[bool, float]:
        """Give the filter the grid that the last draws need: a finer one or, `afresh`, any.

        Return whether it changed, and its error.
        """
        old = self.target
        least = replace(old.data, nodes=0) if afresh else old.data
        data, error = refined(old.dynamics(self._points[-1]), least, tolerance)
        if changed := data.nodes not in (0, old.data.nodes):
            self.target = Target(old.spec, data, old.engine)
        return changed, error

    def warm_up(self, settings: Settings, tolerance: float) -> Settings:
        """Survey each mode, and then learn while jumping. Return the settings for what is left."""
        learns, jumped = settings.tune >= _LEAST_TUNE, 0.0
        lengths = [int(share * settings.tune) for share in (_SURVEY, *_LEARNING) if learns]
        total = sum(lengths) * self.count + sum(lengths[:1]) * (len(self._chains) - self.count)
        with progress_bar(f"{self.title}, warming up", total, self.progressbar and learns) as bar:
            for stage, length in enumerate(lengths):
                brief = replace(settings, draws=length - 10, tune=10, still_tuning=True)
                run = self._run(brief, bar, jumping=stage > 0)
                jumped = run.statistics["jump_acceptance"].mean()
                del self._chains[self.count :]
                self.learn()
                if stage:
                    self.refine(tolerance, afresh=stage == 1)
        del self._chains[self.count :]
        return replace(
            settings, tune=settings.tune - sum(lengths), transitions=transitions_for(jumped)
        )

    def sample(self, settings: Settings, note: str = "") -> Run:
        """Tune the steps, and then draw with all settings held."""
        total = (settings.tune + settings.draws) * self.count
        with progress_bar(self.title + note, total, self.progressbar) as bar:
            return self._run(settings, bar)
