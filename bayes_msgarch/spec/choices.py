"""Applies the user's priors, fixed values and sharing to what the components declare."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_msgarch.components import priors
from bayes_msgarch.components.block import Block
from bayes_msgarch.components.priors import Prior
from bayes_msgarch.spec.parameters import LABELS, ParameterArray, Parameters, as_probabilities


def frozen_choice(choice: Any, name: str) -> Any:
    """Return a prior, a number, None, or nested tuples of those."""
    if choice is None or isinstance(choice, Prior):
        return choice
    if isinstance(choice, list | tuple) or getattr(choice, "dtype", None) == np.object_:
        return tuple(frozen_choice(entry, name) for entry in choice)
    return priors.frozen(choice, f"A Prior aside, {name}")


def without_entry(choice: Any, place: int) -> Any:
    """Drop one entry along the last axis of a `frozen_choice`, wherever it lists them."""
    if isinstance(choice, Prior):
        arguments = {name: without_entry(one, place) for name, one in choice.arguments.items()}
        return Prior(choice.distribution, **arguments)
    if not isinstance(choice, tuple):
        return choice
    if len(choice) > 1 and not any(isinstance(entry, tuple) for entry in choice):
        return choice[:place] + choice[place + 1 :]
    return tuple(without_entry(entry, place) for entry in choice)


def merged(laws: Sequence[Any], declare: Callable[[Any], list[Block]]) -> list[Block]:
    """Return the blocks of one law for each emission, joining those that are declared alike."""
    found: dict[str, tuple[Block, np.ndarray]] = {}
    names: list[str] = []
    for law in dict.fromkeys(laws):
        own, place = np.array([one == law for one in laws]), 0
        for block in declare(law):
            if block.name not in names:
                names.insert(place, block.name)
            place = names.index(block.name) + 1
            found[repr(block)] = block, found.get(repr(block), (block, False))[1] | own
    blocks = [
        replace(block, present=block.present & own.reshape(-1, *[1] * (len(block.shape) - 1)))
        for block, own in found.values()
    ]
    return sorted(blocks, key=lambda block: names.index(block.name))


def _nested(choice: Any) -> np.ndarray:
    if not isinstance(choice, tuple):
        return np.array(choice, object)
    return np.stack(np.broadcast_arrays(*map(_nested, choice))) if choice else np.empty(0, object)


def _broadcast(block: Block, value: Any, what: str) -> np.ndarray:
    """Broadcast to `free_shape`, or say why not."""
    try:
        return np.broadcast_to(value, block.free_shape)
    except ValueError:
        note = " (it is shared)" if block.shared else ""
        raise ValueError(
            f"{block.name}'s {what} has shape {np.shape(value)}, which does not broadcast to "
            f"{block.free_shape}{note} over {block.dims}."
        ) from None


def _entry_by_entry(block: Block, choice: Any) -> np.ndarray:
    """Return each entry's number, prior or None, in full shape."""
    try:
        given = _nested(choice)
    except ValueError:
        raise ValueError(f"{block.name}'s rows in priors differ in length.") from None
    if given.shape == tuple(n for n in block.free_shape if n != 1):
        given = given.reshape(block.free_shape)
    elif block.simplex and given.ndim == 1 and float not in map(type, given):
        given = given[:, None]  # one choice for each row
    return np.broadcast_to(_broadcast(block, given, "fixed value"), block.shape)


def _with_prior(block: Block, prior: Prior | None) -> Block:
    if prior is None:
        return block
    if block.simplex != (prior.distribution == "Dirichlet"):
        kind = "only a Dirichlet" if block.simplex else "no Dirichlet"
        raise ValueError(f"{block.name} takes {kind} prior, but was given {prior!r}.")
    for name, value in prior.arguments.items():
        _broadcast(block, value, f"prior's {name}")
        if block.simplex and np.shape(value)[-1:] != block.shape[-1:]:
            raise ValueError(f"{block.name}'s Dirichlet needs {block.shape[-1]} values a row.")
    block = replace(block, prior=prior)
    if np.any(np.greater_equal(*block.bounds)):
        raise ValueError(
            f"The prior {prior!r} leaves {block.name} no room within its range, "
            f"{block.lower:g} to {block.upper:g}."
        )
    return block


def _probabilities(
    name: str, blocks: list[Block], held: np.ndarray, constant: np.ndarray
) -> tuple[list[Block], np.ndarray, np.ndarray]:
    """Take forbidden entries out of the blocks, and fix the rows that leave no freedom."""
    whole, kept = held.all(axis=-1, keepdims=True), []
    owners = np.sum([block.entries.any(axis=-1) for block in blocks], axis=0)
    if np.any(np.where(whole, 0.0, constant)) or np.any(owners > 1):
        raise ValueError(
            f"Each row of {name} in priors must be all numbers, or one prior or None with zeros "
            "for the moves that it forbids."
        )
    rows = as_probabilities(name, np.where(whole, constant, 1 / held.shape[-1]), held.ndim)
    held, constant = held & whole, np.where(whole, rows, 0.0)
    for block in blocks:
        allowed = block.concentration > 0
        if (block.entries.any(axis=-1) & ~allowed.any(axis=-1)).any():
            raise ValueError(f"The priors forbid every entry in a row of {name}.")
        certain = allowed & (allowed.sum(axis=-1, keepdims=True) == 1)
        held, constant = held | certain, constant + np.where(certain, 1.0, 0.0)
        if (free := allowed & ~certain).any():
            kept.append(replace(block, present=free))
    return kept, held, constant


def _require_lasting(declared: Block, blocks: list[Block], constant: np.ndarray) -> None:
    if declared.most_leaving < 1:
        greatest = np.diagonal(sum((block.entries for block in blocks), constant))
        if (brief := greatest < 1 - declared.most_leaving - 1e-12).any():
            raise ValueError(
                f"priors gives regime {brief.argmax()} a chance of staying of "
                f"{greatest[brief][0]:g}, and min_duration needs {1 - declared.most_leaving:g}."
            )


def _require_shareable(declared: Sequence[Block]) -> None:
    block, name = declared[0], declared[0].name
    if (
        block.simplex
        or {"component_from", "regime_to"} & {*block.dims}
        or not LABELS.keys() & block.dims
    ):
        raise ValueError(f"{name} cannot be shared: it has no one value for each regime.")
    if len(declared) > 1:
        raise ValueError(f"{name} cannot be shared: its meaning differs between these regimes.")
    if block.dims[-1].endswith("_lag") and not (block.entries == block.entries[:1]).all():
        raise ValueError(f"{name} cannot be shared while the lag orders differ.")


def _chosen(declared: Sequence[Block], choice: Any, shared: bool) -> ParameterArray:
    name, shape = declared[0].name, declared[0].shape
    if any(b.shape != shape for b in declared) or np.any(sum(b.entries for b in declared) > 1):
        raise ValueError(
            f"Two of this model's components both have a parameter {name}; rename one."
        )
    if shared:
        _require_shareable(declared)
    given = _entry_by_entry(replace(declared[0], shared=shared), choice)
    is_number = np.vectorize(lambda entry: isinstance(entry, float), [bool])(given)
    held = is_number & np.any([block.entries for block in declared], axis=0)
    constant, blocks = np.where(held, given, 0.0).astype(float), []
    if not np.isfinite(constant).all():
        raise ValueError(f"{name} must be finite.")
    for block in declared:
        values = constant[held & block.entries]
        on_edge = np.any(values == block.lower) and not block.attains_lower
        if on_edge or np.any(values < block.lower) or np.any(values >= block.upper):
            raise ValueError(
                f"{name} cannot be fixed outside its range, {block.lower:g} to {block.upper:g}."
            )
        for prior in dict.fromkeys(given[block.entries & ~held]):
            present = block.entries & (given == np.array(prior, object))
            blocks.append(_with_prior(replace(block, present=present, shared=shared), prior))
    if declared[0].simplex:
        blocks, held, constant = _probabilities(name, blocks, held, constant)
        _require_lasting(declared[0], blocks, constant)
    return ParameterArray(declared, blocks, held, constant, shared)


def _narrowed(array: ParameterArray, least: np.ndarray) -> ParameterArray:
    def own(block: Block) -> Block:
        lowest = np.where(block.entries, least, -np.inf)
        return replace(block, least=lowest.max(axis=0, keepdims=True) if block.shared else lowest)

    return replace(array, blocks=[own(block) for block in array.blocks])


def _tied(parameters: Parameters) -> dict[str, ParameterArray]:
    """Narrow the ranges of two parameters whose sum must not be negative, given the priors."""
    found = dict(parameters)
    for block in (b for p in parameters.values() for b in p.declared if b.plus):
        own, other, tied = parameters[block.name], parameters[str(block.plus)], block.entries
        most = own.bounds[1] + other.bounds[1]
        if np.any(tied & np.where(own.held & other.held, most < 0, most <= 0)):
            raise ValueError(
                f"{other.name} + {own.name} must not be negative, and their priors or fixed values "
                "leave no room for that."
            )
        for first, second in ((own, other), (other, own)):
            found[first.name] = _narrowed(first, np.where(tied, -second.bounds[1], -np.inf))
        if own.shared and not other.shared:  # as much weight on falls as on the regimes' rises
            rate = block.default.arguments["lam"] * int(tied.sum(axis=0).max())
            default, label = Prior("Exponential", lam=rate), f"mean({other.name}) + {{}}"
            blocks = [replace(one, default=default, label=label) for one in found[own.name].blocks]
            found[own.name] = replace(found[own.name], blocks=blocks)
    return found


def apply_choices(
    declared: Iterable[Block], choices: Mapping[str, Any], shared: Sequence[str]
) -> Parameters:
    """Return the parameters by name."""
    groups: dict[str, list[Block]] = {}
    for block in declared:
        groups.setdefault(block.name, []).append(block)
    return _tied({n: _chosen(own, choices.get(n), n in shared) for n, own in groups.items()})
