"""The protocol of a variance law."""

from typing import Any

import pytensor.tensor as pt

from bayes_msgarch.components.law import Law

LARGE = 1e24
"""A variance beside which a law's constant is nothing."""

_TINY = 1e-300  # a power below 1 has no slope at zero


class VarianceLaw(Law):
    """A variance equation, from one day to the next. Subclass it, and write `step`.

    The likelihood and its gradient, the simulator, forecasts and the stationarity condition all
    come from that one method. It is called once, on PyTensor scalars, so it may use arithmetic,
    `abs`, comparisons and the elementwise functions of `pytensor.tensor`, but not `if`.

    Attributes
    ----------
    parameters : dict of str to Parameter
        `step` reads them as ``p.name``. It may also read the error distribution's, such as
        ``p.nu``; ``p.mean_abs``, which is E abs(z); and ``p.measure``, which is yesterday's value
        of the model's `measure`.
    lags : (int, int)
        How many residuals and variances `step` reads. Above 1 it gets a tuple, newest first.
    further_states : tuple of str
        Names the numbers that are carried beside the variance, such as a long-run component.
        `step` then gets and returns a tuple, the variance first. Each number is on the scale of
        `to_state`, and starts where the variance does.
    equation : str
        Shown when a model is printed.

    Examples
    --------
    >>> class IGARCH(bm.VarianceLaw):
    ...     parameters = {
    ...         "decay": bm.Parameter(bm.Prior("Beta", alpha=9, beta=1), lower=0, upper=1)
    ...     }
    ...
    ...     def step(self, p, e, h):
    ...         return (1 - p.decay) * e**2 + p.decay * h
    """

    lags: tuple[int, int] = (1, 1)
    further_states: tuple[str, ...] = ()
    equation: str = ""
    _state_text = "the law's state", "^d"  # how it and its power read in print
    _coupled = False  # whether `h` is every regime's latest variance, and not this one's lags

    def step(self, p: Any, e: Any, h: Any) -> Any:
        """Return today's variance, from yesterday's residual `e` and variance `h`.

        With `to_state`, `h` and the result are states instead.
        """
        raise NotImplementedError

    def to_state(self, p: Any, h: Any) -> Any:
        """Return what `step` carries for a variance, such as log h. By default h itself."""
        return h

    def to_variance(self, p: Any, state: Any) -> Any:
        """Undo `to_state`."""
        return state

    def first(self, p: Any, h: Any) -> Any:
        """Return the first day's state, from the variance `h` that stands before the sample.

        By default it is the mean of the steps after a rise and a fall of size sqrt(h).
        """
        size, state = pt.sqrt(h), self.to_state(p, h)
        rises, falls = (self._each_after(p, side * size, state) for side in (1, -1))
        means = tuple((rise + fall) / 2 for rise, fall in zip(rises, falls, strict=True))
        return means if self.further_states else means[0]

    @property
    def _own(self) -> "VarianceLaw":
        """The law without any terms that the model adds to it."""
        return self

    def _term_equations(self) -> list[str]:
        """Write out those terms."""
        return []

    def _numbers(self, state: Any) -> list[Any]:
        """List the numbers in a result of `step` or `first`."""
        if not self.further_states:
            return [state]
        count = 1 + len(self.further_states)
        if not isinstance(state, tuple | list) or len(state) != count:
            raise TypeError(f"it must return {count} numbers, the variance and its further_states")
        return list(state)

    def _advance(self, p: Any, shocks: list[Any], states: list[Any]) -> list[Any]:
        """Call `step` with its share of some lists, newest first, and list the new numbers."""
        counts = self.lags[0], self.lags[1] + len(self.further_states)
        e, h = (
            tuple(given[:count]) if count > 1 else given[0] if count else 0.0
            for given, count in zip((shocks, states), counts, strict=True)
        )
        return self._numbers(self.step(p, e, h))

    def _apply(self, p: Any, shocks: list[Any], states: list[Any]) -> Any:
        """Likewise, for the variance's state alone."""
        return self._advance(p, shocks, states)[0]

    def _each_after(self, p: Any, e: Any, state: Any) -> list[Any]:
        """The new numbers, where every lag has this residual and every number this value."""
        count = self.lags[1] + len(self.further_states)
        return self._advance(p, [e] * self.lags[0], [state] * count)

    def _after(self, p: Any, e: Any, state: Any) -> Any:
        return self._each_after(p, e, state)[0]

    def _power_of(self, p: Any, size: Any) -> Any:
        """abs(size)^d, for a law whose state is h^(d / 2)."""
        return self.to_state(p, size**2 + _TINY)

    def _drift(self, p: Any, state: Any, z: Any) -> Any:
        """A function of z that has the next state's mean, in a lasting regime."""
        return self._after(p, pt.sqrt(self.to_variance(p, state)) * z, state)

    def _growth(self, p: Any, z: Any, order: Any) -> Any:
        """The factor by which a large h^(order / 2) is multiplied, in a lasting regime."""
        large = pt.constant(LARGE, dtype="float64")
        ratio = self.to_variance(p, self._drift(p, self.to_state(p, large), z)) / large
        return ratio ** (order / 2)

    def _closed_form(self) -> Any:
        """What the law offers the moment engine: a `LinearLaw` that is, or bounds, it."""
        return None
