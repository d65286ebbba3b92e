"""The effective draws that each sampler makes in a second, for default `MSGARCH()` on a series."""

import argparse

import bayes_msgarch as bm
from bayes_msgarch.inference.options import SAMPLERS
from benchmarks.common import furthest_mean, header, row, timed_fit


def main(y):
    """A fit of five draws times what every fit pays: the search for modes, and any compiling."""
    model, fits = bm.MSGARCH(), {}
    names = "Seconds", "Of those, set-up", "Thinning", "Least ESS", "ESS a second", "Without set-up"
    header("Sampler", *names, "Furthest mean", "Converged")
    for sampler in SAMPLERS:
        for _ in range(2):  # the first also fills the caches
            set_up = timed_fit(model, y, sampler=sampler, draws=5, tune=5)[1]
        fit, taken = timed_fit(model, y, sampler=sampler)
        fits[sampler], ess = fit, fit._draws.diagnosis.ess.min()
        gap = "" if sampler == "nuts" else f"{furthest_mean(fit, fits['nuts']):.1f}"
        times = f"{taken:.1f}", f"{set_up:.1f}", fit._draws.provenance.thin
        rates = f"{ess:,.0f}", f"{ess / taken:.0f}", f"{ess / (taken - set_up):.0f}"
        row(sampler, *times, *rates, gap, "yes" if fit.converged else "no")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    main(bm.read_returns(parser.parse_args().file, quiet=True))
