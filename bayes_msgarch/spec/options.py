"""A model's options as plain values, for JSON and TOML, and back."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

from bayes_msgarch.components.law import Law, class_name, find_class
from bayes_msgarch.components.priors import Prior

DEFAULT = "default"
"""TOML has no None, so this stands for it among a parameter's entries."""


class FrozenMapping(Mapping[str, Any]):
    """A mapping that cannot be changed, and can be pickled."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = dict(items)

    def __getitem__(self, name: str) -> Any:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def _plain(value: Any) -> Any:
    if isinstance(value, Prior):
        return {"distribution": value.distribution, **value.arguments}
    if isinstance(value, type) and issubclass(value, Law):
        return _plain(value())
    if isinstance(value, Law):
        return {"law": class_name(type(value)), **_plain(vars(value))}
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(entry) for entry in value]
    if not isinstance(value, str | int | float | None):
        raise TypeError(
            "A model's options and your classes' attributes must be numbers, text, such classes or "
            f"sequences of those, so that a fit can be saved; {value!r} is not."
        )
    return value


def options_of(model: Any) -> dict[str, Any]:
    """Return the class's name, under "model", and its arguments."""
    given = {entry.name: getattr(model, entry.name) for entry in fields(model)}
    return {"model": class_name(type(model)), **_plain(given)}


def with_laws(value: Any) -> Any:
    """Undo `options_of` for one option but the priors."""
    if isinstance(value, list):
        return tuple(map(with_laws, value))
    if not (isinstance(value, Mapping) and isinstance(value.get("law"), str)):
        return value
    arguments = {key: with_laws(entry) for key, entry in value.items() if key != "law"}
    return find_class(Law, value["law"])(**arguments)


def with_priors(name: str, value: Any) -> Any:
    """Undo `options_of` for one parameter's priors."""
    if isinstance(value, list):
        return [None if entry == DEFAULT else with_priors(name, entry) for entry in value]
    if not isinstance(value, Mapping):
        return value
    if "distribution" not in value:
        raise ValueError(f'The prior of {name} needs a key such as distribution = "Normal".')
    return Prior(**value)
