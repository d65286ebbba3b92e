"""Closed forms over a whole posterior, against the time that sampling it took."""

import bayes_msgarch as bm
from benchmarks.common import GJR, header, row, timed_fit
from benchmarks.yardstick import seconds, series

if __name__ == "__main__":
    header("Model", "Sampling, s", "Closed forms, s", "Ratio")
    for model in (bm.MSGARCH(), GJR):
        fit, sampling = timed_fit(model, series(), max_thinning=1)
        posterior = fit.posterior

        def work(model=model, posterior=posterior):
            return model.moments(posterior), model.autocovariance(posterior, 50, central=True)

        taken = seconds(work)
        row(
            f"{model.variance}, {model.innovations}",
            f"{sampling:.1f}",
            f"{taken:.2f}",
            f"{taken / sampling:.3f}",
        )
