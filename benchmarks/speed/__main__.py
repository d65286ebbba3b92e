"""The time to a posterior that can be trusted: gradient, start-up, convergence and modes."""

import argparse
from pathlib import Path

import bayes_msgarch as bm
from benchmarks.speed import convergence, gradient, startup

PARTS = "gradient", "startup", "refit", "select", "panel", "weekdays", "levels", "designs", "modes"

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path, help="series; start-up uses the first")
    parser.add_argument("--only", nargs="+", choices=PARTS)
    parser.add_argument("--max-seconds", type=float, help="for each fit of a convergence table")
    arguments = parser.parse_args()
    series = {"S&P 500": bm.datasets.sp500(), "WTI": bm.datasets.wti()}
    series |= {path.stem: bm.read_returns(path, quiet=True) for path in arguments.files}
    parts = {
        "gradient": gradient.main,
        "startup": lambda: startup.main(arguments.files[0]),
        "refit": lambda: startup.refit(arguments.files[0]),
        "select": lambda: startup.select(arguments.files),
        "panel": lambda: convergence.panel(series, convergence.MODELS, arguments.max_seconds),
        "weekdays": lambda: convergence.weekdays(series, arguments.max_seconds),
        "levels": convergence.levels,
        "designs": lambda: convergence.designs(arguments.max_seconds),
        "modes": convergence.modes,
    }
    for name in arguments.only or parts:
        parts[name]()
        print()
