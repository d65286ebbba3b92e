"""Forecasts and in-sample risk against the fit's time, ML against `arch`, and a panel's cost."""

import time
import warnings
from functools import partial

import pandas as pd
from arch import arch_model

import bayes_msgarch as bm
from bayes_msgarch.workflows import jobs
from benchmarks.common import DESIGNS, GJR, header, row, timed_fit
from benchmarks.yardstick import seconds, series

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header("Model", "Work", "Seconds", "Share of the fit's time")
    for model in (bm.MSGARCH(), GJR):
        fit, sampling = timed_fit(model, series(), max_thinning=1)
        for name, work in {
            "20 steps, 10,000 paths, summary": lambda fit=fit: fit.forecast(20).summary(),
            "VaR, 2,500 days x 1,000 draws": lambda fit=fit: fit.value_at_risk(progressbar=False),
        }.items():
            taken = seconds(work)
            row(
                f"{model.variance}, {model.innovations}",
                name,
                f"{taken:.2f}",
                f"{taken / sampling:.2f}",
            )

    y, plain = series(), bm.MSGARCH(1, "gjr", innovations="t")
    ours, theirs = partial(plain.estimate, y), partial(arch_model(y, o=1, dist="t").fit, disp="off")
    matched = theirs(backcast=ours()._draws.data.start[1])
    print(
        f"\nOne-regime GJR-t by ML: {seconds(ours) / seconds(theirs):.2f} times arch's time, with "
        f"a log-likelihood of {ours().log_likelihood:.2f} against {matched.loglikelihood:.2f}"
    )

    model, params = bm.MSGARCH(), bm.load_params(DESIGNS / "msgarch-example.toml")
    frame = pd.DataFrame(
        {i: model.simulate(params, 1000, random_seed=i)["y"].values for i in range(20)}
    )
    options = {"draws": 250, "tune": 250, "max_thinning": 1}
    seeds = {name: jobs.job_seed(jobs.root_seed(1), name) for name in frame}  # the panel's own
    members = sum(timed_fit(model, frame[name], seeds[name], **options)[1] for name in frame)
    start = time.perf_counter()
    bm.fit_many(model, frame, random_seed=1, progressbar=False, **options)
    panel = time.perf_counter() - start
    print(f"\nA panel of 20: {panel:.1f} s, or {panel / members:.2f} times its members' fits")
