"""Redraws a regime path block by block, where the variance depends on it.

States are numbered as in `kernels.chain`.
"""

from functools import cache
from typing import Any

import numpy as np

from bayes_msgarch.compiler.arrays import Dense
from bayes_msgarch.compiler.formulas.formula import Formula
from bayes_msgarch.compiler.jit import compiled, helper
from bayes_msgarch.compiler.primitives import on_day, scratch
from bayes_msgarch.filters.realised.days import day_reader
from bayes_msgarch.kernels.chain import sample_backwards
from bayes_msgarch.kernels.densities import log_pdf_helpers
from bayes_msgarch.kernels.recursion import FIRST, STATE, VarianceStep

_SHORTEST, _LONGEST = 2.0, 200.0  # of a block
_ROUNDING = 1e-15  # two variances that are relatively this close have met


@helper
def _history(path: Dense, t: int, regimes: int, histories: int) -> int:
    """The state at t, with regime 0 before the sample."""
    state, weight = 0, histories
    while weight and t >= 0:
        state += path[t] * weight
        t, weight = t - 1, weight // regimes if regimes > 1 else 0
    return state


@compiled
def _propose(
    table: Dense, transition: Dense, initial: Dense, path: Dense, first: int, last: int, end: int,
    rng: Any,
) -> Dense:  # fmt: skip
    """Redraw path[first:last] under a (time, state) table of log densities, the rest held fixed.

    The rows up to `end` are those whose states hold a regime of the block, or follow one.
    """
    states, regimes = table.shape[1], len(transition)
    histories = states // regimes
    filtered, previous = np.zeros((end - first, states)), np.zeros(states)
    previous[_history(path, first - 1, regimes, histories)] = 1.0
    for t in range(first, end):
        now, top = filtered[t - first], -np.inf
        for k in range(regimes):
            if t < last or k == path[t]:
                for g in range(histories):
                    n = k * histories + g
                    for source in range(g * regimes, (g + 1) * regimes):
                        now[n] += previous[source] * (
                            on_day(transition, t)[source // histories, k] if t else initial[k]
                        )
                    if now[n] > 0.0:
                        top = max(top, table[t, n])
        total = 0.0
        for n in range(states):
            if now[n] > 0.0:
                now[n] *= np.exp(table[t, n] - top)
                total += now[n]
        for n in range(states):
            previous[n] = now[n] / total
            now[n] = previous[n]
    if transition.ndim == 3:
        return sample_backwards(filtered, transition[:, :, first:end].copy(), rng)
    return sample_backwards(filtered, transition, rng)


@cache
def block_update(step: VarianceStep, log_pdf: Formula) -> Any:
    """Return one exact sweep over the regimes of a variance that depends on their whole path.

    Blocks of random length are proposed by forward filtering and backward sampling under the
    collapsed filter's table. Each is accepted or not by the exact likelihood, which is followed
    past the block until the two variances agree to rounding. The function takes that table, the
    collapsing filter's inputs, the path (changed in place) and a random generator, and returns the
    share of proposed changes that were accepted.
    """
    lags, size, width = step.state_lags, step.formula.size, log_pdf.width
    read_day, value = day_reader(step), step.formula.helpers.value
    read_constants, log_density = log_pdf_helpers(log_pdf)

    @compiled
    def sweep(
        table: Dense, e: Dense, coefficients: Dense, opening: Dense, constants: Dense,
        transition: Dense, initial: Dense, season: Dense, regime: Dense, path: Dense, rng: Any,
    ) -> float:  # fmt: skip
        steps, regimes, before = len(season), len(transition), opening[0, season[0], STATE]
        v, w = scratch(size), scratch(width)
        histories, depth = len(regime) // regimes, 1
        while regimes**depth < len(regime):
            depth += 1
        h, new_h = np.full(lags + steps, before), np.full(lags + steps, before)
        terms, new_terms, new = np.empty(steps), np.empty(steps), path.copy()

        def run(path: Dense, h: Dense, terms: Dense, t: int) -> None:
            read_day(v, e, coefficients, opening, season, path[t], t)
            read_constants(w, constants, path[t])
            for j in range(lags):
                v[size - lags + j] = h[lags + t - 1 - j]
            h[lags + t] = value(v) if t else opening[path[0], season[0], FIRST]
            terms[t] = log_density(w, e[0, t], h[lags + t])

        for t in range(steps):
            run(path, h, terms, t)
            new_h[lags + t] = h[lags + t]
        last, tried, accepted = 0, 0, 0
        while last < steps:
            first = last
            last = min(first + int(_SHORTEST * (_LONGEST / _SHORTEST) ** rng.random()), steps)
            end = min(last + depth, steps)
            block = _propose(table, transition, initial, path, first, last, end, rng)
            changed = False
            for t in range(first, last):
                new[t] = block[t - first]
                changed |= new[t] != path[t]
            if not changed:
                continue
            ratio, stop, settled = 0.0, first, 0
            while stop < steps and settled < lags:
                run(new, new_h, new_terms, stop)
                ratio += new_terms[stop] - terms[stop]
                same = abs(new_h[lags + stop] - h[lags + stop]) <= _ROUNDING * h[lags + stop]
                settled = settled + 1 if same and stop >= last else 0
                stop += 1
            for t in range(first, end):
                ratio += table[t, _history(path, t, regimes, histories)]
                ratio -= table[t, _history(new, t, regimes, histories)]
            tried += 1
            accept = np.log(rng.random()) < ratio
            accepted += 1 if accept else 0
            for t in range(first, stop):
                if accept:
                    path[t], h[lags + t], terms[t] = new[t], new_h[lags + t], new_terms[t]
                else:
                    new[t], new_h[lags + t] = path[t], h[lags + t]
        return accepted / tried if tried else 1.0

    return sweep
