"""Bayesian Markov-switching GARCH models on PyMC, PyTensor and ArviZ.

The names in `__all__` are the public interface; the modules behind them are not. They are
imported on first use, so that the command line starts at once.
"""

import gc
from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayes_msgarch import datasets as datasets
    from bayes_msgarch.components.innovations.law import InnovationLaw as InnovationLaw
    from bayes_msgarch.components.mean import Mean as Mean
    from bayes_msgarch.components.parameter import Parameter as Parameter
    from bayes_msgarch.components.priors import Prior as Prior
    from bayes_msgarch.components.structure import Structure as Structure
    from bayes_msgarch.components.variance.law import VarianceLaw as VarianceLaw
    from bayes_msgarch.data.reading import read_bars as read_bars
    from bayes_msgarch.data.reading import read_panel as read_panel
    from bayes_msgarch.data.reading import read_returns as read_returns
    from bayes_msgarch.errors import ConvergenceWarning as ConvergenceWarning
    from bayes_msgarch.errors import DataWarning as DataWarning
    from bayes_msgarch.errors import NoClosedFormError as NoClosedFormError
    from bayes_msgarch.errors import StaleFitWarning as StaleFitWarning
    from bayes_msgarch.families.dmsar import DMSAR as DMSAR
    from bayes_msgarch.families.loading import load_model as load_model
    from bayes_msgarch.families.loading import load_params as load_params
    from bayes_msgarch.families.model import Model as Model
    from bayes_msgarch.families.mpararch import MPARARCH as MPARARCH
    from bayes_msgarch.families.mscgarch import MSCGARCH as MSCGARCH
    from bayes_msgarch.families.msgarch import MSGARCH as MSGARCH
    from bayes_msgarch.families.msnmgarch import MSNMGARCH as MSNMGARCH
    from bayes_msgarch.families.mspgarch import MSPGARCH as MSPGARCH
    from bayes_msgarch.families.pool import Pool as Pool
    from bayes_msgarch.inference.pymc.steps import FFBS as FFBS
    from bayes_msgarch.inference.pymc.steps import GriddyGibbs as GriddyGibbs
    from bayes_msgarch.portfolio.fit import JointFit as JointFit
    from bayes_msgarch.portfolio.forecast.forecast import JointForecast as JointForecast
    from bayes_msgarch.portfolio.model import MSDCC as MSDCC
    from bayes_msgarch.results.assessment.evidence import Evidence as Evidence
    from bayes_msgarch.results.fit.estimate import Estimate as Estimate
    from bayes_msgarch.results.fit.fit import Fit as Fit
    from bayes_msgarch.results.forecast.combining import combine as combine
    from bayes_msgarch.results.forecast.forecast import Forecast as Forecast
    from bayes_msgarch.results.selection import Selection as Selection
    from bayes_msgarch.workflows.backtest.result import Backtest as Backtest
    from bayes_msgarch.workflows.backtesting import backtest as backtest
    from bayes_msgarch.workflows.comparison import compare as compare
    from bayes_msgarch.workflows.daily import update as update
    from bayes_msgarch.workflows.loading import load as load
    from bayes_msgarch.workflows.panel import Panel as Panel
    from bayes_msgarch.workflows.panel import fit_many as fit_many
    from bayes_msgarch.workflows.paper_table import parameter_table as parameter_table
    from bayes_msgarch.workflows.selection import select as select
    from bayes_msgarch.workflows.update_result import Update as Update

_MODULES = {
    "Backtest": "workflows.backtest.result",
    "ConvergenceWarning": "errors",
    "DMSAR": "families.dmsar",
    "DataWarning": "errors",
    "Estimate": "results.fit.estimate",
    "Evidence": "results.assessment.evidence",
    "FFBS": "inference.pymc.steps",
    "Fit": "results.fit.fit",
    "Forecast": "results.forecast.forecast",
    "GriddyGibbs": "inference.pymc.steps",
    "InnovationLaw": "components.innovations.law",
    "JointFit": "portfolio.fit",
    "JointForecast": "portfolio.forecast.forecast",
    "MPARARCH": "families.mpararch",
    "MSCGARCH": "families.mscgarch",
    "MSDCC": "portfolio.model",
    "MSGARCH": "families.msgarch",
    "MSNMGARCH": "families.msnmgarch",
    "MSPGARCH": "families.mspgarch",
    "Mean": "components.mean",
    "Model": "families.model",
    "NoClosedFormError": "errors",
    "Panel": "workflows.panel",
    "Parameter": "components.parameter",
    "Pool": "families.pool",
    "Prior": "components.priors",
    "Selection": "results.selection",
    "StaleFitWarning": "errors",
    "Structure": "components.structure",
    "Update": "workflows.update_result",
    "VarianceLaw": "components.variance.law",
    "backtest": "workflows.backtesting",
    "combine": "results.forecast.combining",
    "compare": "workflows.comparison",
    "datasets": "datasets",
    "fit_many": "workflows.panel",
    "load": "workflows.loading",
    "load_model": "families.loading",
    "load_params": "families.loading",
    "parameter_table": "workflows.paper_table",
    "read_bars": "data.reading",
    "read_panel": "data.reading",
    "read_returns": "data.reading",
    "select": "workflows.selection",
    "update": "workflows.daily",
}
__all__ = sorted(_MODULES)
__version__ = version("bayes-msgarch")


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    collecting = gc.isenabled()
    gc.disable()  # collections would take a tenth of the time that these imports do
    try:
        module = import_module(f"{__name__}.{_MODULES[name]}")
    finally:
        if collecting:
            gc.enable()
    return module if name == "datasets" else getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
