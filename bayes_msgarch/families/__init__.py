"""The model families. Each only describes itself; see `docs/extending.md`."""

from bayes_msgarch.families.msgarch import MSGARCH
from bayes_msgarch.model import Model

FAMILIES: dict[str, type[Model]] = {family.__name__: family for family in (MSGARCH,)}
