"""The moment operator with numbers in it, for many draws at once."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from bayes_msgarch.compiler.op import dense
from bayes_msgarch.errors import NoClosedFormError
from bayes_msgarch.process.theory.linear import LinearProcess
from bayes_msgarch.process.theory.operator import Monomial, Operator, moment_operator
from bayes_msgarch.process.theory.radius import blocks

_ENTRIES = 500_000  # matrix entries held at once


def operator_for(
    draws: LinearProcess, targets: tuple[Monomial, ...], intercept: bool = False
) -> Operator:
    """Return the operator on the targets; with the intercept if asked, or if it is not all zero."""
    if draws.form.refusal:
        raise NoClosedFormError(draws.form.refusal)
    return moment_operator(draws.form, targets, intercept or bool(draws.intercept.any()))


def batches(count: int, operator: Operator) -> Iterator[slice]:
    """Cut `count` draws into runs whose matrices stay small."""
    form = operator.form
    size = max(_ENTRIES // (form.seasons * (form.regimes * len(operator.basis)) ** 2), 1)
    return (slice(start, start + size) for start in range(0, count, size))


class System:
    """Carries x[draw, k, a] = E[basis[a](state); regime k] from one step to the next."""

    def __init__(self, draws: LinearProcess, operator: Operator) -> None:
        self.basis, self.transition = operator.basis, draws.transition
        sizes = draws.form.regimes, len(self.basis)
        self.blocks = blocks(dense(operator.atoms(draws)), *operator.table, *sizes)

    def update(self, x: np.ndarray, season: int) -> np.ndarray:
        """Advance the state, where k is already the new regime."""
        return (self.blocks[:, season] @ x[..., None])[..., 0]

    def step(self, x: np.ndarray, season: int) -> np.ndarray:
        """Advance the regime and the state."""
        return self.update(self.transition.mT @ x, season)

    def cycle(self) -> np.ndarray:
        """Return each draw's matrix for one whole period, on x with its last two axes as one."""
        count, seasons, regimes, size, _ = self.blocks.shape
        steps = self.transition.mT[:, None, :, None, :, None] * self.blocks[:, :, :, :, None, :]
        steps = steps.reshape(count, seasons, regimes * size, regimes * size).swapaxes(0, 1)
        return reduce(np.matmul, steps[::-1])

    def steady(self, shares: np.ndarray) -> np.ndarray:
        """Return the periodic solution, as (season, draw, regime, monomial).

        `shares` is the chain's stationary law. The result means something only where the moments
        exist: a linear system may well have a solution where they do not.
        """
        count, seasons, regimes, size, _ = self.blocks.shape
        cycle = self.cycle().reshape(count, regimes, size, regimes, size)
        unknowns = regimes * (size - 1)
        matrix = np.eye(unknowns) - cycle[:, :, 1:, :, 1:].reshape(count, unknowns, unknowns)
        source = cycle[:, :, 1:, :, 0].reshape(count, unknowns, regimes) @ shares[..., None]
        solution = np.linalg.solve(matrix, source).reshape(count, regimes, size - 1)
        found = [np.concatenate([shares[..., None], solution], axis=2)]  # of the last season
        for s in range(seasons - 1):
            found.append(self.step(found[-1], s))
        return np.roll(found, -1, axis=0)

    def read(self, x: np.ndarray, monomial: Monomial) -> np.ndarray:
        """Return the monomial's expectation, with the regime summed out."""
        return x[..., self.basis.index(monomial)].sum(axis=-1)
