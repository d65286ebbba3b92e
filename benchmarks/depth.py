"""How far the collapsing filter is from the exact likelihood, and what depth costs."""

from common import header, real_series, row, timed_fit

import bayes_msgarch as bm

if __name__ == "__main__":
    found = real_series(__doc__)
    header("Series", "Depth", "Seconds", "Mean error", "Its s.d.", "Pareto k")
    for name, y in found.items():
        for depth in (1, 2, 4, 6, 8):
            fit, seconds = timed_fit(bm.MSPGARCH(depth=depth), y[-2500:], draws=500, max_thinning=1)
            table = fit.summary()
            figures = (
                *table.loc["collapsing_error", ["mean", "sd"]],
                table.loc["pareto_k", "mean"],
            )
            row(name, depth, f"{seconds:.0f}", *(f"{figure:.2f}" for figure in figures))
