"""What variance laws and innovation laws have in common, and how a saved one is found again."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar

from bayes_msgarch import checks
from bayes_msgarch.components.block import Block
from bayes_msgarch.components.parameter import Parameter

_RESERVED = ("mu", "ar", "intercept", "transition", "weights", "mixture", "mean_abs")
_HINTS = {
    "measure": "; name the measure's column with the model's measure=",
    "nu": ", nor a parameter of the model's innovations",
    "skew": ", nor a parameter of the model's innovations",
}


def is_built_in(kind: type) -> bool:
    """Say whether a class is one of this package's."""
    return kind.__module__.startswith("bayes_msgarch.")


def class_name(kind: type) -> str:
    """Return the name under which a class is saved."""
    return kind.__name__ if is_built_in(kind) else f"{kind.__module__}.{kind.__qualname__}"


def _subclasses(base: Any) -> Iterator[type]:
    for kind in base.__subclasses__():
        yield from (kind, *_subclasses(kind))


def find_class[T](base: type[T], name: str) -> type[T]:
    """Return the latest class of this name that is already defined. Nothing is imported.

    A class that has moved, as from a notebook to a module, is found by its own name.
    """
    short = name.rpartition(".")[2]
    found = [k for k in _subclasses(base) if k.__name__ == short and not is_built_in(k)]
    if not found:
        raise ValueError(
            f"This needs the class {name}, which is not part of bayes-msgarch. Loading runs no "
            f"code, so import or define {short} first."
        )
    return ([kind for kind in found if class_name(kind) == name] or found)[-1]


class Named:
    """A law's parameters as attributes: the `p` of its methods."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        vars(self).update(values)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"it reads p.{name}, which is not in parameters{_HINTS.get(name, '')}")


class Law:
    """A law is a value: it equals another of its class that has the same attributes."""

    parameters: ClassVar[Mapping[str, Parameter]] = {}

    def _blocks(self, axes: Mapping[str, int], order: int | None) -> list[Block]:
        """Declare the parameters over `axes`, for a prior that keeps this moment finite."""
        return [Block.of(name, axes, parameter) for name, parameter in self.parameters.items()]

    def _check(self, hook: str) -> None:
        """Refuse a class that lacks its hook, or declares its parameters wrongly."""
        name, declared = type(self).__name__, self.parameters
        if not any(hook in vars(kind) for kind in type(self).__mro__[:-3]):
            raise TypeError(f"{name} must define the method {hook}.")
        if not isinstance(declared, Mapping) or not all(
            isinstance(key, str) and isinstance(value, Parameter) for key, value in declared.items()
        ):
            raise TypeError(f"{name}.parameters must map names to Parameter objects.")
        for key, parameter in declared.items():
            if key in _RESERVED or not key.isidentifier():
                raise ValueError(f"{name} cannot name a parameter {key!r}.")
            if isinstance(parameter.units, str):
                checks.choice(f"The units of {name}'s {key}", parameter.units, declared)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in vars(self).items())})"


@contextmanager
def blaming(law: Law, hook: str) -> Iterator[None]:
    """Name the law and the method in an error that comes from tracing it."""
    try:
        yield
    except (TypeError, AttributeError, ValueError, IndexError) as error:
        reason = str(error).rstrip(".")
        if "converted to Python" in reason or "with a sequence" in reason:
            reason = (
                "it gets symbols, not floats, so use pytensor.tensor's where, maximum, exp and so "
                "on in place of if, max, math and NumPy"
            )
        raise TypeError(f"{type(law).__name__}.{hook} cannot be used: {reason}.") from error


def checked_choice(option: str, given: Any, table: Mapping[str, Law], base: type[Law]) -> Any:
    """Check a name, a law, its class, or a sequence of those; return instances for classes."""
    if isinstance(given, Sequence) and not isinstance(given, str):
        return tuple(_one(option, one, table, base) for one in given)
    return _one(option, given, table, base)


def _one(option: str, given: Any, table: Mapping[str, Law], base: Callable[[], Law]) -> Any:
    given = given() if isinstance(given, type) and issubclass(given, base) else given  # type: ignore[arg-type]
    if not isinstance(given, base):  # type: ignore[arg-type]
        checks.choice(option, given, table)
    return given


def for_each(option: str, given: Any, table: Mapping[str, Any], count: int) -> tuple[Any, ...]:
    """Return the law of each of `count` regimes, from a `checked_choice`."""
    laws = given if isinstance(given, tuple) else (given,) * count
    if len(laws) != count:
        raise ValueError(f"{option} must be one choice, or {count} of them, not {len(laws)}.")
    return tuple(table[law] if isinstance(law, str) else law for law in laws)
