"""The parameters that covariates and a risk premium add to a model.

Default priors are on the effect of one standard deviation of a covariate. An intercept that a
covariate moves keeps its own default prior where the covariates are at their means. So neither the
units of a covariate nor its origin matter.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayes_msgarch.components.block import Block, coefficient_of
from bayes_msgarch.components.mean import mean_scale
from bayes_msgarch.components.priors import Prior
from bayes_msgarch.components.variance.law import VarianceLaw
from bayes_msgarch.data.covariates import Uses


def _coefficients(option: str, uses: Uses, axes: Mapping[str, int], sigma: float = 1.0) -> Block:
    names, prior = uses.columns[option], Prior("Normal", mu=0, sigma=sigma)
    return Block(
        coefficient_of(option), {**axes, option: len(names)}, prior, (-sigma / 5, sigma / 5),
        label="{} sd(x)", columns=names,
    )  # fmt: skip


def _moved(block: Block, option: str) -> Block:
    return replace(block, moved_by=option, label=f"{block.label} at mean(x)")


def of_mean(
    blocks: Sequence[Block], axes: Mapping[str, int], uses: Uses, in_mean: bool
) -> list[Block]:
    """Add `mean_coef` and `premium`, over `axes`, to a mean's blocks."""
    found = list(blocks)
    if "mean_x" in uses:
        found = [_moved(block, "mean_x") if block.centre else block for block in found]
        slopes = _coefficients("mean_x", uses, axes)
        found.append(replace(slopes, units=1, spread=mean_scale, label="{} sd(x) / sd(y)"))
    if in_mean:
        found.append(Block("premium", axes, Prior("Normal", mu=0, sigma=0.5)))
    return found


def of_variance(
    law: VarianceLaw, blocks: Sequence[Block], axes: Mapping[str, int], uses: Uses
) -> list[Block]:
    """Add `variance_coef`. It multiplies a positive constant, and is added to any other."""
    if "variance_x" not in uses:
        return list(blocks)
    constants = [block for block in blocks if block.role == "constant"]
    if not constants or any(b.lower not in (0, -np.inf) or b.upper < np.inf for b in constants):
        raise ValueError(
            f"variance_x moves the constant, so {type(law._own).__name__} needs a parameter "
            "with role='constant' that is positive or unbounded."
        )
    # What is added to log h builds up over the days that the law remembers.
    sigma = 1.0 if constants[0].lower == 0 else 0.25
    moved = [_moved(block, "variance_x") if block in constants else block for block in blocks]
    return [*moved, _coefficients("variance_x", uses, axes, sigma)]


def of_switching(blocks: Sequence[Block], uses: Uses) -> list[Block]:
    """Add `transition_coef` after `transition`, which is the last of all the blocks."""
    if "transition_x" not in uses:
        return list(blocks)
    *others, chain = blocks
    if chain.name != "transition" or chain.shape[0] < 2:
        raise ValueError("transition_x needs a Markov chain with at least two regimes.")
    moves = ~np.eye(chain.shape[0], dtype=bool)[..., None]
    slopes = replace(_coefficients("transition_x", uses, chain.axes), present=moves)
    return [*others, _moved(chain, "transition_x"), slopes]
