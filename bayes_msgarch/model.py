from dataclasses import dataclass
from bayes_msgarch.specification import Specification
@dataclass(frozen=True, eq=False, repr=False)
class Model(Specification): pass
