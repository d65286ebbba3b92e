"""The cost of one Gibbs sweep, and the ESS that each sampler gets in a second."""

import numpy as np
from common import DESIGNS, header, row, timed_fit
from yardstick import seconds, yardstick

import bayes_msgarch as bm
from bayes_msgarch.inference.gibbs import Chain
from bayes_msgarch.inference.modes import find_modes
from bayes_msgarch.inference.preparation import data_for
from bayes_msgarch.inference.target import Target

if __name__ == "__main__":
    model, rng = bm.MSGARCH(), np.random.default_rng(0)
    y = model.simulate(bm.load_params(DESIGNS / "msgarch-example.toml"), 2500, random_seed=0)["y"]
    target = Target(model._spec, data_for(model._spec, y))
    chain = Chain(target, find_modes(target, rng)[0].point, 300, rng)
    for _ in range(300):
        chain.sweep(tune=True)
    sweep = seconds(lambda: chain.sweep(tune=False))
    print(f"One sweep: {1e3 * sweep:.2f} ms, or {sweep / yardstick():.1f} yardsticks\n")
    header("Sampler", "Seconds", "Least ESS", "ESS a second")
    for sampler in ("nuts", "gibbs"):
        fit, taken = timed_fit(model, y, sampler=sampler, max_thinning=1)
        ess = fit._draws.diagnosis.table.ess_bulk.min()
        row(sampler, f"{taken:.1f}", f"{ess:.0f}", f"{ess / taken:.0f}")
