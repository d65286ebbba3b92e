"""Griddy-Gibbs, and forward filtering with backward sampling, as PyMC step methods."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_value_vars_from_user_vars
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors

from bayes_msgarch import checks
from bayes_msgarch.compiler.arrays import Array
from bayes_msgarch.components.block import Units
from bayes_msgarch.filters import filter_of
from bayes_msgarch.inference.mcmc.dirichlet import draw_probabilities
from bayes_msgarch.inference.mcmc.griddy import NODES, Griddy
from bayes_msgarch.inference.pymc.model import COORDINATES, HiddenPath
from bayes_msgarch.spec.dynamics import Dynamics
from bayes_msgarch.spec.parameters import unflatten

type Point = dict[str, np.ndarray]


def without_checks(density: Array) -> Array:
    """Return a log density that is -inf where a parameter check fails, in place of raising."""
    rewrite = in2out(local_check_parameter_to_ninf_switch)
    return rewrite_graph(density, include=(), custom_rewrite=rewrite)


class GriddyGibbs(BlockedStep):
    """Griddy-Gibbs for continuous variables of any PyMC model, one scalar at a time.

    Each scalar's conditional is evaluated on a grid, in one compiled call, and sampled by
    inversion. A Metropolis step then removes the grid's bias. The grid is a window laid at random
    over the current value, on PyMC's unconstrained scale, and its width is tuned. Where the log
    density is minus infinity, as beyond a stationarity constraint, the chain never goes.

    Parameters
    ----------
    vars : list of variables, optional
        Of any shape. By default, all the continuous ones.
    nodes : int
        The number of grid points.
    rotate : bool
        While tuning, turn the directions of the updates so that they are nearly uncorrelated.
        False keeps to the coordinate axes, as in the textbook sampler.
    model : pymc.Model, optional

    Notes
    -----
    The sampler statistics are `grid_acceptance`, the share of proposals accepted, and
    `grid_width`, the windows' mean width.

    Examples
    --------
    >>> with pm.Model():
    ...     pm.Gamma("scale", 3, 1)
    ...     idata = pm.sample(200, tune=100, chains=1, step=bm.GriddyGibbs())
    """

    name = "griddy_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "grid_acceptance": (float, []),
        "grid_width": (float, []),
    }

    def __init__(
        self,
        vars: Any = None,
        *,
        nodes: int = NODES,
        rotate: bool = True,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        rng: checks.Seed = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        self.vars = get_value_vars_from_user_vars(
            model.continuous_value_vars if vars is None else vars, model
        )
        for variable in self.vars:
            if variable not in model.continuous_value_vars:
                raise ValueError(f"GriddyGibbs needs continuous variables, and {variable} is not.")
        point = initial_point or model.initial_point()
        self._shapes = {variable.name: np.shape(point[variable.name]) for variable in self.vars}
        self._edges = np.cumsum([0, *(int(np.prod(shape)) for shape in self._shapes.values())])
        self._nodes, self._rotate = checks.count("nodes", nodes, least=4), rotate
        others = [variable for variable in model.value_vars if variable not in self.vars]
        self._others = [variable.name for variable in others]

        # PyMC's own rewrite of failed parameter checks would not reach inside the scan.
        density = without_checks(model.logp())

        def at(row: Array) -> Array:
            values = zip(self.vars, self._cut(row).values(), strict=True)
            return graph_replace(
                density, {v: v.type.filter_variable(x.astype(v.dtype)) for v, x in values}
            )

        grid = pt.dmatrix("grid")
        heights = pytensor.scan(at, sequences=[grid], return_updates=False)
        heights = pt.switch(pt.isnan(heights), -np.inf, heights).astype("float64")
        self._function = pm.compile(
            [grid, *others], heights, on_unused_input="ignore", **(compile_kwargs or {})
        )
        self.setup_chain(np.random.default_rng(rng), 0, 0)

    def _cut(self, flat: Array) -> dict[str, Array]:
        pieces = zip(self._shapes.items(), self._edges, self._edges[1:], strict=False)
        return {name: flat[first:last].reshape(shape) for (name, shape), first, last in pieces}

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Start a chain with fresh grids."""
        super().setup_chain(rng, tune, draws)
        self.tune = True
        turn_until = 3 * tune // 4 if self._rotate else 0
        self._griddy = Griddy(np.eye(self._edges[-1]), self._nodes, turn_until)

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        """Update every scalar once."""
        others = [point[name] for name in self._others]
        x = np.concatenate([np.ravel(point[name]) for name in self._shapes], dtype=float)
        x, _, accepted = self._griddy.sweep(
            lambda grid: self._function(grid, *others), x, self.rng, self.tune
        )
        moved = {name: value.astype(point[name].dtype) for name, value in self._cut(x).items()}
        width = float(np.linalg.norm(self._griddy.windows, axis=1).mean())
        return point | moved, [{"grid_acceptance": accepted, "grid_width": width}]


class FFBS(BlockedStep):
    """Draws a whole hidden path by forward filtering and backward sampling.

    It serves the state variable of ``to_pymc(y, states=True)`` or ``observe(..., states=True)``.
    Where the variance depends on the regime path, blocks are proposed so and then accepted or not
    by the exact likelihood. In a model from `to_pymc` it goes on to draw the transition matrix and
    mixture weights from their Dirichlet conditionals, corrected for the first regime's stationary
    probability and for the stationarity constraint. If you add a term that depends on the
    parameters, those are no longer their conditionals, and are left to the other step method. No
    added term may depend on the path.

    Parameters
    ----------
    vars : list of one variable, optional
        By default, the model's only state variable.
    model : pymc.Model, optional

    Notes
    -----
    The sampler statistics are `path_acceptance`, `dirichlet_acceptance`, and `path_changes`, the
    number of steps whose state changed.

    Examples
    --------
    >>> with model.to_pymc(y[-250:], states=True):
    ...     idata = pm.sample(100, tune=100, chains=1, step=[bm.FFBS(), bm.GriddyGibbs()])
    """

    name = "ffbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "path_acceptance": (float, []),
        "dirichlet_acceptance": (float, []),
        "path_changes": (int, []),
    }

    def __init__(
        self,
        vars: Any = None,
        *,
        model: pm.Model | None = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        rng: checks.Seed = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        paths = {
            model.rvs_to_values[rv]: rv.tag.hidden_path
            for rv in model.free_RVs
            if hasattr(rv.tag, "hidden_path")
        }
        self.vars = list(paths) if vars is None else get_value_vars_from_user_vars(vars, model)
        if len(self.vars) != 1 or self.vars[0] not in paths:
            raise ValueError(
                "FFBS needs one state variable, from to_pymc(y, states=True) or "
                "observe(..., states=True); give each such variable an FFBS of its own."
            )
        terms = [set(ancestors([term])) for term in model.logp(sum=False)]
        if sum(self.vars[0] in term for term in terms) > 2:  # its own, and the series'
            raise ValueError(
                f"FFBS draws {self.vars[0]} given the series alone, but another variable or "
                "potential in this model depends on it; remove that, or use pm.Metropolis."
            )
        self._hidden: HiddenPath = paths[self.vars[0]]
        if self._hidden.transform is not None:
            x = model.rvs_to_values[model[COORDINATES]]
            if sum(x in term for term in terms) > 3:  # those two, and the prior
                self._hidden = self._hidden._replace(transform=None)
        (flat,) = model.replace_rvs_by_values([self._hidden.parameters])
        self._names = [variable.name for variable in model.value_vars]
        self._function = pm.compile(
            model.value_vars, flat, on_unused_input="ignore", **(compile_kwargs or {})
        )
        self.rng = np.random.default_rng(rng)

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        """Draw the path, and then the probabilities."""
        spec, data, _, transform = self._hidden
        flat = self._function(*(point[name] for name in self._names))
        values = unflatten(spec.parameters(len(data.seasons.labels)), flat)
        dynamics, name = Dynamics(spec, values), self.vars[0].name
        path, path_share = filter_of(spec).draw_path(dynamics, data.inputs, point[name], self.rng)
        moved, share = {name: path}, np.nan
        if transform is not None:
            units, x = Units.of(data), point[COORDINATES]
            moved[COORDINATES], share = draw_probabilities(
                transform, units, x, values, path, self.rng
            )
        changes = int(np.sum(path != point[name]))
        statistics = {
            "path_acceptance": path_share,
            "dirichlet_acceptance": share,
            "path_changes": changes,
        }
        return point | moved, [statistics]
