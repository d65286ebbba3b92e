"""The ESS that each sampler gets in a second, for default `MSGARCH()` on a series of your own."""

import argparse

import bayes_msgarch as bm
from benchmarks.common import header, row, timed_fit

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    model, y = bm.MSGARCH(), bm.read_returns(parser.parse_args().file, quiet=True)
    header("Sampler", "Seconds", "Thinning", "Least ESS", "ESS a second", "Converged")
    for sampler in ("nuts", "gibbs"):
        timed_fit(model, y, sampler=sampler, draws=5, tune=5)  # compiles
        fit, taken = timed_fit(model, y, sampler=sampler)
        ess, verdict = fit._draws.diagnosis.ess.min(), "yes" if fit.converged else "no"
        thin = fit._draws.provenance.thin
        row(sampler, f"{taken:.1f}", thin, f"{ess:,.0f}", f"{ess / taken:.0f}", verdict)
