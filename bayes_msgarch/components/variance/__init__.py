"""The variance laws. A new one is a file here, and a line in `LAWS`."""

from typing import Literal

from bayes_msgarch.components.variance.aparch import APARCH
from bayes_msgarch.components.variance.egarch import EGARCH
from bayes_msgarch.components.variance.law import VarianceLaw
from bayes_msgarch.components.variance.linear import LinearLaw

LAWS: dict[str, VarianceLaw] = {
    "arch": LinearLaw(garch_lags=0),
    "garch": LinearLaw(),
    "gjr": LinearLaw(asymmetric=True),
    "tgarch": LinearLaw(asymmetric=True, power=1),
    "egarch": EGARCH(),
    "aparch": APARCH(),
    "constant": LinearLaw(arch_lags=0, garch_lags=0),
}

type VarianceName = Literal["arch", "garch", "gjr", "tgarch", "egarch", "aparch", "constant"]
type VarianceChoice = VarianceName | VarianceLaw | type[VarianceLaw]
