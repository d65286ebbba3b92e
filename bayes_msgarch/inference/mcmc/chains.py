"""The package's own chains, and the mixture that they learn together for jumps and metrics."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from bayes_msgarch.inference.deadline import Deadline
from bayes_msgarch.inference.labels import symmetries
from bayes_msgarch.inference.mcmc.cost import share_of_transitions
from bayes_msgarch.inference.mcmc.gibbs import GibbsChain
from bayes_msgarch.inference.mcmc.nuts import NutsChain, transitions_for
from bayes_msgarch.inference.mcmc.runs import Chain, Run, Settings, run_in_threads
from bayes_msgarch.inference.mcmc.warm import Learnt, covers
from bayes_msgarch.inference.options import Sampling
from bayes_msgarch.inference.posterior.base import BaseTarget
from bayes_msgarch.inference.posterior.modes import Mode, laplace
from bayes_msgarch.inference.posterior.proposal import Proposal, fit_proposal
from bayes_msgarch.inference.posterior.resolution import TOLERANCE
from bayes_msgarch.inference.posterior.ties import require_uncollapsed
from bayes_msgarch.inference.progress import progress

_KINDS: dict[str, type[Chain]] = {"nuts": NutsChain, "gibbs": GibbsChain}

_SURVEY, _LEARNING = 0.2, (0.25, 0.35)  # shares of the warm-up; the rest tunes the steps alone
_LEAST_TUNE = 100  # a shorter warm-up is too little to learn from
_SETTLING = 10  # iterations at the start of each stage, which are not learnt from
_SHARE_OF_TIME = 0.5  # for those stages, of what a fit with a deadline has left
_AT_THE_MODES = 0.05  # of the proposals: a chain may drift out of its mode, and leave it unknown


class JumpingChains:
    """A `ChainSet` that starts at the modes, with the normal laws that fit there.

    Until the first stage of the warm-up is over, every mode has a chain, even if that makes more
    chains than were asked for.
    """

    def __init__(
        self, target: BaseTarget, modes: Sequence[Mode], options: Sampling, rng: np.random.Generator
    ) -> None:
        kind, settings = _KINDS[options.method], Settings.of(options)
        self.target, self._count, self._rng = target, options.chains, rng
        self._title, self._adopted = f"{kind.title}, {options.chains} chains", False
        self._share = share_of_transitions(target, options)
        self._permutations = symmetries(target, modes[0].point)
        self._at_modes = laplace(target, modes).copied(self._permutations)
        self.proposal: Proposal = self._at_modes
        starts = [modes[i % len(modes)].point for i in range(max(self._count, len(modes)))]
        self._chains = [kind(target, x, settings, *rng.spawn(1)) for x in starts]
        self._points: list[np.ndarray] = []  # the draws of each round so far
        self._gradients: list[np.ndarray] = []  # the log density's at those, or NaN

    def _run(self, settings: Settings, bar: tqdm, deadline: Deadline, jumping: bool = True) -> Run:
        for chain in self._chains:
            chain.use(self.target, self.proposal, settings, jumping)
        run = run_in_threads(self._chains, settings, self.target.resources.cores, bar, deadline)
        require_uncollapsed(self.target, run.points[:, -1])
        gradients = run.statistics.pop("gradient", np.full_like(run.points, np.nan))
        self._points.append(np.concatenate(run.points))
        self._gradients.append(np.concatenate(gradients))
        return run

    def _learn(self) -> None:
        """Fit the mixture to all the draws so far, and weigh its parts by the latest."""
        seen = np.concatenate(self._points), np.concatenate(self._gradients)
        fitted = fit_proposal(*seen, self._permutations, self._rng)
        fitted = fitted.weighted_by(self._points[-1] @ self._permutations)
        self.proposal = fitted.copied(self._permutations).joined(self._at_modes, _AT_THE_MODES)

    def _drop_extra_chains(self) -> None:
        del self._chains[self._count :]

    def adopt(self, earlier: Learnt, modes: list[Mode]) -> bool:
        """Start where an earlier fit ended, unless there is now a mode that it knew nothing of."""
        points, proposal = np.concatenate(earlier.points), earlier.proposal
        if proposal is None:
            gradients = self.target.with_gradients(points)[:, 1:]
            proposal = fit_proposal(points, gradients, self._permutations, self._rng)
            proposal = proposal.copied(self._permutations)
        starts = points[np.linspace(len(points) - 1, 0, self._count, endpoint=False).astype(int)]
        possible = np.isfinite(self.target.densities(starts)).all()
        if not (possible and covers(proposal, self.target, points, modes)):
            return False
        self._drop_extra_chains()
        for chain, start in zip(self._chains, starts, strict=True):
            chain.x = start
        self.proposal, self._adopted = proposal, True
        self._points, self._gradients = [points], [np.full_like(points, np.nan)]
        return True

    def warm_up(self, settings: Settings) -> Settings:
        """Survey each mode, and then learn while jumping. After `adopt`, one stage is enough."""
        if settings.tune < _LEAST_TUNE:
            self._drop_extra_chains()
            return settings
        shares = [_SURVEY] if self._adopted else [_SURVEY, *_LEARNING]
        lengths = [int(share * settings.tune) for share in shares]
        total = lengths[0] * len(self._chains) + sum(lengths[1:]) * self._count
        shown = self.target.resources.progressbar
        deadline = self.target.resources.deadline.share(_SHARE_OF_TIME)
        with progress(f"{self._title}, warming up", shown, total=total) as bar:
            for stage, length in deadline.within(enumerate(lengths)):
                jumping = stage > 0 or self._adopted
                brief = replace(
                    settings, draws=length - _SETTLING, tune=_SETTLING, still_tuning=True,
                    transitions=self._share if jumping else 1.0,
                )  # fmt: skip
                run = self._run(brief, bar, deadline, jumping)
                self._drop_extra_chains()
                if not self._adopted:
                    self._learn()
                if stage > 0:  # the first choice of a grid may also be a coarser one
                    self.target, _ = self.target.regridded(run.points, TOLERANCE, stage == 1)
        left = settings.tune // 10 if self._adopted else settings.tune - sum(lengths)
        transitions = transitions_for(run.statistics["jump_acceptance"].mean())
        return replace(
            settings, tune=math.ceil(self._share * left), transitions=self._share * transitions
        )

    def sample(self, settings: Settings, note: str = "") -> Run:
        """Tune the steps, and then draw with all settings held."""
        total = (settings.tune + settings.draws) * self._count
        with progress(self._title + note, self.target.resources.progressbar, total=total) as bar:
            return self._run(settings, bar, self.target.resources.deadline)

    def resume(self, settings: Settings) -> Settings:
        """Fit the mixture again, and spare fewer transitions. Only the steps then need tuning."""
        self._learn()
        self._share = min(2 * self._share, 1.0)
        tune = math.ceil(self._share * (settings.tune // 5))
        return replace(settings, tune=tune, transitions=self._share)
