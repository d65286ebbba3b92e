"""How far the collapsing filter is from the exact likelihood, over its own posterior."""

import bayes_msgarch as bm
from benchmarks.common import DESIGNS, header, row, timed_fit
from benchmarks.yardstick import series

if __name__ == "__main__":
    design = DESIGNS / "aliat-hamdi-table-1.toml"
    simulated = bm.load_model(design).simulate(bm.load_params(design), 1000, random_seed=0)["y"]
    header("Series", "Depth", "Mean error", "Its s.d.", "Pareto k")
    for name, y, period in (("Aliat and Hamdi, Table 1", simulated, 2), ("S&P 500", series(), 1)):
        for depth in (1, 2, 4, 6):
            model = bm.MSPGARCH(period=period, depth=depth)
            table = timed_fit(model, y, chains=2, tune=300, draws=500, max_thinning=1)[0].summary()
            figures = (
                *table.loc["collapsing_error", ["mean", "sd"]],
                table.loc["pareto_k", "mean"],
            )
            row(name, depth, *(f"{figure:.2f}" for figure in figures))
