"""A prior estimator for skfolio's optimisers. It needs ``pip install bayes-msgarch[skfolio]``."""

from typing import Any, Self

import numpy as np
import pandas as pd
from skfolio.prior import BasePrior, ReturnDistribution
from sklearn.utils.validation import validate_data

from bayes_msgarch import checks
from bayes_msgarch.data.quotes import Quote
from bayes_msgarch.portfolio.model import MSDCC

__all__ = ["MSDCCPrior"]


class MSDCCPrior(BasePrior):
    """Gives skfolio the scenarios of an `MSDCC` forecast, with their mean and covariance.

    Parameters
    ----------
    model : MSDCC, optional
        By default ``MSDCC()``. Its margins must need no covariate or measure.
    method : {"ml", "nuts", "nutpie", "pymc"}
    horizon : int
        Each scenario is the return over this many steps.
    paths : int
        How many scenarios.
    random_state : int or numpy.random.RandomState, optional

    Attributes
    ----------
    return_distribution_ : skfolio.prior.ReturnDistribution
        Of simple returns, as decimals.
    joint_fit_ : JointFit
        Of log returns, in percent.

    Examples
    --------
    >>> from skfolio.optimization import MeanRisk
    >>> MeanRisk(prior_estimator=MSDCCPrior(random_state=1)).fit(X).weights_
    """

    def __init__(
        self,
        model: MSDCC | None = None,
        method: str = "ml",
        horizon: int = 1,
        paths: int = 10_000,
        random_state: Any = None,
    ) -> None:
        self.model, self.method, self.horizon, self.paths = model, method, horizon, paths
        self.random_state = random_state

    def fit(self, X: Any, y: None = None, **fit_params: Any) -> Self:
        """Fit the model, and simulate the scenarios.

        Parameters
        ----------
        X : array_like
            (time, asset) simple returns, as decimals, with NaN where an asset has none.
        y : None
        **fit_params
            Not used.

        Returns
        -------
        MSDCCPrior
        """
        values = validate_data(self, X, ensure_all_finite="allow-nan", ensure_min_features=2)
        if np.nanmin(values) <= -1:
            raise ValueError("X must hold simple returns as decimals, which are all above -1.")
        labels = (X.index, X.columns) if isinstance(X, pd.DataFrame) else ()
        frame = Quote("percent").noted_on_each(pd.DataFrame(100 * np.log1p(values), *labels))
        seed = self.random_state
        seed = seed.randint(2**31) if isinstance(seed, np.random.RandomState) else seed
        model, rng = MSDCC() if self.model is None else self.model, np.random.default_rng(seed)
        checks.choice("method", self.method, ("ml", "nuts", "nutpie", "pymc"))
        options: dict[str, Any] = {"random_seed": rng, "progressbar": False}
        if self.method == "ml":
            self.joint_fit_ = model.estimate(frame, **options)
        else:
            options["sampler"] = self.method
            self.joint_fit_ = model.fit(frame, **options)
        returns = np.expm1(self._log_returns(rng) / 100)
        self.return_distribution_ = ReturnDistribution(
            mu=returns.mean(axis=0), covariance=np.cov(returns.T), returns=returns
        )
        return self

    def _log_returns(self, rng: np.random.Generator) -> np.ndarray:
        """Centre the scenarios on the margins' own means, since an optimiser would chase noise."""
        joint, steps, paths = self.joint_fit_, self.horizon, self.paths
        totals = joint.forecast(steps, paths=paths, random_seed=rng).returns.sum("step").to_numpy()
        means = [
            fit.forecast(steps, paths=paths, random_seed=rng).mean.sum()
            for fit in joint.margins.values()
        ]
        return totals - totals.mean(axis=0) + np.array(means)
