"""The innovation laws, each with mean 0 and variance 1."""

from typing import Literal

from bayes_msgarch.components.innovations.law import InnovationLaw
from bayes_msgarch.components.innovations.skewed import GED, NORMAL, STUDENT, FernandezSteel

LAWS: dict[str, InnovationLaw] = {
    "normal": FernandezSteel(NORMAL, skewed=False),
    "t": FernandezSteel(STUDENT, skewed=False),
    "ged": FernandezSteel(GED, skewed=False),
    "skewnormal": FernandezSteel(NORMAL, skewed=True),
    "skewt": FernandezSteel(STUDENT, skewed=True),
    "skewged": FernandezSteel(GED, skewed=True),
}

type InnovationName = Literal["normal", "t", "ged", "skewnormal", "skewt", "skewged"]
type InnovationChoice = InnovationName | InnovationLaw | type[InnovationLaw]
