"""Expands one step of a `LinearProcess` into a linear operator on moments.

The state after a step is a few lags of y, of the residuals and of the recursion's values. Given
the emission in use, the conditional expectation of a monomial in that state is a polynomial in the
state before: expand it, and replace each power e^n of the new shock by E z^n h^(n/2). Starting
from the monomials wanted, the expansion is repeated until no new one turns up. It is done once
for each `Form`, with the coefficients as symbols ("atoms"), and gives a table of terms that
`theory.radius` evaluates.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from bayes_msgarch.compiler.arrays import Array, namespace
from bayes_msgarch.components.measurement import Measurement
from bayes_msgarch.errors import NoClosedFormError
from bayes_msgarch.process.theory.linear import Form, LinearProcess

type Symbol = tuple[str, int, int]
"""A name, an emission, and a lag (or a cross term's other emission, or a moment's order)."""
type Monomial = tuple[Symbol, ...]
type Polynomial = dict[Monomial, float]

Y: Symbol = ("y", 0, 0)
SUM: Symbol = ("sum", 0, 0)
STATE = ("y", "u", "v", "e", "e+", "e-", "x", "m", "q", "sum")
"""y; the residual e; its parts max(e, 0) and max(-e, 0); and x, which is h, or its root in TGARCH.
With `deviations` the mean's lags read u, which is y less its own day's intercept. v is the residual
as a moving average reads it, m the measure to the law's power, and q the slow component. `SUM`
adds up y since a forecast began.

With `two_betas`, which beta applies is settled by the step that makes x. So x is then carried with
that factor in it already.

Any other name is an atom. The new shock is `_SHOCK`, and its two parts `_UP` and `_DOWN`. The
new m is (an intercept + `_MEASURE`) `_NOISE`.
"""
MAX_SIZE = 3000
_SHOCK, _UP, _DOWN = (("shock", 0, 0), ("shock+", 0, 0), ("shock-", 0, 0))
_MEASURE: Symbol = ("measure", 0, 0)  # x g(z); see `Measurement.slope`
_NOISE: Symbol = ("noise", 0, 0)
_OWN_VALUE: Symbol = ("own", 0, 0)  # the recursion's new value for the emission in use
_MOMENTS = ("moment", "lower_moment", "upper_moment")
"""Of z. Followed by "*p", as in "moment*2", they are joint with that power of g(z)."""
_OF_NOISE = "noise_moment"
_FEEDBACK = ("alpha", "gamma", "beta", "beta_in_force", "ar", "measure_coef", "slow_coef")


def _term(*symbols: Symbol, times: float = 1.0) -> Polynomial:
    return {tuple(sorted(symbols)): times}


def _sum(*polynomials: Polynomial) -> Polynomial:
    total: Polynomial = defaultdict(float)
    for polynomial in polynomials:
        for monomial, coefficient in polynomial.items():
            total[monomial] += coefficient
    return {monomial: value for monomial, value in total.items() if value}


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    total: Polynomial = defaultdict(float)
    for first, a in left.items():
        for second, b in right.items():
            monomial = tuple(sorted(first + second))
            # One of a residual's two parts is always zero.
            if not any(name == "e+" and ("e-", k, j) in monomial for name, k, j in monomial):
                total[monomial] += a * b
    return total


class _StepExpansion:
    """One step on one emission. With `constants` off, omega is zero; likewise `intercept`."""

    def __init__(self, form: Form, emission: int, constants: bool, intercept: bool) -> None:
        self.form, self.emission = form, emission
        self.constants, self.intercept = constants, intercept
        # Where the mean does not feed back into the variance the operator is block triangular,
        # and odd moments of z lie off the diagonal: they cannot affect its radius.
        feedback = form.means > 1 and not form.realised_residuals
        self.odd_terms = constants or feedback
        self._expansions: dict[Monomial, Polynomial] = {(): _term()}

    def _autoregression(self, emission: int) -> Polynomial:
        row, read = emission % self.form.means, "u" if self.form.deviations else "y"
        lags = [_term(("ar", row, i), (read, 0, i)) for i in range(self.form.ar_lags)]
        errors = [_term(("ma", row, j), ("v", row, j)) for j in range(self.form.ma_lags)]
        return _sum(*lags, *errors)

    def _mean(self, emission: int) -> Polynomial:
        intercept = _term(("intercept", emission % self.form.means, 0)) if self.intercept else {}
        return _sum(intercept, self._autoregression(emission))

    def _sizes(self, emission: int, lag: int) -> list[list[Symbol]]:
        """The products that sum to abs(e)^power."""
        law = self.form.law
        row = 0 if self.form.realised_residuals else emission % self.form.means
        names = ("e+", "e-") if law.asymmetric or law.power == 1 else ("e",)
        return [[(name, row, lag)] * law.power for name in names]

    def _slow(self, emission: int) -> Polynomial:
        news = (_term(("slow_news", emission, 0), *size) for size in self._sizes(emission, 0))
        return _sum(_term(("slow_decay", emission, 0), ("q", emission, 0)), *news)

    def _value(self, emission: int) -> Polynomial:
        form = self.form
        if form.obstacle:
            raise NoClosedFormError(form.obstacle)
        terms = [_term(("omega", emission, 0))] if self.constants else []
        for j in range(form.law.arch_lags):
            sizes = self._sizes(emission, j)
            terms += [_term(("alpha", emission, j), *size) for size in sizes]
            if form.law.asymmetric:
                terms.append(_term(("gamma", emission, j), *sizes[1]))
        if form.measured:
            terms.append(_term(("measure_coef", emission, 0), ("m", 0, 0)))
        if form.slow:
            terms.append(_product(_term(("slow_coef", emission, 0)), self._slow(emission)))
        if form.law.cross:
            terms += [_term(("beta", emission, k), ("x", k, 0)) for k in range(form.emissions)]
        elif form.two_betas:
            terms.append(_term(("x", emission, 0)))
        else:
            own = 0 if form.realised_variance else emission
            terms += [
                _term(("beta", emission, j), ("x", own, j)) for j in range(form.law.garch_lags)
            ]
        return _sum(*terms)

    def _successor(self, symbol: Symbol) -> Polynomial:
        """A variable of the new state, in terms of the old state and the shock."""
        name, row, lag = symbol
        if symbol == _OWN_VALUE:
            return self._value(self.emission)
        if name not in STATE:
            return _term(symbol)
        if lag:
            return _term((name, row, lag - 1))
        if name == "x" and self.form.two_betas:
            beta = "beta_in_force" if row == self.emission else "beta"
            return _product(_term((beta, row, 0)), self._value(row))
        if name == "x":
            return self._value(self.emission if self.form.realised_variance else row)
        if name == "q":
            return self._slow(row)
        if name == "m":
            level = _term(("measure_intercept", self.emission, 0), _NOISE) if self.constants else {}
            return _sum(level, _term(_MEASURE, _NOISE))
        if name == "y":
            return _sum(self._mean(self.emission), _term(_SHOCK))
        if name == "sum":
            return _sum(_term(SUM), self._successor(Y))
        if name == "u":
            return _sum(self._autoregression(self.emission), _term(_SHOCK))
        if name in ("e", "v") and not self.form.realised_residuals:
            other = _product(_term(times=-1.0), self._mean(row))
            return _sum(self._mean(self.emission), other, _term(_SHOCK))
        return _term({"e": _SHOCK, "v": _SHOCK, "e+": _UP, "e-": _DOWN}[name])

    def _expand(self, monomial: Monomial) -> Polynomial:
        if monomial not in self._expansions:
            product = _product(self._expand(monomial[:-1]), self._successor(monomial[-1]))
            self._expansions[monomial] = product
        return self._expansions[monomial]

    def expectation(self, monomial: Monomial) -> Polynomial:
        """The conditional expectation of a monomial in the new state."""
        terms = []
        for term, coefficient in self._expand(monomial).items():
            powers = Counter(term)
            signed, up, down = powers[_SHOCK], powers[_UP], powers[_DOWN]
            order, measure = signed + up + down, powers[_MEASURE]
            if (up and down) or (order == signed == 1 and not measure):  # z+ z- = 0, and E z = 0
                continue
            lopsided = self.form.skewed or measure  # a measure may answer more to falls
            if order == signed and order % 2 and not (lopsided and self.odd_terms):
                continue
            if order % 2 and self.form.law.power == 2:
                raise NoClosedFormError(
                    "No closed form: with a mean that is not zero, skewed innovations or an "
                    "asymmetric variance bring in the mean of an odd power of sqrt(h)."
                )
            rest = [
                symbol for symbol in term if symbol not in (_SHOCK, _UP, _DOWN, _MEASURE, _NOISE)
            ]
            if powers[_NOISE] > 1:
                rest.append((_OF_NOISE, self.emission, powers[_NOISE]))
            name = _MOMENTS[2 if up else 1 if down else 0]
            if measure:
                rest.append((f"{name}*{measure}", self.emission, order))
            elif up or down or order > 2:
                rest.append((name, self.emission, order))
            count = order // self.form.law.power + measure
            size = self._expand((_OWN_VALUE,) * count)  # h^(order / 2) x^measure
            sign = (-1) ** signed if down else 1  # where z < 0, z = -z-
            terms.append(_product(_term(*rest, times=sign * coefficient), size))
        return _sum(*terms)


class _EarlyExpansion(_StepExpansion):
    """Likewise, where x and q stand for their values on the next step, which are already known.

    The residuals and the measure then need no place in the state. The operator has the same radius
    and is far smaller, but it serves only coefficients that do not depend on the next step.
    """

    def _successor(self, symbol: Symbol) -> Polynomial:
        name, _, lag = symbol
        if symbol == _OWN_VALUE:
            return _term(("x", self.emission, 0))
        found = super()._successor(symbol)
        if name not in ("x", "q") or lag:
            return found
        terms = []
        for term, coefficient in found.items():
            known = [one for one in term if one[0] in ("x", "q")]
            news = tuple(one for one in term if one not in known)
            terms.append(_product(_term(*known, times=coefficient), self._expand(news)))
        return _sum(*terms)


def _atom(process: LinearProcess, name: str, order: int) -> Array:
    side, _, times = name.partition("*")
    if not (times or name in (_OF_NOISE, "measure_intercept")):
        return getattr(process.innovations, name)(order) if order else getattr(process, name)
    equation = Measurement.of(process.measurement, process.form.law.power)
    if times:
        return equation.joint_moment(process.innovations, side, order, int(times))
    found = equation.noise_moment(order) if order else equation.intercept
    return found + np.zeros(process.form.emissions)


@dataclass(frozen=True, eq=False)
class Operator:
    """E[basis(state_t) | regime_t, state_(t-1)] = G basis(state_(t-1)), as a table of terms."""

    form: Form
    basis: tuple[Monomial, ...]
    groups: tuple[tuple[str, int], ...]  # the atoms' names, each with a moment's order or 0
    table: tuple[np.ndarray, np.ndarray, np.ndarray]
    """(term,) coefficients, (term, 3) places and (season, term, slot) factors; see `radius`."""

    def atoms(self, process: LinearProcess) -> Array:
        """Return the atoms' values along a last axis, after any batch axes."""
        batch = process.omega.shape[:-2] if process.omega.ndim > 2 else ()
        parts = [_atom(process, name, order) for name, order in self.groups]
        flat = [part.reshape((*batch, -1)) for part in parts]
        return namespace(*parts).concatenate([*flat, np.ones((*batch, 1))], axis=-1)

    def feedback_atoms(self, scaled: LinearProcess) -> np.ndarray:
        """Like `atoms`, with zeros for all but the coefficients of lagged terms."""
        parts = [
            getattr(scaled, name).ravel()
            if name in _FEEDBACK
            else np.zeros(math.prod(_shape(self.form, name)))
            for name, _ in self.groups
        ]
        return np.concatenate([*parts, [0.0]])


def _shape(form: Form, name: str) -> tuple[int, int, int]:
    """An atom group's shape as (emission, season, lag)."""
    if name in ("intercept", "ar"):
        return form.means, form.mean_seasons, form.ar_lags if name == "ar" else 1
    if name == "ma":
        return form.means, 1, form.ma_lags
    lags = {
        **dict.fromkeys(("omega", "measure_coef", "slow_coef", "slow_decay", "slow_news"), 1),
        "alpha": form.law.arch_lags,
        "gamma": form.law.arch_lags,
        "beta": form.law.garch_lags,
        "beta_in_force": form.law.garch_lags,
    }
    if name in lags:
        return form.emissions, form.seasons, lags[name]
    square = {"transition": (form.regimes, form.regimes), "mixture": (form.regimes, form.emissions)}
    rows, columns = square.get(name, (form.emissions, 1))
    return rows, 1, columns


class _Term(NamedTuple):
    """In this regime, a monomial's expectation gains coefficient x atoms x the monomial before."""

    regime: int
    before: Monomial
    atoms: Monomial
    coefficient: float


type _Rows = dict[Monomial, list[_Term]]


def _closure(steps: list[_StepExpansion], targets: tuple[Monomial, ...]) -> _Rows:
    """For each monomial needed, its terms. There is a step for each emission."""
    form = steps[0].form
    rows: _Rows = {}
    waiting = list(targets)
    while waiting:
        monomial = waiting.pop()
        if monomial in rows:
            continue
        if len(rows) * form.regimes > MAX_SIZE:
            raise ValueError(
                f"This moment needs more than {MAX_SIZE} equations; lower the order, the lags "
                "or the number of regimes."
            )
        rows[monomial] = []
        for step in steps:
            for term, coefficient in step.expectation(monomial).items():
                before = tuple(symbol for symbol in term if symbol[0] in STATE)
                atoms = tuple(symbol for symbol in term if symbol[0] not in STATE)
                waiting.append(before)
                for regime in range(form.regimes) if form.mixed else [step.emission]:
                    chance = (("mixture", regime, step.emission),) if form.mixed else ()
                    rows[monomial].append(_Term(regime, before, atoms + chance, coefficient))
    return rows


def _tabulate(form: Form, rows: _Rows) -> Operator:
    basis = tuple(sorted(rows))
    position = {monomial: index for index, monomial in enumerate(basis)}
    terms = [term for monomial in basis for term in rows[monomial]]
    places = [
        (term.regime, position[monomial], position[term.before])
        for monomial in basis
        for term in rows[monomial]
    ]

    def group(symbol: Symbol) -> tuple[str, int]:
        return symbol[0], symbol[2] if symbol[0].startswith((*_MOMENTS, _OF_NOISE)) else 0

    groups = (("transition", 0), *sorted({group(atom) for term in terms for atom in term.atoms}))
    index, total = {}, 0
    for key in groups:
        shape = _shape(form, key[0])
        cells = total + np.arange(math.prod(shape)).reshape(shape)
        index[key] = np.broadcast_to(cells, (shape[0], form.seasons, shape[2]))
        total += cells.size
    slots = max((len(term.atoms) for term in terms), default=0)
    factors = np.full((form.seasons, len(terms), slots), total)  # the last atom is 1
    for i, term in enumerate(terms):
        for slot, atom in enumerate(term.atoms):
            key = group(atom)
            factors[:, i, slot] = index[key][atom[1], :, 0 if key[1] else atom[2]]
    place = np.array(places, np.int64)
    coefficient = np.array([term.coefficient for term in terms], float)
    return Operator(form, basis, groups, (coefficient, place.reshape(-1, 3), factors))


@cache
def moment_operator(form: Form, targets: tuple[Monomial, ...], intercept: bool) -> Operator:
    """Return the operator on the targets and all that they depend on. basis[0] is 1."""
    steps = [_StepExpansion(form, k, True, intercept) for k in range(form.emissions)]
    return _tabulate(form, _closure(steps, ((), *targets)))


@cache
def radius_operator(form: Form, order: int) -> Operator:
    """Return the part of the operator that decides whether E y^order stays finite."""
    form = form if form.means > 1 else replace(form, ma_lags=0)
    known_early = form.seasons == 1 and not (form.realised_variance or form.two_betas)
    kind = _EarlyExpansion if known_early and (form.law.garch_lags or form.slow) else _StepExpansion
    rows = _closure([kind(form, k, False, False) for k in range(form.emissions)], ((Y,) * order,))
    while len(rows) > 1:  # a monomial that feeds none other adds only a zero eigenvalue
        used = {term.before for terms in rows.values() for term in terms} or {(Y,) * order}
        if used == set(rows):
            break
        rows = {monomial: rows[monomial] for monomial in used}
    return _tabulate(form, rows)
