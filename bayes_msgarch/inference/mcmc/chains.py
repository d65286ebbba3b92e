"""A set of chains, and the mixture that they learn together for their jumps and metrics."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference.labels import symmetries
from bayes_msgarch.inference.mcmc.nuts import transitions_for
from bayes_msgarch.inference.mcmc.runs import Run, Settings, run_in_threads
from bayes_msgarch.inference.mcmc.warm import Learnt, covers
from bayes_msgarch.inference.posterior.modes import Mode, laplace
from bayes_msgarch.inference.posterior.proposal import fit_proposal
from bayes_msgarch.inference.posterior.resolution import refined
from bayes_msgarch.inference.posterior.target import Target
from bayes_msgarch.inference.posterior.ties import require_uncollapsed
from bayes_msgarch.inference.progress import progress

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
        require_uncollapsed(self.target, run.points[:, -1])
        self._points.append(np.concatenate(run.points))
        self._gradients.append(np.concatenate(run.statistics.pop("gradient", np.nan * run.points)))
        return run

    def learn(self) -> None:
        """Fit the mixture to the draws so far."""
        seen = np.concatenate(self._points), np.concatenate(self._gradients)
        fitted = fit_proposal(*seen, self._maps, self.rng)
        fitted = fitted.weighted_by(self._points[-1] @ self._maps).copied(self._maps)
        self.proposal = fitted.joined(self._at_modes, _AT_THE_MODES)

    def adopt(self, earlier: Learnt, modes: list[Mode]) -> bool:
        """Start where an earlier fit ended, unless there is now a mode that it knew nothing of."""
        points, proposal = np.concatenate(earlier.points), earlier.proposal
        if proposal is None:
            gradients = self.target.with_gradients(points)[:, 1:]
            proposal = fit_proposal(points, gradients, self._maps, self.rng).copied(self._maps)
        starts = points[np.linspace(len(points) - 1, 0, self.count, False).astype(int)]
        possible = np.isfinite(self.target.densities(starts)).all()
        if not (possible and covers(proposal, self.target, points, modes)):
            return False
        del self._chains[self.count :]
        for chain, start in zip(self._chains, starts, strict=True):
            chain.x = start
        self.proposal, self._points, self._gradients = proposal, [points], [np.nan * points]
        return True

    def refine(
        self, points: np.ndarray, tolerance: float, afresh: bool = False
    ) -> tuple[bool, float]:
        """Give the filter the grid that some draws need: a finer one or, `afresh`, any.

        Return whether it changed, and its error.
        """
        old = self.target
        if not filter_of(old.spec).resolutions:
            return False, 0.0
        least = replace(old.data, nodes=0) if afresh else old.data
        data, error = refined(old.dynamics(np.concatenate(points)), least, tolerance)
        if changed := data.nodes != old.data.nodes:
            self.target = Target(old.spec, data, old.engine)
        return changed, error

    def warm_up(self, settings: Settings, tolerance: float, adopted: bool) -> Settings:
        """Survey each mode, and then learn while jumping. Return the settings for what is left."""
        learns, jumped = settings.tune >= _LEAST_TUNE, 0.0
        shares = [_SURVEY] if adopted else [_SURVEY, *_LEARNING]
        lengths = [int(share * settings.tune) for share in shares if learns]
        total = sum(lengths) * self.count + sum(lengths[:1]) * (len(self._chains) - self.count)
        with progress(f"{self.title}, warming up", self.progressbar and learns, total=total) as bar:
            for stage, length in enumerate(lengths):
                brief = replace(settings, draws=length - 10, tune=10, still_tuning=True)
                run = self._run(brief, bar, jumping=stage > 0 or adopted)
                jumped = run.statistics["jump_acceptance"].mean()
                del self._chains[self.count :]
                if not adopted:
                    self.learn()
                if stage:
                    self.refine(run.points, tolerance, afresh=stage == 1)
        del self._chains[self.count :]
        left = settings.tune // 10 if adopted and learns else settings.tune - sum(lengths)
        return replace(settings, tune=left, transitions=transitions_for(jumped))

    def sample(self, settings: Settings, note: str = "") -> Run:
        """Tune the steps, and then draw with all settings held."""
        total = (settings.tune + settings.draws) * self.count
        with progress(self.title + note, self.progressbar, total=total) as bar:
            return self._run(settings, bar)
