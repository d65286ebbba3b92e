"""Bayesian Markov-switching GARCH models on PyMC, PyTensor and ArviZ.

The names in `__all__` are the public interface; the modules behind them are not. They are
imported on first use, so that the command line starts at once.
"""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayes_msgarch import datasets as datasets
    from bayes_msgarch.backtesting import Backtest as Backtest
    from bayes_msgarch.backtesting import backtest as backtest
    from bayes_msgarch.comparison import compare as compare
    from bayes_msgarch.errors import ConvergenceWarning as ConvergenceWarning
    from bayes_msgarch.errors import DataWarning as DataWarning
    from bayes_msgarch.errors import NoClosedFormError as NoClosedFormError
    from bayes_msgarch.errors import StaleFitWarning as StaleFitWarning
    from bayes_msgarch.estimate import Estimate as Estimate
    from bayes_msgarch.families.dmsar import DMSAR as DMSAR
    from bayes_msgarch.families.mpararch import MPARARCH as MPARARCH
    from bayes_msgarch.families.mscgarch import MSCGARCH as MSCGARCH
    from bayes_msgarch.families.msgarch import MSGARCH as MSGARCH
    from bayes_msgarch.families.msnmgarch import MSNMGARCH as MSNMGARCH
    from bayes_msgarch.families.mspgarch import MSPGARCH as MSPGARCH
    from bayes_msgarch.fit import Fit as Fit
    from bayes_msgarch.forecast import Forecast as Forecast
    from bayes_msgarch.forecast import combine as combine
    from bayes_msgarch.loading import load as load
    from bayes_msgarch.loading import load_model as load_model
    from bayes_msgarch.loading import load_params as load_params
    from bayes_msgarch.model import Model as Model
    from bayes_msgarch.panel import Panel as Panel
    from bayes_msgarch.panel import fit_many as fit_many
    from bayes_msgarch.priors import Prior as Prior
    from bayes_msgarch.reading import read_returns as read_returns
    from bayes_msgarch.steps import FFBS as FFBS
    from bayes_msgarch.steps import GriddyGibbs as GriddyGibbs

_MODULES = {
    "Backtest": "backtesting",
    "ConvergenceWarning": "errors",
    "DMSAR": "families",
    "DataWarning": "errors",
    "Estimate": "estimate",
    "FFBS": "steps",
    "Fit": "fit",
    "Forecast": "forecast",
    "GriddyGibbs": "steps",
    "MPARARCH": "families",
    "MSCGARCH": "families",
    "MSGARCH": "families",
    "MSNMGARCH": "families",
    "MSPGARCH": "families",
    "Model": "model",
    "NoClosedFormError": "errors",
    "Panel": "panel",
    "Prior": "priors",
    "StaleFitWarning": "errors",
    "backtest": "backtesting",
    "combine": "forecast",
    "compare": "comparison",
    "datasets": "datasets",
    "fit_many": "panel",
    "load": "loading",
    "load_model": "loading",
    "load_params": "loading",
    "read_returns": "reading",
}
__all__ = sorted(_MODULES)
__version__ = version("bayes-msgarch")


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = import_module(f"{__name__}.{_MODULES[name]}")
    return module if name == "datasets" else getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
