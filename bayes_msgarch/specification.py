"""What every model is before it meets data: options, parameters, and a map to `Dynamics`."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayes_msgarch import checks, limits
from bayes_msgarch.arrays import Array, static_shape
from bayes_msgarch.dates import CALENDARS, checked_period
from bayes_msgarch.dynamics import Dynamics, Form
from bayes_msgarch.innovations import TAILS
from bayes_msgarch.parameters import Parameter, tie
from bayes_msgarch.priors import Prior, frozen

type Params = Mapping[str, Any] | xr.Dataset

ORDERS = {"covariance": 2, "fourth": 4, None: None}


class _Priors(Mapping[str, Any]):
    """A mapping that cannot be changed, and can be pickled."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = dict(items)

    def __getitem__(self, name: str) -> Any:
        return self._items[name]

    def __iter__(self) -> Any:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


@dataclass(frozen=True, eq=False, repr=False)
class Specification:
    """The options that all families share, and the hooks by which a family describes itself.

    A family adds its own options as fields and defines `_check`, `_declare`, `_coefficients` and
    `_equations`.
    """

    _: KW_ONLY
    innovations: str = "normal"
    mean: str = "constant"
    shared: Sequence[str] = ()
    priors: Mapping[str, Any] = field(default_factory=dict)
    stationarity: str | None = "covariance"

    _MEANS: ClassVar[tuple[str, ...]] = ("constant", "zero")
    _LAWS: ClassVar[tuple[str, ...]] = tuple(TAILS)
    _IN_LEVELS: ClassVar[bool] = False  # whether the Lyapunov exponent is y's, not the variance's

    def _check(self) -> None:
        """Check the family's own options."""
        raise NotImplementedError

    def _declare(self, seasons: int) -> list[Parameter]:
        """List the parameters with their default priors. One with no lags is left out."""
        raise NotImplementedError

    def _coefficients(self, values: Mapping[str, Array]) -> dict[str, Any]:
        """Arrange parameters, symbolic or with any leading axes, as fields of `Dynamics`."""
        raise NotImplementedError

    def _equations(self) -> list[str]:
        """Write the model out."""
        raise NotImplementedError

    def __post_init__(self) -> None:
        checks.choice("innovations", self.innovations, self._LAWS)
        checks.choice("mean", self.mean, self._MEANS)
        checks.choice("stationarity", self.stationarity, ORDERS)
        self._set("shared", (self.shared,) if isinstance(self.shared, str) else tuple(self.shared))
        if not isinstance(self.priors, Mapping | None):
            raise TypeError(f"priors must map parameter names to priors, not be {self.priors!r}.")
        choices = {
            name: value if isinstance(value, Prior) else frozen(value, f"A Prior aside, {name}")
            for name, value in (self.priors or {}).items()
        }
        self._set("priors", _Priors(dict(sorted(choices.items()))))
        self._check()
        form = self._form(self._seasons_before_data)
        remedy = f"lower {state_options(form)}"
        limits.require(
            "The number of hidden states", form.state_count, limits.HIDDEN_STATES, remedy
        )
        if self._order == 4 and form.skewed and form.means > 1 and not form.realised_residuals:
            raise ValueError(
                "With skewed innovations this model's fourth moment has no closed form; use "
                "symmetric ones, or stationarity='covariance'."
            )

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _count(self, name: str, least: int = 1) -> None:
        self._set(name, checks.count(name, getattr(self, name), least))

    def _check_period(self) -> None:
        self._set("period", checked_period(self._period))

    @property
    def _period(self) -> int | str:
        return getattr(self, "period", 1)

    @property
    def _order(self) -> int | None:
        """The order of the moment that the prior keeps finite."""
        return ORDERS[self.stationarity]

    @property
    def _seasons_before_data(self) -> int:
        return self._period if isinstance(self._period, int) else self._seasons_in_priors()

    def _seasons_in_priors(self) -> int:
        """A calendar's seasons wait for the data; until then, go by the priors' arrays."""
        found = 1
        for parameter in self._declare(1):
            choice = self.priors.get(parameter.name)
            if choice is not None and "season" in parameter.dims:
                axis = parameter.dims.index("season") - len(parameter.dims)
                for array in choice.arguments.values() if isinstance(choice, Prior) else [choice]:
                    found = max(found, np.shape(array)[axis] if np.ndim(array) >= -axis else 1)
        return found

    @cached_property
    def _declared(self) -> dict[int, dict[str, Parameter]]:
        return {}

    def _parameters(self, seasons: int) -> dict[str, Parameter]:
        """The parameters by name, with the user's choices applied."""
        if seasons not in self._declared:
            declared = {p.name: p for p in self._declare(seasons) if 0 not in p.shape}
            for option, names in (("priors", self.priors), ("shared", self.shared)):
                for name in names:
                    checks.choice(f"Each name in {option}", name, declared)
            chosen = {
                name: parameter.with_choice(self.priors.get(name), name in self.shared)
                for name, parameter in declared.items()
            }
            self._declared[seasons] = tie(chosen)
        return self._declared[seasons]

    def _dynamics(self, values: Mapping[str, Array]) -> Dynamics:
        """Map parameters to the general model, with zeros for what the family leaves out."""
        given = self._coefficients(values)
        *batch, lines, seasons = static_shape(given["omega"])
        if "weights" in values:
            given["transition"] = values["weights"][..., None, :] * np.ones((lines, 1))
        else:
            given["transition"] = values["transition"]
        if "intercept" not in given:
            mu = values["mu"] if "mu" in values else np.zeros(batch)
            given["intercept"] = mu[..., None, None]
        given.setdefault("ar", np.zeros((*static_shape(given["intercept"]), 0)))
        for name in ("alpha", "gamma", "beta"):
            given.setdefault(name, np.zeros((*batch, lines, seasons, 0)))
        nu = values["nu"] if "nu" in values else np.ones((*batch, lines))
        return Dynamics(**given, nu=nu, skew=values.get("skew"), innovations=self.innovations)

    def _form(self, seasons: int) -> Form:
        zeros = {name: np.zeros(p.shape) for name, p in self._parameters(seasons).items()}
        return self._dynamics(zeros).form

    def _options(self) -> dict[str, Any]:
        """The class's name and arguments, as JSON and TOML can hold them."""
        options = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        options["priors"] = {
            name: {"distribution": p.distribution, **p.arguments} if isinstance(p, Prior) else p
            for name, p in self.priors.items()
        }
        kind = type(self)
        name = kind.__name__ if self._built_in else f"{kind.__module__}.{kind.__qualname__}"
        return {"model": name, **options}

    @property
    def _built_in(self) -> bool:
        return type(self).__module__.startswith("bayes_msgarch.")

    @cached_property
    def _identity(self) -> str:
        return json.dumps(self._options(), sort_keys=True)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._identity == other._identity

    def __getstate__(self) -> dict[str, Any]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def _call(self) -> str:
        """The call that builds this model: the family's options, and the others if changed."""
        common: dict[str, Any] = {entry.name: entry.default for entry in fields(Specification)}
        common["priors"] = {}
        own = [entry.name for entry in fields(self) if entry.name not in common]
        changed = [name for name, default in common.items() if getattr(self, name) != default]
        shown = [name for name in own if getattr(self, name) is not None] + changed
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in shown)})"

    def __repr__(self) -> str:
        seasons = self._seasons_before_data
        if isinstance(self._period, str) and seasons == 1:
            seasons = len(CALENDARS[self._period])
        parameters = self._parameters(seasons).values()
        priors = [p.describe() for p in parameters if p.size or p.name in self.priors]
        if self._order:
            priors.append(f"jointly cut to spectral_radius(order={self._order}) < 1")
        law = f"z_t ~ {self.innovations}, with mean 0 and variance 1"
        lines = [self._call, *(f"  {line}" for line in (*self._equations(), law))]
        lines += ["Priors, each cut to its parameter's range", *(f"  {line}" for line in priors)]
        return "\n".join(lines)


def state_options(form: Form) -> str:
    """Name the options that set the number of hidden states."""
    if form.collapsed:
        return "depth or regimes"
    return "arch_lags or regimes" if form.older > 1 else "regimes or components"
