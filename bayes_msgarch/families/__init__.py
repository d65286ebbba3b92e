"""The model families. Each only describes itself; see `docs/extending.md`."""

from bayes_msgarch.families.dmsar import DMSAR
from bayes_msgarch.families.mpararch import MPARARCH
from bayes_msgarch.families.mscgarch import MSCGARCH
from bayes_msgarch.families.msgarch import MSGARCH
from bayes_msgarch.families.msnmgarch import MSNMGARCH
from bayes_msgarch.families.mspgarch import MSPGARCH
from bayes_msgarch.model import Model

FAMILIES: dict[str, type[Model]] = {
    family.__name__: family for family in (MSGARCH, MSPGARCH, MSCGARCH, MSNMGARCH, MPARARCH, DMSAR)
}
