"""The model of several assets."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from bayes_msgarch import checks
from bayes_msgarch.compiler.op import ENGINES, Engine
from bayes_msgarch.copula import parameters
from bayes_msgarch.copula.scores import Scores
from bayes_msgarch.copula.target import pymc_model
from bayes_msgarch.data.alignment import CovariatesLike, is_by_member, of_member
from bayes_msgarch.errors import ConvergenceWarning, DataWarning, concerning, naming, warn
from bayes_msgarch.families.model import Model
from bayes_msgarch.families.msgarch import MSGARCH
from bayes_msgarch.families.pool import Pool
from bayes_msgarch.inference.options import Optimising, Sampling
from bayes_msgarch.inference.provenance import Provenance, Sampled
from bayes_msgarch.portfolio import description
from bayes_msgarch.portfolio.fit import JointFit
from bayes_msgarch.portfolio.parts import Margins, scores_on
from bayes_msgarch.portfolio.stages import Models, Stages, parts_of
from bayes_msgarch.portfolio.storage import MarginModels
from bayes_msgarch.portfolio.table import FrameLike, Table
from bayes_msgarch.spec.options import FrozenMapping
from bayes_msgarch.workflows import jobs

if TYPE_CHECKING:
    import pymc as pm

DEFAULT_MARGIN = MSGARCH(1, "tgarch", innovations="skewt")


def _named(margin: Model | Pool) -> str:
    if isinstance(margin, Model):
        return margin._spec.call
    return "Pool()" if margin == Pool() else f"Pool({list(margin.candidates)})"


def margin_notes(margins: Margins) -> list[str]:
    """Return the doubts of each asset's data that its fits left."""
    return [
        f"{name}: {note}"
        for name, fit in margins.items()
        for note in dict.fromkeys(n for _, one in fit._members for n in one.provenance.notes or ())
    ]


@dataclass(frozen=True, init=False, repr=False)
class MSDCC:
    r"""Several assets' own models, joined by a t copula whose correlations switch.

    With u_t the assets' one-step PITs and g_t = Phi^-1(u_t),

    .. math::

        Q_t = (1 - \alpha - \beta) S + \alpha g_{t-1} g_{t-1}' + \beta Q_{t-1}, \qquad
        R_t[k] = \operatorname{corr}\Big(Q_t + f_k \frac{Q_t w w' Q_t}{w' Q_t w}\Big).

    S is the correlation of g over the fitted days, and w its leading eigenvector. In regime k of a
    Markov chain, u_t follows the Student-t copula with R_t[k] and nu[k]. The parameters are
    `dcc_alpha`, `dcc_beta`, and by regime `factor` (f_k > -1), `nu` and `transition`. Regimes are
    numbered by `factor`, so the last is the one in which the assets move together most.

    Parameters
    ----------
    margins : Model, Pool, or mapping of asset to either, optional
        By default, one-regime TGARCH with skewed t innovations.
    regimes : int
        With one there is no `factor`, and this is the DCC t copula.

    Examples
    --------
    >>> joint = bm.MSDCC().fit(bm.read_panel("portfolio.csv"), random_seed=1)
    >>> joint.forecast(10).risk(positions={"AAA": 1e6, "BBB": -5e5})
    """

    margins: MarginModels
    regimes: int

    def __init__(self, margins: MarginModels | None = None, regimes: int = 2) -> None:
        given: Any = DEFAULT_MARGIN if margins is None else margins
        by_asset = isinstance(given, Mapping)
        for one in given.values() if by_asset else [given]:
            if not isinstance(one, Model | Pool):
                raise TypeError(
                    "margins must be a model, a Pool, or map each asset to one, as in "
                    f"{{'AAA': bm.MSGARCH(1)}}; it has the type {type(one).__name__}."
                    + (f" For that many regimes, pass regimes={one}." if type(one) is int else "")
                )
        object.__setattr__(self, "margins", FrozenMapping(given) if by_asset else given)
        object.__setattr__(self, "regimes", checks.count("regimes", regimes))

    def __repr__(self) -> str:
        if isinstance(self.margins, Mapping):
            each = ", ".join(f"{name!r}: {_named(one)}" for name, one in self.margins.items())
            return f"MSDCC(margins={{{each}}}, regimes={self.regimes})"
        return f"MSDCC(margins={_named(self.margins)}, regimes={self.regimes})"

    def _models(self, table: Table, x: CovariatesLike) -> Models:
        """Return each asset's model, if `x` suits them."""
        given, assets = self.margins, list(table.columns)
        models = dict(given) if isinstance(given, Mapping) else dict.fromkeys(assets, given)
        if lacking := [name for name in assets if name not in models]:
            raise ValueError(f"margins has no model for {checks.listing(lacking)}.")
        own: dict[Hashable, Model | Pool] = {name: models[name] for name in assets}
        if x is not None and not any(one._uses for one in own.values()):
            raise ValueError("No margin names a covariate or a measure, so leave x out.")
        measures = [name for one in own.values() for name in one._uses.measures]
        if x is not None and len(set(measures)) < len(measures) and not is_by_member(x):
            raise ValueError(
                "Each asset needs a measure of its own, so x must map the assets to tables."
            )
        return own

    def _run(self, frame: FrameLike, x: CovariatesLike, stages: Stages) -> JointFit:
        table = Table.of(frame)
        parts = stages.run(self._models(table, x), self.regimes, table, x)
        for note in table.doubts() + margin_notes(parts.margins):
            warn(note, DataWarning)
        for note in description.failures(parts):
            warn(note, ConvergenceWarning)
        for note in description.constraint_notes(parts):
            warn(note, UserWarning)
        return JointFit(self, parts)

    def fit(
        self,
        frame: FrameLike,
        *,
        sampler: Literal["nuts", "nutpie", "pymc"] = "nuts",
        x: CovariatesLike = None,
        executor: Any = None,
        out: str | os.PathLike[str] | None = None,
        cores: int | None = None,
        random_seed: checks.Seed = None,
        progressbar: bool = True,
        allow_levels: bool = False,
        draws: int = 1000,
        tune: int | None = None,
        chains: int = 4,
        target_accept: float | None = None,
        max_thinning: int = 16,
        engine: Engine = "kernel",
        max_treedepth: int | None = None,
        max_seconds: float | None = None,
    ) -> JointFit:
        """Sample each margin's posterior, and then the copula's, given the margins' PITs.

        Parameters
        ----------
        frame : pandas.DataFrame or mapping of asset to series
            (time, asset) returns, of at most 200 assets. NaN marks a day on which an asset has no
            price, and its next return is taken to run from its last one, as in `read_panel`.
        sampler : {"nuts", "nutpie", "pymc"}
        x : pandas.DataFrame or mapping of asset to DataFrame, optional
            The covariates of all the margins, or the covariates and measure of each.
        executor, out, cores, random_seed, progressbar, allow_levels
            As in `fit_many`, for the margins. The copula is sampled here.
        draws, tune, chains, target_accept, max_thinning, engine, max_treedepth, max_seconds
            As in `Model.fit`, for each margin and for the copula.

        Returns
        -------
        JointFit

        Warns
        -----
        DataWarning
            If some days cannot be joined, or there are under ten for each asset.
        ConvergenceWarning
            If a margin or the copula fails the checks.

        Examples
        --------
        >>> joint = bm.MSDCC().fit(bm.read_panel("portfolio.csv"), random_seed=1)
        >>> print(joint)
        """
        how = Sampling(
            sampler, draws, tune, chains, target_accept, max_thinning, engine, max_treedepth,
            max_seconds,
        )  # fmt: skip
        seed = jobs.root_seed(random_seed)
        return self._run(
            frame, x, Stages(how, seed, cores, allow_levels, progressbar, executor, out)
        )

    def estimate(
        self,
        frame: FrameLike,
        method: Literal["ml"] = "ml",
        *,
        x: CovariatesLike = None,
        executor: Any = None,
        out: str | os.PathLike[str] | None = None,
        cores: int | None = None,
        random_seed: checks.Seed = 0,
        progressbar: bool = True,
        allow_levels: bool = False,
        starts: int = 20,
        max_seconds: float | None = None,
    ) -> JointFit:
        """Estimate each margin by maximum likelihood, and then the copula.

        The copula's standard errors take the margins and S as known.

        Parameters
        ----------
        frame, x, executor, out, cores, random_seed, progressbar, allow_levels
            As in `fit`.
        method : {"ml"}
        starts, max_seconds
            As in `Model.estimate`. The copula has at most four starts.

        Returns
        -------
        JointFit

        Examples
        --------
        >>> bm.MSDCC().estimate(bm.read_panel("portfolio.csv")).summary()
        """
        how, seed = Optimising(method, starts, max_seconds), jobs.root_seed(random_seed)
        return self._run(
            frame, x, Stages(how, seed, cores, allow_levels, progressbar, executor, out)
        )

    def fix(
        self, frame: FrameLike, params: Mapping[str, Any], *, x: CovariatesLike = None
    ) -> JointFit:
        """Pair given parameters with a table. S and w come from the table.

        Parameters
        ----------
        frame, x
            As in `fit`.
        params : mapping
            The copula's parameters and, under "margins", each asset's as `Model.fix` takes them.

        Returns
        -------
        JointFit

        Examples
        --------
        >>> bm.MSDCC().fix(joint.y, joint.params | {"dcc_alpha": 0.0})
        """
        table, given = Table.of(frame), dict(params)
        own, margins = given.pop("margins", {}), {}
        values = parameters.checked(self.regimes, given)
        table.require_enough()
        for name, model in self._models(table, x).items():
            if isinstance(model, Pool):
                raise ValueError(f"The margin of {name!r} is a pool, which cannot be fixed.")
            if name not in own:
                raise ValueError(f"params['margins'] has no parameters for {name!r}.")
            with naming(f"For {name!r}"), concerning(name):
                read = model._uses.if_read(of_member(x, name))
                margins[name] = model.fix(table.columns[name], own[name], x=read)
        for note in table.what_is_dropped():
            warn(note, DataWarning)
        sampled = Sampled({n: v[None, None] for n, v in values.items()}, {}, Provenance("fixed"))
        scores = Scores.of(scores_on(margins, table.days))
        return JointFit(self, parts_of(margins, scores, sampled))

    def to_pymc(
        self, frame: FrameLike | JointFit, *, engine: Engine = "kernel", x: CovariatesLike = None
    ) -> "pm.Model":
        """Return the copula's posterior as a PyMC model, given the margins' PITs.

        Parameters
        ----------
        frame : pandas.DataFrame, mapping of asset to series, or JointFit
            A fit lends its margins. For a table they are first estimated by maximum likelihood.
        engine : {"kernel", "scan"}
            As in `Model.to_pymc`.
        x : optional
            As in `fit`.

        Returns
        -------
        pymc.Model
            Its one free variable is `unconstrained`. Each chain finds its own order of the regimes.

        Examples
        --------
        >>> with bm.MSDCC().to_pymc(joint):
        ...     idata = pm.sample(200, tune=200, random_seed=1)
        """
        checks.choice("engine", engine, ENGINES)
        if isinstance(frame, JointFit):
            return pymc_model(self.regimes, frame._parts.scores, engine)
        table, stages = Table.of(frame), Stages(Optimising(), jobs.root_seed(0))
        stages.require_suited(models := self._models(table, x))
        table.require_enough()
        scores = Scores.of(scores_on(stages.margins(models, table, x), table.days))
        return pymc_model(self.regimes, scores, engine)
