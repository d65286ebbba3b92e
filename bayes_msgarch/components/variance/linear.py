"""ARCH, GARCH, GJR and TGARCH of any order: the laws whose moments have closed forms."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.components.block import Block
from bayes_msgarch.components.priors import Prior
from bayes_msgarch.components.variance.law import VarianceLaw


def omega(axes: Mapping[str, int], persistent: bool = True, units: int = 2) -> Block:
    """The variance's constant, which is a small part of it where `beta` carries the rest."""
    return Block(
        "omega", axes, Prior("LogNormal", mu=-3 if persistent else -1, sigma=2),
        typical=(0.005, 0.3) if persistent else (0.1, 1.5), lower=0, units=units, role="constant",
        label="{} / " + ("var(y)" if units == 2 else "sd(y)"), pooling=0.3,
        attains_lower=persistent,
    )  # fmt: skip


def alpha(axes: Mapping[str, int], persistent: bool = True) -> Block:
    """The weight of past shocks."""
    lags = axes.get("arch_lag", 1)
    return Block(
        "alpha", axes, Prior("Exponential", lam=(5 if persistent else 2) * lags), lower=0,
        typical=(0.02 / lags, (0.15 if persistent else 0.5) / lags), role="shock", pooling=0.2,
        attains_lower=True,
    )  # fmt: skip


def gamma(axes: Mapping[str, int]) -> Block:
    """The further weight of falls. Their whole weight, alpha + gamma, has the prior of alpha."""
    return replace(alpha(axes), name="gamma", lower=-math.inf, plus="alpha", label="alpha + {}")


def beta(axes: Mapping[str, int]) -> Block:
    """The weight of past variances."""
    lags = axes.get("garch_lag", 1)
    return Block(
        "beta", axes, Prior("Normal", mu=0.8 / lags, sigma=0.5), lower=0, role="memory",
        typical=(0.55 / lags, 0.96 / lags), pooling=0.2, attains_lower=True,
    )  # fmt: skip


def _by_lag(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


@dataclass(frozen=True)
class LinearLaw(VarianceLaw):
    """x_t = omega + sum_j (alpha_j + gamma_j 1[e < 0]) |e_(t-j)|^power + sum_j beta_j x_(t-j).

    x is h^(power / 2). With `lag_axes` the coefficients have a dimension for the lag. With
    `cross`, beta_j weighs component j's latest x. `orders` gives each emission fewer ARCH lags.
    """

    arch_lags: int = 1
    garch_lags: int = 1
    asymmetric: bool = False
    power: int = 2
    lag_axes: bool = False
    cross: bool = False
    orders: tuple[int, ...] = ()

    @property
    def lags(self) -> tuple[int, int]:  # type: ignore[override]
        return self.arch_lags, self.garch_lags

    @property
    def _coupled(self) -> bool:  # type: ignore[override]
        return self.cross

    @property
    def equation(self) -> str:  # type: ignore[override]
        lag, index, each = ("j", "k, j", "sum_j ") if self.lag_axes else ("1", "k", "")
        e, h = f"e_(t-{lag})", f"h_(t-{lag})[k]"
        x, size = ("{}", f"{e}^2") if self.power == 2 else ("sqrt({})", f"|{e}|")
        weight = f"alpha[{index}]"
        if self.asymmetric:
            weight = f"({weight} + gamma[{index}] 1[{e} < 0])"
        terms = [f" + {each}{weight} {size}", f" + {each}beta[{index}] {x.format(h)}"]
        return f"{x.format('h_t[k]')} = omega[k]" + "".join(terms[: np.count_nonzero(self.lags)])

    @property
    def _state_text(self) -> tuple[str, str]:  # type: ignore[override]
        return ("h_t[k]", "^2") if self.power == 2 else ("sqrt(h_t[k])", "")

    def step(self, p: Any, e: Any, h: Any) -> Any:
        total = p.omega
        for j, shock in enumerate(_by_lag(e)[: self.arch_lags]):
            weight = _by_lag(p.alpha)[j]
            if self.asymmetric:
                # gamma 1[e < 0], as the equation is written; a symbolic shock allows no `if`.
                weight = weight + _by_lag(p.gamma)[j] * (shock < 0)
            total = total + weight * self._power_of(p, shock)
        for j, state in enumerate(_by_lag(h)[: self.garch_lags]):
            total = total + _by_lag(p.beta)[j] * state
        return total

    def to_state(self, p: Any, h: Any) -> Any:
        return h if self.power == 2 else h**0.5

    def to_variance(self, p: Any, state: Any) -> Any:
        return state if self.power == 2 else state**2

    def _power_of(self, p: Any, size: Any) -> Any:
        return size**2 if self.power == 2 else abs(size)

    def _blocks(self, axes: Mapping[str, int], order: int | None) -> list[Block]:
        shocks = {**axes, "arch_lag": self.arch_lags} if self.lag_axes else axes
        found = [omega(axes, self.garch_lags > 0, self.power)]
        found += [alpha(shocks, self.garch_lags > 0)] if self.arch_lags else []
        if self.orders and self.arch_lags and axes:
            present = np.arange(self.arch_lags) < np.reshape(self.orders, (-1, 1, 1))
            found[-1] = replace(found[-1], present=present)
        found += [gamma(shocks)] if self.asymmetric else []
        if self.cross:
            own, block = np.eye(self.garch_lags, dtype=bool), beta(axes)
            typical = tuple(end * np.where(own, 1, 0.02) for end in block.start_range)
            prior = Prior("Normal", mu=np.where(own, 0.8, 0.0), sigma=np.where(own, 0.5, 0.1))
            axes = {**axes, "component_from": self.garch_lags}
            found.append(replace(block, axes=axes, default=prior, typical=typical))
        elif self.garch_lags:
            found.append(beta({**axes, "garch_lag": self.garch_lags} if self.lag_axes else axes))
        return found

    def _closed_form(self) -> "LinearLaw":
        return self

    def _linear_coefficients(self, values: Mapping[str, Array], side: str) -> Mapping[str, Array]:
        return values
