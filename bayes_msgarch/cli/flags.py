"""The command line's flags that stand for the package's own arguments."""

import argparse
from typing import Any


def _number_or_name(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _orders(text: str) -> int | list[int]:
    return [int(part) for part in text.split(",")] if "," in text else int(text)


def _laws(text: str) -> str | list[str]:
    return text.split(",") if "," in text else text


def _names(text: str) -> list[str]:
    return text.split(",")


def _probabilities(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


READER_FLAGS: dict[str, dict[str, Any]] = {
    "column": {"type": _number_or_name, "help": "a header, or a position from 0"},
    "kind": {"help": "prices, returns, or levels for any other series"},
    "date_column": {"type": _number_or_name},
    "date_order": {"help": "dmy, mdy or ymd"},
    "date_format": {"help": "as for strptime"},
    "decimal": {"help": "a point or a comma"},
    "separator": {"type": lambda text: text.replace(r"\t", "\t"), "help": r"\t for a tab"},
    "encoding": {},
    "sheet": {},
    "skip_rows": {"type": int},
    "missing": {"action": "append", "help": "a further mark of a missing value"},
    "ticker": {"action": "append", "help": "whose rows to read, of several series"},
    "table": {"type": int, "help": "which of several tables, from 0"},
    "member": {"help": "which of several files in a zip archive"},
    "timezone": {"help": "the market's, for Unix times: Asia/Tokyo"},
}
MODEL_FLAGS: dict[str, dict[str, Any]] = {
    "family": {"help": "MSGARCH, MSPGARCH, MSCGARCH, MSNMGARCH, MPARARCH or DMSAR"},
    "regimes": {"type": int},
    "components": {"type": int},
    "period": {"type": _number_or_name, "help": "a number, weekday, month, quarter or hour"},
    "season_pooling": {"type": float, "help": "0 for none, 2 for twice the default"},
    "ar_lags": {"type": _orders, "help": "one order, or one for each component, such as 1,2"},
    "arch_lags": {"type": _orders},
    "garch_lags": {"type": int},
    "recursion": {"help": "path or parallel"},
    "depth": {"type": int},
    "centered": {"action": argparse.BooleanOptionalAction, "help": "Hamilton's form of DMSAR"},
    "cross_beta": {"action": argparse.BooleanOptionalAction},
    "variance": {
        "type": _laws,
        "help": "constant, arch, garch, gjr, tgarch, egarch or aparch; or a list: garch,gjr",
    },
    "innovations": {
        "type": _laws,
        "help": "normal, t, ged, skewnormal, skewt or skewged; or one for each regime",
    },
    "switching": {"help": "markov or mixture"},
    "mean": {"help": "constant, zero or regime"},
    "shared": {"type": _names, "help": "names, such as nu or alpha,beta"},
    "stationarity": {"help": "covariance, fourth, strict or none"},
    "initial": {"type": _probabilities, "help": "the regimes' chances at first, such as 1,0"},
    "start": {"help": "window, sample, unconditional or conditional"},
    "min_duration": {"type": float, "help": "the least expected length of a regime, in steps"},
    "in_mean": {"action": argparse.BooleanOptionalAction, "help": "a premium for volatility"},
    "mean_x": {"type": _names, "help": "headers of covariates, such as vix,spread"},
    "variance_x": {"type": _names},
    "transition_x": {"type": _names},
    "x_lag": {"type": int, "help": "1 for covariates that are known only at the day's close"},
    "slow": {"action": argparse.BooleanOptionalAction, "help": "a slow component of the variance"},
    "ma_lags": {"type": int},
}
SAMPLER_FLAGS: dict[str, dict[str, Any]] = {
    "draws": {"type": int, "help": "for each chain (default: 1000)"},
    "tune": {"type": int},
    "chains": {"type": int},
    "cores": {"type": int},
    "target_accept": {"type": float},
    "max_treedepth": {"type": int, "help": "of NUTS (default: 8, or 10 for nutpie and pymc)"},
    "max_seconds": {"type": float, "help": "stop each fit after this long, with what it has"},
    "max_thinning": {
        "type": int,
        "help": "a fit that has not converged runs up to this many times longer (default: 16)",
    },
}
BACKTEST_FLAGS: dict[str, dict[str, Any]] = {
    "test": {"type": int, "help": "how many days to forecast (default: 250)"},
    "refit": {"type": int, "help": "how many days each fit serves (default: 50)"},
    "window": {"type": int, "help": "how many days each fit learns from (default: all before)"},
    "horizon": {"type": int, "help": "test the sum of this many days (default: 1)"},
    "levels": {"type": float, "nargs": "+", "help": "of the VaR (default: 0.01 0.05)"},
    "tail": {"help": "lower, or upper for a short position (default: lower)"},
    "method": {"help": "nuts, gibbs, nutpie, pymc, ml, em or gmm (default: nuts)"},
    "starts": {"type": int, "help": "for ml, em and gmm (default: 20)"},
}
