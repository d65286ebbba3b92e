"""The defaults of the families that `speed.py` leaves out, on real series."""

from common import real_series
from convergence import panel

import bayes_msgarch as bm

if __name__ == "__main__":
    families = bm.MSPGARCH, bm.MSCGARCH, bm.MPARARCH
    panel(real_series(__doc__), {family.__name__: family() for family in families})
