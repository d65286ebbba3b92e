"""Griddy-Gibbs (Ritter and Tanner, 1992), made exact and self-tuning.

Along each direction in turn, a window is laid at random over the current point, so that it needs no
known bounds. The log density on the window's grid gives a proposal, log-linear between the nodes,
and a Metropolis step removes the error of that interpolation.

Tuning sets each window's width by the spread of the conditional. It can also turn the directions
from the coordinate axes to ones along which the density's curvature does not interact, which
matters for GARCH: its coefficients are so correlated that moving them one by one hardly moves them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bayes_msgarch.inference.mcmc.piecewise import draw_position, interpolate

type RowDensity = Callable[[np.ndarray], np.ndarray]
"""The log density at each row of an array; -inf outside the support."""

NODES = 10
_WINDOW = 12.0  # in standard deviations of the conditional within it
_HALF_RATE_AT, _LEAST_RATE = 5, 0.05  # the rate of tuning falls from 1 with the sweeps
_MOST_CHANGE = 5  # of a window's width, in one sweep
_PROBE_EVERY, _PROBES_A_TURN = 5, 8
_LEAST_CURVATURE, _LEAST_EIGENVALUE = 0.1, 0.02  # keep flat directions from stretching a window


@dataclass
class Griddy:
    """One chain's windows. Each row of `windows` spans a window, in direction and in width."""

    windows: np.ndarray
    nodes: int = NODES
    turn_until: int = 0  # the sweep after which the directions stay as they are
    sweeps: int = 0
    probes: list[np.ndarray] = field(default_factory=list)

    def sweep(
        self, density: RowDensity, x: np.ndarray, rng: np.random.Generator, tune: bool
    ) -> tuple[np.ndarray, float, float]:
        """Update along every direction; return the point, its density and the share accepted."""
        cells, accepted = self.nodes - 1, 0
        grid, current = np.arange(self.nodes)[:, None], density(x[None])[0]
        for window, uniforms in zip(self.windows, rng.random((len(self.windows), 4)), strict=True):
            for_drawing, for_placing, for_accepting = uniforms[:2], uniforms[2], uniforms[3]
            cell, here = window / cells, for_placing * cells
            heights = density(x + (grid - here) * cell)
            there, spread = draw_position(heights, for_drawing)
            if not np.isnan(there):
                proposal = x + (there - here) * cell
                value = density(proposal[None])[0]
                gain = (value - interpolate(heights, there)) - (
                    current - interpolate(heights, here)
                )
                if np.log(for_accepting) < gain:
                    x, current, accepted = proposal, value, accepted + 1
            if tune:
                rate = max(1 / (1 + self.sweeps / _HALF_RATE_AT), _LEAST_RATE)
                wanted = _WINDOW * spread / cells
                window *= min(max(wanted, 1 / _MOST_CHANGE), _MOST_CHANGE) ** rate
        if tune:
            self.sweeps += 1
        if tune and self.sweeps <= self.turn_until and self.sweeps % _PROBE_EVERY == 0:
            self._probe(density, x, current)
        return x, current, accepted / max(len(self.windows), 1)

    def _probe(self, density: RowDensity, x: np.ndarray, current: float) -> None:
        """Measure how the curvatures along the directions interact; now and then, undo that."""
        size, steps = len(self.windows), self.windows / _WINDOW
        if size < 2:
            return
        first, second = np.triu_indices(size, 1)
        moves = np.concatenate([steps, steps[first] + steps[second]])
        # A second difference along a is a' H a, and a' H b = (that of a + b, less a's and b's) / 2.
        bend = 2 * current - density(x + moves) - density(x - moves)
        if np.isfinite(bend).all():
            curvature = np.diag(bend[:size])
            cross = (bend[size:] - bend[first] - bend[second]) / 2
            curvature[first, second] = curvature[second, first] = cross
            self.probes.append(curvature)
        if len(self.probes) == _PROBES_A_TURN:
            curvature = np.mean(self.probes, axis=0)
            scale = np.sqrt(np.maximum(np.diag(curvature), _LEAST_CURVATURE))
            correlation = curvature / np.outer(scale, scale)
            np.fill_diagonal(correlation, 1)
            values, vectors = np.linalg.eigh(correlation)
            root = vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_EIGENVALUE)) @ vectors.T
            self.windows, self.probes = root @ self.windows, []
