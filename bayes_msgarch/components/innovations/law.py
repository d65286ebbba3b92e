"""The protocol of an innovation law."""

from collections.abc import Mapping
from typing import Any

import pytensor.tensor as pt

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.components.innovations.distribution import Distribution
from bayes_msgarch.components.law import Law


class InnovationLaw(Law):
    """An error distribution. Subclass it, and write `log_density`.

    It is that of z, the residual over its standard deviation, so it must have mean 0 and variance
    1, which is checked. Its distribution function, tail means, moments and random draws are found
    from the density by quadrature. The method is called on PyTensor scalars, as `VarianceLaw.step`
    is. What it computes from the parameters alone, such as ``gammaln(p.nu)``, is computed once and
    not for each day.

    Attributes
    ----------
    parameters : dict of str to Parameter
        `log_density` reads them as ``p.name``.

    Examples
    --------
    >>> class Laplace(bm.InnovationLaw):
    ...     def log_density(self, p, z):
    ...         return -(2**0.5) * abs(z) - pt.log(2) / 2
    """

    def log_density(self, p: Any, z: Any) -> Any:
        """Return log f(z)."""
        raise NotImplementedError

    def _log_pdf(self, p: Any, e: Any, h: Any) -> Any:
        """The log density of a residual with variance h."""
        return self.log_density(p, e * h**-0.5) - pt.log(h) / 2

    def _distribution(self, shapes: Mapping[str, Array], like: Array) -> Distribution | None:
        """A `Distribution` in closed form, for each entry of `like`; None if there is none."""
        return None
