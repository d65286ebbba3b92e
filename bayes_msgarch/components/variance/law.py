"""The protocol of a variance law."""

from typing import Any

import pytensor.tensor as pt

from bayes_msgarch.components.law import Law

_LARGE = 1e24  # a variance beside which a law's constant is nothing


class VarianceLaw(Law):
    """How a regime's variance moves on from one day to the next. Subclass it, and write `step`.

    The likelihood and its gradient, the simulator, forecasts and the stationarity condition all
    come from that one method. It is called once, on PyTensor scalars, so it may use arithmetic,
    `abs`, comparisons and the elementwise functions of `pytensor.tensor`, but not `if`.

    Attributes
    ----------
    parameters : dict of str to Parameter
        `step` reads them as ``p.name``. It may also read ``p.mean_abs``, which is E abs(z).
    lags : (int, int)
        How many residuals and variances `step` reads. Above 1 it gets a tuple, newest first.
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
    equation: str = ""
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
        rise, fall = (self._after(p, side * pt.sqrt(h), self.to_state(p, h)) for side in (1, -1))
        return (rise + fall) / 2

    def _apply(self, p: Any, shocks: list[Any], states: list[Any]) -> Any:
        """Call `step` with its share of some lists, newest first."""
        e, h = (
            tuple(given[:count]) if count > 1 else given[0] if count else 0.0
            for given, count in zip((shocks, states), self.lags, strict=True)
        )
        return self.step(p, e, h)

    def _after(self, p: Any, e: Any, state: Any) -> Any:
        return self._apply(p, [e] * self.lags[0], [state] * self.lags[1])

    def _drift(self, p: Any, state: Any, z: Any) -> Any:
        """A function of z that has the next state's mean, in a lasting regime."""
        return self._after(p, pt.sqrt(self.to_variance(p, state)) * z, state)

    def _growth(self, p: Any, z: Any, order: Any) -> Any:
        """The factor by which a large h^(order / 2) is multiplied, in a lasting regime."""
        large = pt.constant(_LARGE, dtype="float64")
        ratio = self.to_variance(p, self._drift(p, self.to_state(p, large), z)) / large
        return ratio ** (order / 2)

    def _closed_form(self) -> Any:
        """What the law offers the moment engine: a `LinearLaw` that is, or bounds, it."""
        return None
