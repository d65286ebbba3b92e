"""The `bayes-msgarch` command's arguments. The work is in `commands`, imported only when needed."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayes_msgarch import __version__


def _number_or_name(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _orders(text: str) -> int | list[int]:
    return [int(part) for part in text.split(",")] if "," in text else int(text)


READER_FLAGS: dict[str, dict[str, Any]] = {
    "column": {"type": _number_or_name, "help": "a header, or a position from 0"},
    "kind": {"help": "prices or returns"},
    "date_column": {"type": _number_or_name},
    "date_order": {"help": "dmy, mdy or ymd"},
    "date_format": {"help": "as for strptime"},
    "decimal": {"help": "a point or a comma"},
    "separator": {},
    "encoding": {},
    "sheet": {},
    "skip_rows": {"type": int},
    "missing": {"action": "append", "help": "a further mark of a missing value"},
}
MODEL_FLAGS: dict[str, dict[str, Any]] = {
    "family": {"help": "MSGARCH, MSPGARCH, MSCGARCH, MSNMGARCH, MPARARCH or DMSAR"},
    "regimes": {"type": int},
    "components": {"type": int},
    "period": {"type": _number_or_name, "help": "a number, weekday, month, quarter or hour"},
    "ar_lags": {"type": _orders, "help": "one order, or one for each component, such as 1,2"},
    "arch_lags": {"type": _orders},
    "garch_lags": {"type": int},
    "recursion": {"help": "path or parallel"},
    "depth": {"type": int},
    "cross_beta": {"action": argparse.BooleanOptionalAction},
    "variance": {"help": "arch, garch, gjr, tgarch or egarch"},
    "innovations": {"help": "normal, t, ged, skewnormal, skewt or skewged"},
    "switching": {"help": "markov or mixture"},
    "mean": {"help": "constant or zero"},
    "shared": {"type": lambda text: text.split(","), "help": "names, such as nu or alpha,beta"},
    "stationarity": {"help": "covariance, fourth or none"},
}
SAMPLER_FLAGS: dict[str, dict[str, Any]] = {
    "draws": {"type": int, "help": "for each chain (default: 1000)"},
    "tune": {"type": int},
    "chains": {"type": int},
    "cores": {"type": int},
    "target_accept": {"type": float},
    "max_thinning": {"type": int, "help": "the budget for running longer (default: 16)"},
}
BACKTEST_FLAGS: dict[str, dict[str, Any]] = {
    "test": {"type": int, "help": "how many days to forecast (default: 250)"},
    "refit": {"type": int, "help": "how many days each fit serves (default: 50)"},
    "window": {"type": int, "help": "how many days each fit learns from (default: all before)"},
    "levels": {"type": float, "nargs": "+", "help": "of the VaR (default: 0.01 0.05)"},
    "method": {"help": "nuts, gibbs, ml, em or gmm (default: nuts)"},
    "starts": {"type": int, "help": "for ml, em and gmm (default: 20)"},
}


def _add_flags(group: Any, flags: dict[str, dict[str, Any]]) -> None:
    for name, options in flags.items():
        group.add_argument(f"--{name.replace('_', '-')}", **options)


def _add_output(command: argparse.ArgumentParser, required: bool) -> None:
    command.add_argument("--out", type=Path, required=required, metavar="DIR", help="output folder")
    command.add_argument("--overwrite", action="store_true", help="replace earlier results there")


def _add_fitting(command: argparse.ArgumentParser) -> None:
    data = command.add_argument_group("data", "Each flag overrides a guess.")
    data.add_argument("file", nargs="?", type=Path, help="prices or returns (default: S&P 500)")
    _add_flags(data, READER_FLAGS)
    data.add_argument("--allow-levels", action="store_true", help="fit what looks like prices")
    model = command.add_argument_group("model", "Flags override the model file.")
    model.add_argument("--model", type=Path, metavar="TOML", help="a model file")
    _add_flags(model, MODEL_FLAGS)
    sampler = command.add_argument_group("sampler")
    _add_flags(sampler, SAMPLER_FLAGS)
    sampler.add_argument("--quiet", action="store_true", help="show no progress bar")


def _add_seed(command: argparse.ArgumentParser) -> None:
    command.add_argument("--seed", type=int, default=1, help="random seed (default: 1)")


def _add_future(command: argparse.ArgumentParser) -> None:
    command.add_argument("--horizon", type=int, default=20, help="steps (default: 20)")
    command.add_argument("--level", type=float, default=0.01, help="of the VaR (default: 0.01)")
    command.add_argument("--paths", type=int, default=10_000, help="simulated (default: 10000)")
    _add_seed(command)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayes-msgarch", description="Bayesian Markov-switching GARCH models."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    fit = command("fit", "Fit a model; write fit.nc, a summary, a forecast and charts.")
    _add_output(fit, required=True)
    fit.add_argument("--sampler", default="nuts", help="nuts or gibbs (default: nuts)")
    _add_future(fit)
    _add_fitting(fit)

    forecast = command("forecast", "Forecast from a saved fit.")
    forecast.add_argument("fit", type=Path, help="a fit.nc, or its folder")
    _add_output(forecast, required=False)
    _add_future(forecast)

    compare = command("compare", "Rank saved fits of one series.")
    compare.add_argument("fits", nargs="+", type=Path, help="fit.nc files, or their folders")
    compare.add_argument("--criterion", default="loo", help="loo, waic or lfo (default: loo)")
    _add_seed(compare)
    _add_output(compare, required=False)

    backtest = command("backtest", "Forecast the last days out of sample; resumes if interrupted.")
    _add_output(backtest, required=True)
    _add_flags(backtest, BACKTEST_FLAGS)
    _add_seed(backtest)
    _add_fitting(backtest)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 0, 1 for bad input, or 130 if interrupted."""
    arguments = _parser().parse_args(argv)
    try:
        from bayes_msgarch import commands

        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            getattr(commands, arguments.command)(arguments)
    except (ValueError, TypeError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    return 0
