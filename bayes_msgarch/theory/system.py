"""The moment operator with numbers in it, for many draws at once."""

from collections.abc import Iterator

import numpy as np

from bayes_msgarch.dynamics import Dynamics
from bayes_msgarch.kernels.op import dense
from bayes_msgarch.kernels.radius import blocks
from bayes_msgarch.theory.operator import Monomial, Operator, moment_operator

_ENTRIES = 4_000_000  # matrix entries held at once


def operator_for(draws: Dynamics, targets: tuple[Monomial, ...]) -> Operator:
    """Return the operator on the targets, without the intercept if it is zero throughout."""
    return moment_operator(draws.form, targets, bool(draws.intercept.any()))


def batches(draws: Dynamics, operator: Operator) -> Iterator[slice]:
    """Cut the draws into runs whose matrices fit in memory."""
    form = draws.form
    size = max(_ENTRIES // (form.seasons * (form.regimes * len(operator.basis)) ** 2), 1)
    return (slice(start, start + size) for start in range(0, len(draws), size))


class System:
    """Carries x[draw, k, a] = E[basis[a](state); regime k] from one step to the next."""

    def __init__(self, draws: Dynamics, operator: Operator) -> None:
        self.basis, self.transition = operator.basis, draws.transition
        sizes = draws.form.regimes, len(self.basis)
        self.blocks = blocks(dense(operator.atoms(draws)), *operator.table, *sizes)

    def update(self, x: np.ndarray, season: int) -> np.ndarray:
        """Advance the state, where k is already the new regime."""
        return (self.blocks[:, season] @ x[..., None])[..., 0]

    def step(self, x: np.ndarray, season: int) -> np.ndarray:
        """Advance the regime and the state."""
        return self.update(self.transition.mT @ x, season)

    def read(self, x: np.ndarray, monomial: Monomial) -> np.ndarray:
        """Return the monomial's expectation, with the regime summed out."""
        return x[..., self.basis.index(monomial)].sum(axis=-1)
