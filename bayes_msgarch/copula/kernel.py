"""The copula's log density on each day and in each regime.

With N assets, f = factor[k], a = Q w, c = w' a and M = Q + f a a' / c, let D be M's diagonal, x the
t quantiles and v = sqrt(D) x. As Q^-1 a = w, Sherman and Morrison's formula gives

    form = x' R^-1 x = v' Q^-1 v - f / (1 + f) (w' v)^2 / c
    log det R = log det Q + log(1 + f) - sum log D
    log density = constant - log det R / 2 - (nu + N) / 2 log(1 + form / nu)

So one Cholesky factor a day serves every regime. Q_t is S + dcc_alpha A_t, where

    A_0 = 0,  A_t = g_(t-1) g_(t-1)' - S + dcc_beta A_(t-1)

The loops take `BLOCK` days at a time, with the day as the last axis, so that they vectorise. Only
the lower triangle of a matrix is kept.
"""

from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayes_msgarch.compiler.arrays import Array, Dense
from bayes_msgarch.compiler.formulas.elementary import log
from bayes_msgarch.compiler.jit import compiled, leaf
from bayes_msgarch.compiler.op import Kernel
from bayes_msgarch.copula.scores import NODES, SPACING, STENCIL

BLOCK = 32
_PRODUCT = 8  # factors that are multiplied before one logarithm is taken


def _graph(
    dcc: Array, factor: Array, nu: Array, g: Array, long_run: Array, w: Array, quantiles: Array,
    constants: Array,
) -> Array:  # fmt: skip
    place = 1 / (nu * SPACING)
    first = pt.clip(pt.floor(disconnected_grad(place)) - (STENCIL // 2 - 1), 0, NODES - STENCIL)
    x, constant = 0.0, 0.0
    for j in range(STENCIL):  # Lagrange's polynomial
        weight = pt.prod([(place - first - i) / (j - i) for i in range(STENCIL) if i != j], axis=0)
        x += weight[:, None, None] * quantiles[first.astype("int64") + j]
        constant += weight[:, None] * constants[first.astype("int64") + j]

    def advance(
        g: Array, x: Array, q: Array, dcc: Array, factor: Array, nu: Array, s: Array, w: Array
    ) -> tuple[Array, Array]:
        a = q @ w
        m = q + factor[:, None, None] * pt.outer(a, a) / (w @ a)
        sd = pt.sqrt(pt.diagonal(m, axis1=1, axis2=2))
        lower = pt.linalg.cholesky(m / (sd[:, :, None] * sd[:, None, :]))
        form = (pt.linalg.solve_triangular(lower, x, lower=True, b_ndim=1) ** 2).sum(axis=1)
        half_log_det = pt.log(pt.diagonal(lower, axis1=1, axis2=2)).sum(axis=1)
        following = (1 - dcc[0] - dcc[1]) * s + dcc[0] * pt.outer(g, g) + dcc[1] * q
        return following, -half_log_det - (nu + g.shape[0]) / 2 * pt.log1p(form / nu)

    _, table = pytensor.scan(
        advance,
        sequences=[g.T, pt.transpose(x, (2, 0, 1))],
        outputs_info=[long_run, None],
        non_sequences=[dcc, factor, nu, long_run, w],
        return_updates=False,
    )
    return table.T + constant


@leaf
def _lagrange(nu: float, weights: Dense, slopes: Dense) -> int:
    """Fill in the nodes' weights, and their derivatives in nu. Return the first node."""
    place = 1.0 / (nu * SPACING)
    place = place if 0.0 <= place <= NODES else 0.0  # a NaN must not become an index
    first = min(max(int(place) - (STENCIL // 2 - 1), 0), NODES - STENCIL)
    for j in range(STENCIL):
        weight, slope = 1.0, 0.0
        for i in range(STENCIL):
            if i != j:
                slope = (slope * (place - first - i) + weight) / (j - i)
                weight *= (place - first - i) / (j - i)
        weights[j], slopes[j] = weight, -slope * place / nu
    return first


@leaf
def _interpolate(table: Dense, first: int, weights: Dense, day: int, out: Dense) -> None:
    """From a (node, time) table, for the days from `day` on."""
    for b in range(len(out)):
        out[b] = 0.0
    for j in range(STENCIL):
        row = table[first + j, day:]
        for b in range(len(out)):
            out[b] += weights[j] * row[b]


@leaf
def _remember(g: Dense, long_run: Dense, beta: float, day: int, latest: Dense, out: Dense) -> None:
    """Write A for a block of days. `latest` holds it for the first, and is left for the next."""
    for i in range(len(g)):
        for b in range(out.shape[2]):
            for j in range(i + 1):
                out[i, j, b] = latest[i, j]
                news = g[i, day + b] * g[j, day + b] - long_run[i, j]
                latest[i, j] = news + beta * latest[i, j]


@leaf
def _factorise(
    memory: Dense, long_run: Dense, alpha: float, w: Dense, lower: Dense, a: Dense, diagonal: Dense
) -> None:
    """Write a = Q w, Q's diagonal, and its Cholesky factor with that one's diagonal inverted."""
    days = lower.shape[2]
    for i in range(len(w)):
        for b in range(days):
            a[i, b] = 0.0
        for j in range(i + 1):
            own, row = lower[i, j], memory[i, j]
            for b in range(days):
                own[b] = long_run[i, j] + alpha * row[b]
                a[i, b] += own[b] * w[j]
            for b in range(days):
                if j < i:
                    a[j, b] += own[b] * w[i]
                else:
                    diagonal[i, b] = own[b]
            for k in range(j):
                left, right = lower[i, k], lower[j, k]
                for b in range(days):
                    own[b] -= left[b] * right[b]
            if j < i:
                for b in range(days):
                    own[b] *= lower[j, j, b]
            else:
                for b in range(days):
                    own[b] = 1.0 / np.sqrt(own[b])


@leaf
def _solve(lower: Dense, v: Dense, out: Dense) -> None:
    """out = L^-1 v."""
    for i in range(len(v)):
        for b in range(v.shape[1]):
            out[i, b] = v[i, b]
        for k in range(i):
            for b in range(v.shape[1]):
                out[i, b] -= lower[i, k, b] * out[k, b]
        for b in range(v.shape[1]):
            out[i, b] *= lower[i, i, b]


@leaf
def _solve_transposed(lower: Dense, out: Dense) -> None:
    """out becomes L'^-1 out."""
    for i in range(len(out) - 1, -1, -1):
        for b in range(out.shape[1]):
            out[i, b] *= lower[i, i, b]
        for k in range(i):
            for b in range(out.shape[1]):
                out[k, b] -= lower[i, k, b] * out[i, b]


@leaf
def _invert(lower: Dense, inverse: Dense) -> None:
    """Write Q^-1, from the last row up, by L' Q^-1 = L^-1."""
    size, days = len(lower), lower.shape[2]
    for j in range(size - 1, -1, -1):
        for i in range(size - 1, j - 1, -1):
            own = inverse[i, j]
            for b in range(days):
                own[b] = lower[j, j, b] if i == j else 0.0
            for k in range(j + 1, size):
                left, right = lower[k, j], inverse[max(i, k), min(i, k)]
                for b in range(days):
                    own[b] -= left[b] * right[b]
            for b in range(days):
                own[b] *= lower[j, j, b]


@leaf
def _dot(w: Dense, rows: Dense, out: Dense) -> None:
    for b in range(len(out)):
        out[b] = 0.0
    for i in range(len(w)):
        for b in range(len(out)):
            out[b] += w[i] * rows[i, b]


@leaf
def _standardise(
    f: float, a: Dense, c: Dense, diagonal: Dense, x: Dense, sd: Dense, v: Dense
) -> None:
    """Write sqrt(D) and v."""
    for i in range(len(a)):
        for b in range(len(c)):
            sd[i, b] = np.sqrt(diagonal[i, b] + f * a[i, b] ** 2 / c[b])
            v[i, b] = sd[i, b] * x[i, b]


@leaf
def _form(f: float, white: Dense, r: Dense, c: Dense, form: Dense) -> None:
    """From L^-1 v and r = w' v."""
    for b in range(len(c)):
        form[b] = -f / (1.0 + f) * r[b] ** 2 / c[b]
    for i in range(len(white)):
        for b in range(len(c)):
            form[b] += white[i, b] ** 2


@compiled
def _forward(
    dcc: Dense, factor: Dense, nu: Dense, g: Dense, long_run: Dense, w: Dense, quantiles: Dense,
    constants: Dense,
) -> tuple[Dense, ...]:  # fmt: skip
    (size, steps), weights, slopes = g.shape, np.empty(STENCIL), np.empty(STENCIL)
    table, latest = np.empty((len(nu), steps)), np.zeros((size, size))
    for day in range(0, steps, BLOCK):
        days = min(BLOCK, steps - day)
        matrices, vectors = np.empty((2, size, size, days)), np.empty((6, size, days))
        memory, lower, numbers = matrices[0], matrices[1], np.empty((4, days))
        a, diagonal, x, sd, v, white = (
            vectors[0], vectors[1], vectors[2], vectors[3], vectors[4], vectors[5]
        )  # fmt: skip
        c, r, form, product = numbers[0], numbers[1], numbers[2], numbers[3]
        _remember(g, long_run, dcc[1], day, latest, memory)
        _factorise(memory, long_run, dcc[0], w, lower, a, diagonal)
        _dot(w, a, c)
        for k in range(len(nu)):
            first, out = _lagrange(nu[k], weights, slopes), table[k, day : day + days]
            _interpolate(constants, first, weights, day, out)
            for i in range(size):
                _interpolate(quantiles[:, i], first, weights, day, x[i])
            _standardise(factor[k], a, c, diagonal, x, sd, v)
            _solve(lower, v, white)
            _dot(w, v, r)
            _form(factor[k], white, r, c, form)
            for start in range(0, size, _PRODUCT):
                for b in range(days):
                    product[b] = 1.0
                for i in range(start, min(start + _PRODUCT, size)):
                    for b in range(days):
                        product[b] *= sd[i, b] * lower[i, i, b]
                for b in range(days):
                    out[b] += log(product[b])
            for b in range(days):
                out[b] -= (np.log1p(factor[k]) + (nu[k] + size) * np.log1p(form[b] / nu[k])) / 2
    return (table,)


@compiled
def _adjoint(
    table_bar: Dense, dcc: Dense, factor: Dense, nu: Dense, g: Dense, long_run: Dense, w: Dense,
    quantiles: Dense, constants: Dense, table: Dense,
) -> tuple[Dense, ...]:  # fmt: skip
    """It works each block out again, so that no day's matrix has to be kept.

    With bar = table_bar[k, t], p = Q^-1 v, r = w' v and kappa = f / (1 + f), in each regime

        form_bar = -bar (nu + N) / (2 (nu + form))
        v_bar = 2 form_bar (p - kappa r w / c)
        D_bar = (bar / sqrt(D) + v_bar x) / (2 sqrt(D))
        f_bar = -bar / (2 (1 + f)) - form_bar r^2 / (c (1 + f)^2) + sum D_bar a^2 / c
        a_bar = 2 f D_bar a / c + c_bar w,  c_bar = (form_bar kappa r^2 - f sum D_bar a^2) / c^2
        Q_bar = -bar Q^-1 / 2 - form_bar p p' + diag(D_bar) + a_bar w'

    nu acts directly, and through x and the constant. dQ / d dcc_alpha is A, and dQ / d dcc_beta is
    dcc_alpha B, where B_t = A_(t-1) + dcc_beta B_(t-1).
    """
    (size, steps), weights, slopes = g.shape, np.empty(STENCIL), np.empty(STENCIL)
    dcc_bar, factor_bar, nu_bar = np.zeros(2), np.zeros(len(nu)), np.zeros(len(nu))
    latest, latest_slope = np.zeros((size, size)), np.zeros((size, size))
    for day in range(0, steps, BLOCK):
        days = min(BLOCK, steps - day)
        matrices, vectors = np.empty((3, size, size, days)), np.empty((8, size, days))
        memory, lower, q_bar, numbers = matrices[0], matrices[1], matrices[2], np.empty((7, days))
        a, diagonal, x, sd, v, p, d_bar, a_bar = (
            vectors[0], vectors[1], vectors[2], vectors[3], vectors[4], vectors[5], vectors[6],
            vectors[7],
        )  # fmt: skip
        c, r, form, form_bar, by_nu, spread, total_bar = (
            numbers[0], numbers[1], numbers[2], numbers[3], numbers[4], numbers[5], numbers[6]
        )  # fmt: skip
        _remember(g, long_run, dcc[1], day, latest, memory)
        _factorise(memory, long_run, dcc[0], w, lower, a, diagonal)
        _dot(w, a, c)
        _invert(lower, q_bar)
        for b in range(days):
            total_bar[b] = 0.0
            for k in range(len(nu)):
                total_bar[b] += table_bar[k, day + b]
        for i in range(size):
            for j in range(i + 1):  # an entry below the diagonal stands for two
                for b in range(days):
                    q_bar[i, j, b] *= -total_bar[b] * (1.0 if j < i else 0.5)
        for k in range(len(nu)):
            f, bar, kappa = factor[k], table_bar[k, day:], factor[k] / (1.0 + factor[k])
            first = _lagrange(nu[k], weights, slopes)
            for i in range(size):
                _interpolate(quantiles[:, i], first, weights, day, x[i])
            _standardise(f, a, c, diagonal, x, sd, v)
            _solve(lower, v, p)
            _dot(w, v, r)
            _form(f, p, r, c, form)
            _solve_transposed(lower, p)
            _interpolate(constants, first, slopes, day, by_nu)
            for b in range(days):
                form_bar[b], spread[b] = -bar[b] * (nu[k] + size) / (2 * (nu[k] + form[b])), 0.0
                direct = bar[b] * (by_nu[b] - np.log1p(form[b] / nu[k]) / 2)
                nu_bar[k] += direct - form_bar[b] * form[b] / nu[k]
            for i in range(size):
                _interpolate(quantiles[:, i], first, slopes, day, by_nu)
                through_x = 0.0
                for b in range(days):
                    v_bar = 2 * form_bar[b] * (p[i, b] - kappa * r[b] * w[i] / c[b])
                    through_x += v_bar * sd[i, b] * by_nu[b]
                    d_bar[i, b] = (bar[b] / sd[i, b] + v_bar * x[i, b]) / (2 * sd[i, b])
                    spread[b] += d_bar[i, b] * a[i, b] ** 2
                nu_bar[k] += through_x
            for b in range(days):
                by_form = form_bar[b] * r[b] ** 2 / (1.0 + f) ** 2
                factor_bar[k] += (spread[b] - by_form) / c[b] - bar[b] / (2 * (1.0 + f))
            for i in range(size):
                for b in range(days):
                    c_bar = (form_bar[b] * kappa * r[b] ** 2 - f * spread[b]) / c[b] ** 2
                    a_bar[i, b] = 2 * f * d_bar[i, b] * a[i, b] / c[b] + c_bar * w[i]
                    q_bar[i, i, b] += d_bar[i, b] + a_bar[i, b] * w[i] - form_bar[b] * p[i, b] ** 2
                for j in range(i):
                    for b in range(days):
                        by_a = a_bar[i, b] * w[j] + a_bar[j, b] * w[i]
                        q_bar[i, j, b] += by_a - 2 * form_bar[b] * p[i, b] * p[j, b]
        by_alpha = by_beta = 0.0
        for i in range(size):
            for b in range(days):
                for j in range(i + 1):
                    by_alpha += q_bar[i, j, b] * memory[i, j, b]
                    by_beta += q_bar[i, j, b] * latest_slope[i, j]
                    latest_slope[i, j] = memory[i, j, b] + dcc[1] * latest_slope[i, j]
        dcc_bar[0] += by_alpha
        dcc_bar[1] += dcc[0] * by_beta
    return dcc_bar, factor_bar, nu_bar


@cache
def copula_table() -> Kernel:
    """(regime, time) log densities, of [dcc_alpha, dcc_beta], factor, nu and `Scores.arrays`."""
    return Kernel(
        _graph, _forward, _adjoint, differentiable=3, output_ndims=(2,), make=copula_table
    )
