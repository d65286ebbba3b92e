"""Writes a pandas index as plain values that JSON can hold, and reads it back exactly."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
from pandas.tseries.frequencies import to_offset

type Json = Any
"""None, text, a number, or a list or dict of such values."""


def encode_label(label: Hashable) -> Json:
    """Return a name or an index entry as a JSON value; tuples become lists."""
    if isinstance(label, tuple):
        return [encode_label(part) for part in label]
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    if label is None or isinstance(label, str | int | float):
        return label
    raise TypeError(f"The label {label!r} cannot be saved; use text, numbers or dates.")


def decode_label(label: Json) -> Hashable:
    """Invert `encode_label`."""
    return tuple(map(decode_label, label)) if isinstance(label, list) else label


def _encode_frequency(frequency: pd.DateOffset | None) -> str | dict[str, Json] | None:
    """Return its name, or else its arguments; None for a rarer kind that has no name."""
    if frequency is None:
        return None
    with suppress(ValueError):
        if to_offset(frequency.freqstr) == frequency:
            return frequency.freqstr
    if type(frequency) is pd.offsets.CustomBusinessDay and not frequency.offset:
        week = np.asarray(frequency.weekmask).tolist()
        holidays = frequency.calendar.holidays.astype(str).tolist()
        return {"n": frequency.n, "weekmask": week, "holidays": holidays}
    if type(frequency) is pd.DateOffset and all(type(v) is int for v in frequency.kwds.values()):
        return {"n": frequency.n, "normalize": frequency.normalize, **frequency.kwds}
    return None


def _decode_frequency(found: str | dict[str, Json] | None) -> str | pd.DateOffset | None:
    if not isinstance(found, dict):
        return found
    return (pd.offsets.CustomBusinessDay if "weekmask" in found else pd.DateOffset)(**found)


def encode(index: pd.Index) -> dict[str, Json]:
    """Describe an index."""
    if isinstance(index, pd.MultiIndex):
        levels = [encode(index.get_level_values(i)) for i in range(index.nlevels)]
        return {"kind": "multi", "levels": levels}
    found: dict[str, Json] = {"name": encode_label(index.name)}
    if isinstance(index, pd.RangeIndex):
        return found | {"kind": "range", "range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.CategoricalIndex):
        found |= {"categories": encode(index.categories), "ordered": bool(index.ordered)}
        return found | {"kind": "categorical", "values": index.codes.tolist()}
    if isinstance(index, pd.PeriodIndex):
        return found | {"kind": "period", "dtype": str(index.dtype), "values": index.asi8.tolist()}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return found | {
            "kind": "time",
            "dtype": str(getattr(index.dtype, "base", index.dtype)),
            "zone": getattr(pyarrow.array(index[:1]).type, "tz", None),
            "frequency": _encode_frequency(index.freq),
            "values": index.asi8.tolist(),
        }
    values = [encode_label(label) for label in index]
    return found | {"kind": "plain", "dtype": str(index.dtype), "values": values}


def decode(found: dict[str, Json]) -> pd.Index:
    """Invert `encode`."""
    kind = found["kind"]
    if kind == "multi":
        return pd.MultiIndex.from_arrays([decode(level) for level in found["levels"]])
    if kind == "range":
        index = pd.RangeIndex(*found["range"])
    elif kind == "categorical":
        categories = decode(found["categories"])
        index = pd.Index(pd.Categorical.from_codes(found["values"], categories, found["ordered"]))
    elif kind == "period":
        index = pd.PeriodIndex.from_ordinals(
            found["values"], freq=pd.PeriodDtype(found["dtype"]).freq
        )
    elif kind == "time":
        index = pd.Index(np.array(found["values"], np.int64).view(found["dtype"]))
        if found["zone"]:
            index = index.tz_localize("UTC").tz_convert(found["zone"])
        with suppress(ValueError):  # a NumPy calendar's week is not among its offset's arguments
            index = type(index)(index, freq=_decode_frequency(found["frequency"]))
    else:
        labels = [decode_label(label) for label in found["values"]]
        index = pd.Index(labels, dtype=found["dtype"], tupleize_cols=False)
    return index.rename(decode_label(found["name"]))
