"""Several candidate models, which `select` fits, ranks and weighs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from bayes_msgarch import checks
from bayes_msgarch.data.covariates import OPTIONS, Uses
from bayes_msgarch.families.model import Model
from bayes_msgarch.families.msgarch import MSGARCH
from bayes_msgarch.spec.options import FrozenMapping

type Candidates = Mapping[str, Model] | Sequence[Model]


def _defaults() -> dict[str, Model]:
    """Chosen by benchmarks/forecasts/candidates.py.

    The second differs from the switching ones by its one regime alone, so switching is judged
    fairly. Two regimes with a slow component would take several times as long as any of these.
    """
    skewed = partial(MSGARCH, variance="tgarch", innovations="skewt")
    return {
        "TGARCH, t": MSGARCH(1, "tgarch", innovations="t"),
        "TGARCH, skewed t": skewed(1),
        "2 regimes, same tails": skewed(2, shared=("nu", "skew")),
        "2 regimes, own tails": skewed(2),
        "TGARCH, t, slow": MSGARCH(1, "tgarch", innovations="t", slow=True),
        "TGARCH, skewed t, slow": skewed(1, slow=True),
    }


def _named(candidates: checks.Unchecked, measure: str | None) -> dict[str, Model]:
    listed = isinstance(candidates, Sequence)
    models = list(candidates.values()) if isinstance(candidates, Mapping) else candidates
    if not isinstance(models, Sequence) or not all(isinstance(one, Model) for one in models):
        raise TypeError(
            "candidates must be a list of models, or map names to models, as in "
            "{'plain': bm.MSGARCH(1), 'switching': bm.MSGARCH(2)}."
        )
    if measure is not None:
        models = [replace(one, measure=measure) for one in models]
    if not models or len(set(models)) < len(models):
        raise ValueError("candidates must have at least one model, and no model twice.")
    names = [one._spec.call for one in models] if listed else list(candidates)
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError("Each candidate needs a name of its own, as text; pass a mapping.")
    return dict(zip(names, models, strict=True))


class Pool:
    """Candidate models that stand in for one: `backtest` selects among them anew in each window.

    Parameters
    ----------
    candidates : mapping of str to Model, or sequence of Model, optional
        By default, those of `select`. Any that read covariates must have the same `x_lag`.
    measure : str, optional
        Give every candidate this measure; see `Model`.

    Attributes
    ----------
    candidates : mapping of str to Model
        Those that were given without a name are named by their call.

    Examples
    --------
    >>> bm.backtest(bm.Pool(), y, test=250, refit=250)
    """

    def __init__(self, candidates: Candidates | None = None, *, measure: str | None = None) -> None:
        given = _defaults() if candidates is None else candidates
        self.candidates = FrozenMapping(_named(given, measure))
        uses = [model._uses for model in self.candidates.values() if model._uses.exogenous]
        if len(lags := {one.lag for one in uses}) > 1:
            raise ValueError(f"The candidates differ in x_lag: {checks.listing(sorted(lags))}.")
        columns = {o: [name for one in uses for name in one.columns.get(o, ())] for o in OPTIONS}
        measures = (name for one in self.candidates.values() for name in one._uses.measures)
        exogenous = Uses.of(columns | {"x_lag": max(lags, default=0)})
        self._uses = replace(exogenous, measures=tuple(dict.fromkeys(measures)))

    def _require_suited(self, levels: bool) -> None:
        """Refuse the default candidates for a series of levels."""
        if levels and self == Pool(measure=next(iter(self._uses.measures), None)):
            raise ValueError(
                "The default candidates have no autoregression, so they suit returns and not "
                "levels; give your own, such as DMSAR or MPARARCH with different lags."
            )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pool) and self.candidates == other.candidates

    def __hash__(self) -> int:
        return hash(frozenset(self.candidates.items()))

    def __repr__(self) -> str:
        lines = (f"    {name!r}: {one._spec.call}," for name, one in self.candidates.items())
        return "\n".join(["Pool({", *lines, "})"])


def candidates_of(model: Model | Pool) -> Mapping[str, Model]:
    """Return a pool's models by name, or one model with no name."""
    return model.candidates if isinstance(model, Pool) else {"": model}
