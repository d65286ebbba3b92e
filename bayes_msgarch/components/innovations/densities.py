"""The innovation laws of all of a model's emissions, traced into one formula."""

from collections.abc import Callable, Mapping
from functools import cache, cached_property, partial

import numpy as np

from bayes_msgarch.compiler.arrays import Array, namespace
from bayes_msgarch.compiler.formulas.formula import Formula, Trace
from bayes_msgarch.components.block import Units
from bayes_msgarch.components.innovations.distribution import Choice, Distribution
from bayes_msgarch.components.innovations.law import InnovationLaw
from bayes_msgarch.components.innovations.numerical import Numerical
from bayes_msgarch.components.law import Named, blaming, is_built_in

_STANDARD = 2e-3  # how far the mass, mean and variance may be off, by quadrature over a kink


class _Traced:
    """One law, with what depends on its parameters alone split off."""

    def __init__(self, law: InnovationLaw) -> None:
        self.law, self.names = law, [block.name for block in law._blocks({}, None)]

    def _split(self, method: Callable[..., Array], count: int) -> tuple[Trace, Trace]:
        def traced(v: list[Array]) -> Array:
            return method(Named(dict(zip(self.names, v, strict=False))), *v[len(self.names) :])

        return Trace.of(traced, len(self.names) + count).hoisted(len(self.names))

    @cached_property
    def log_pdf(self) -> tuple[Trace, Trace]:
        return self._split(self.law._log_pdf, 2)

    @cached_property
    def density(self) -> tuple[Trace, Trace]:
        return self._split(self.law.log_density, 1)

    def distribution(self, shapes: Mapping[str, Array], like: np.ndarray) -> Distribution:
        exact = self.law._distribution(shapes, like)
        return exact or Numerical.of(self.density[1], self.density[0](*shapes.values()), like)

    @cached_property
    def examples(self) -> Distribution:
        """The law at the low and the high ends of its parameters' typical values."""
        blocks = self.law._blocks({}, None)
        ends = {b.name: b.origin({}, Units(0, 1)) + np.array(b.start_range) for b in blocks}
        return self.distribution(ends, np.zeros(2))

    @cached_property
    def symmetric(self) -> bool:
        z = np.array([[0.3], [1.7]])
        return np.allclose(self.examples.log_density(z), self.examples.log_density(-z), 1e-12, 0)

    def check(self) -> None:
        """Refuse a law that cannot be traced, ignores a parameter, or is not standardised."""
        name = type(self.law).__name__
        for i, key in enumerate(self.names):
            if i not in self.density[0].used:
                raise ValueError(f"{name} declares {key}, but never reads p.{key}.")
        found = np.array([self.examples.moment(order) for order in range(3)]).T
        for mass, mean, variance in found[~(abs(found - [1, 0, 1]) < _STANDARD).all(axis=1)]:
            raise ValueError(
                f"{name}.log_density must integrate to 1, with mean 0 and variance 1, but gives "
                f"{mass:.4g}, {mean:.4g} and {variance:.4g}; standardise it."
            )


class Densities:
    """`laws` has one for each emission. Their parameters are arrays over (..., emission)."""

    def __init__(self, laws: tuple[InnovationLaw, ...]) -> None:
        distinct = tuple(dict.fromkeys(laws))
        self.laws, self.traced = laws, [_Traced(law) for law in distinct]
        self.case = np.array([float(distinct.index(law)) for law in laws])

    @property
    def skewed(self) -> bool:
        """Whether any law is asymmetric."""
        return not all(one.symmetric for one in self.traced)

    @cached_property
    def log_pdf(self) -> Formula:
        """The log density, from `constants`, a residual and its variance."""

        def case(rest: Trace, v: list[Array]) -> Array:
            return rest(*v[1 : len(rest.inputs) - 1], *v[-2:])[0]

        rests = [one.log_pdf[1] for one in self.traced]
        size = 1 + max(len(rest.inputs) for rest in rests)
        return Formula([partial(case, rest) for rest in rests], size, keep=True)

    @cached_property
    def log_pdf_in_mean(self) -> Formula:
        """Likewise, for a residual that still holds a premium, which follows the constants."""

        def case(plain: Trace, v: list[Array]) -> Array:
            *constants, premium, e, h = v
            return plain(*constants, e - premium * h**0.5, h)[0]

        cases = [partial(case, plain) for plain in self.log_pdf.cases]
        return Formula(cases, self.log_pdf.size + 1, keep=True)

    def _shapes(self, number: int, values: Mapping[str, Array]) -> dict[str, Array]:
        """One law's parameters, with a copy of its own for emissions that have another law."""
        own, names = self.case == number, self.traced[number].names
        source = np.where(own, np.arange(len(own)), own.argmax())
        return {name: values[name] if own.all() else values[name][..., source] for name in names}

    def constants(self, values: Mapping[str, Array], like: np.ndarray) -> Array:
        """Return what `log_pdf` needs, along a new last axis."""
        columns: list[Array] = [like + self.case] + [like] * (self.log_pdf.size - 3)
        for number, one in enumerate(self.traced):
            found = one.log_pdf[0](*self._shapes(number, values).values())
            for i, constant in enumerate(found, start=1):
                own = self.case == number
                if own.all():
                    columns[i] = constant
                else:
                    columns[i] = columns[i] + namespace(constant).where(own, constant, 0.0)
        return namespace(*columns).stack(columns, axis=-1)

    def distribution(self, values: Mapping[str, Array], like: np.ndarray) -> Distribution:
        """Return the `Distribution` of each entry of `like`."""
        parts = [
            one.distribution(self._shapes(n, values), like) for n, one in enumerate(self.traced)
        ]
        return parts[0] if len(parts) == 1 else Choice(tuple(parts), like + self.case)


_built_in = cache(Densities)


def densities(laws: tuple[InnovationLaw, ...]) -> Densities:
    """Trace the package's own laws once, and check and trace others anew, as they may change."""
    outside = [law for law in dict.fromkeys(laws) if not is_built_in(type(law))]
    for law in outside:
        law._check("log_density")
        with blaming(law, "log_density"):
            _ = (alone := Densities((law,))).log_pdf.helpers
        alone.traced[0].check()
    return Densities(laws) if outside else _built_in(laws)
