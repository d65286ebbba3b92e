"""The `bayes-msgarch` command's arguments. The work is in `commands`, imported only when needed."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayes_msgarch import __version__
from bayes_msgarch.cli.flags import BACKTEST_FLAGS, MODEL_FLAGS, READER_FLAGS, SAMPLER_FLAGS
from bayes_msgarch.cli.wording import for_command_line


def _add_flags(group: Any, flags: dict[str, dict[str, Any]]) -> None:
    for name, options in flags.items():
        group.add_argument(f"--{name.replace('_', '-')}", **options)


def _add_output(command: argparse.ArgumentParser, required: bool) -> None:
    command.add_argument("--out", type=Path, required=required, metavar="DIR", help="output folder")
    command.add_argument("--overwrite", action="store_true", help="replace earlier results there")


def _add_data(command: argparse.ArgumentParser, **file: Any) -> Any:
    data = command.add_argument_group("data", "Each flag overrides a guess.")
    data.add_argument("file", type=Path, **file)
    _add_flags(data, READER_FLAGS)
    data.add_argument("--x", type=Path, metavar="FILE", help="covariates (default: the same file)")
    measures = data.add_mutually_exclusive_group()
    measures.add_argument(
        "--range",
        dest="measure",
        action="store_const",
        const="excess_range",
        help="use the day's high and low",
    )
    measures.add_argument("--measure", help="the header of a daily volatility, in y's units")
    return data


def _add_model(command: argparse.ArgumentParser) -> None:
    model = command.add_argument_group("model", "Flags override the model file.")
    model.add_argument("--model", type=Path, metavar="TOML", help="a model file")
    _add_flags(model, MODEL_FLAGS)


def _add_candidates(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--candidate",
        type=Path,
        action="append",
        metavar="TOML",
        help="a model file; repeat it for each (default: a short list of our own)",
    )


def _add_fitting(command: argparse.ArgumentParser) -> None:
    data = _add_data(command, nargs="?", help="prices or returns (default: S&P 500)")
    data.add_argument("--allow-levels", action="store_true", help="fit what looks like prices")
    sampler = command.add_argument_group("sampler")
    _add_flags(sampler, SAMPLER_FLAGS)
    sampler.add_argument("--quiet", action="store_true", help="show no progress bar")


def _add_sampler(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--sampler", default="nuts", help="nuts, gibbs, nutpie or pymc (default: nuts)"
    )


def _add_seed(command: argparse.ArgumentParser) -> None:
    command.add_argument("--seed", type=int, default=1, help="random seed (default: 1)")


def _add_future(command: argparse.ArgumentParser) -> None:
    command.add_argument("--horizon", type=int, default=20, help="steps (default: 20)")
    command.add_argument("--level", type=float, default=0.01, help="of the VaR (default: 0.01)")
    command.add_argument("--tail", default="lower", **BACKTEST_FLAGS["tail"])
    command.add_argument("--paths", type=int, default=10_000, help="simulated (default: 10000)")
    command.add_argument("--future-x", metavar="FILE", help="covariates to come; last holds them")
    command.add_argument("--calendar", help="an exchange's code, such as XNYS")
    command.add_argument("--position", type=float, help="in money; negative if it is short")
    _add_unit(command)
    _add_seed(command)


def _add_unit(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--unit",
        help="if the file does not tell: percent or decimal for log returns, else 'simple percent' "
        "or 'simple decimal'",
    )


def _add_book(command: argparse.ArgumentParser, fitted: bool) -> None:
    book = command.add_argument_group("several assets", "The model's flags are for each asset.")
    book.add_argument(
        "--positions", type=Path, metavar="FILE", help="two columns: each asset, and its money"
    )
    if fitted:
        book.add_argument("--correlation-regimes", type=int, help="(default: 2)")


def _add_report(command: argparse.ArgumentParser) -> None:
    command.add_argument("--report", action="store_true", help="write report.html too")
    command.add_argument("--title", help="of the report (default: the series' name)")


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
    _add_sampler(fit)
    _add_report(fit)
    _add_future(fit)
    _add_fitting(fit)
    _add_model(fit)
    _add_book(fit, fitted=True)

    select = command("select", "Fit several models, rank them and forecast from their pool.")
    _add_output(select, required=True)
    _add_sampler(select)
    _add_report(select)
    _add_candidates(select)
    _add_future(select)
    _add_fitting(select)

    forecast = command("forecast", "Forecast from a saved fit.")
    forecast.add_argument("fit", type=Path, help="a fit.nc, or its folder")
    _add_output(forecast, required=False)
    _add_future(forecast)
    _add_book(forecast, fitted=False)
    forecast.add_argument("--regime", type=int, help="as if the last day was in this regime")
    forecast.add_argument("--shock", type=float, help="as if this return came first")

    update = command("update", "Add a file's new rows to a saved fit; write tomorrow's figures.")
    update.add_argument("fit", type=Path, help="a fit.nc, or its folder")
    _add_data(update, help="today's whole file of prices or returns")
    _add_output(update, required=True)
    _add_report(update)
    _add_future(update)
    _add_book(update, fitted=False)

    compare = command("compare", "Rank saved fits of one series.")
    compare.add_argument("fits", nargs="+", type=Path, help="fit.nc files, or their folders")
    compare.add_argument(
        "--criterion", default="loo", help="loo, waic, lfo or evidence (default: loo)"
    )
    _add_seed(compare)
    _add_output(compare, required=False)

    backtest = command("backtest", "Forecast the last days out of sample; resumes if interrupted.")
    _add_output(backtest, required=True)
    _add_flags(backtest, BACKTEST_FLAGS)
    _add_seed(backtest)
    _add_fitting(backtest)
    _add_model(backtest)
    backtest.add_argument("--select", action="store_true", help="test the pool of select")
    _add_candidates(backtest)
    _add_book(backtest, fitted=True)
    _add_unit(backtest)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {for_command_line(message)}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 0, 1 for bad input, or 130 if interrupted."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that it cannot encode must not stop a run
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            from bayes_msgarch.cli import commands, portfolio

            module = portfolio if portfolio.applies(arguments) else commands
            getattr(module, arguments.command)(arguments)
    except (ValueError, TypeError, OSError) as error:
        print(f"error: {for_command_line(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    return 0
