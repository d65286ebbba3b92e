"""Reads any saved result."""

import os
from typing import Any

from bayes_msgarch.families.loading import restored
from bayes_msgarch.portfolio import storage
from bayes_msgarch.portfolio.fit import JointFit
from bayes_msgarch.portfolio.model import MSDCC
from bayes_msgarch.results.storage import netcdf


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `Fit.save`, `Selection.save` or `JointFit.save` wrote.

    Parameters
    ----------
    path : path-like

    Returns
    -------
    Fit, Selection or JointFit

    Raises
    ------
    ValueError
        If the file is damaged, is not a fit, or was written in a newer format. A fit of your own
        class needs that to be imported already, and to be unchanged.

    Examples
    --------
    >>> fit = bm.load("fit.nc")
    """
    contents = netcdf.read(path)
    if "margins" not in contents.header:
        return restored(contents, path)
    models, parts = storage.read(contents, path)
    return JointFit(MSDCC(models, parts.regimes), parts)
