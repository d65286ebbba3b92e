"""Kandji and Misko's Tables 1 and 2, on the CAC 40 in 2007-2016."""

import argparse

import bayes_msgarch as bm
from benchmarks.common import header, row
from benchmarks.papers.replication import design

TABLE_2 = {"mu": 0.04, "omega": 0.07, "alpha": 0.11, "beta": 0.86}


def table(model, printed, y, methods):
    """Set the printed values beside each method's estimates and standard errors."""
    theirs = model.fix(y, printed)
    ours = [model.estimate(y, method, progressbar=False) for method in methods]
    summaries, values = [found.summary() for found in ours], theirs.summary()["mean"]
    header("Parameter", "Printed", *(method.upper() for method in methods))
    for name in summaries[0].index[summaries[0]["sd"].notna() | summaries[0]["on_bound"]]:
        cells = ("{mean:.3f} ({sd:.3f})".format(**own.loc[name]) for own in summaries)
        row(name, f"{values[name]:.2f}", *(cell.replace("nan", "on its bound") for cell in cells))
    total = theirs.log_density().sum()
    row("Log-likelihood", f"{total:.2f}", *(f"{found.log_likelihood:.2f}" for found in ours))
    print("\nConverged:", [found.converged for found in ours], "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="CAC 40 prices that cover 2007 to 2016")
    returns = bm.read_returns(parser.parse_args().file, quiet=True)["2007":"2016"]
    print(f"{len(returns):,} returns\n")
    table(*design("kandji-misko"), returns, ("em", "ml"))
    table(bm.MSGARCH(regimes=1), TABLE_2, returns, ("ml",))
