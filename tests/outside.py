"""Laws and families as a user would write them, with the public names alone."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

import bayes_msgarch as bm


class NGARCH(bm.VarianceLaw):
    parameters = {  # noqa: RUF012
        "omega": bm.Parameter(bm.Prior("LogNormal", mu=-3, sigma=2), lower=0, units=2),
        "alpha": bm.Parameter(bm.Prior("Exponential", lam=5), lower=0, role="shock"),
        "theta": bm.Parameter(bm.Prior("Normal", mu=0, sigma=1)),
        "beta": bm.Parameter(bm.Prior("Normal", mu=0.8, sigma=0.5), lower=0, role="memory"),
    }

    def step(self, p, e, h):
        return p.omega + p.alpha * (e - p.theta * h**0.5) ** 2 + p.beta * h


class TwoLags(bm.VarianceLaw):
    parameters = {  # noqa: RUF012
        "omega": NGARCH.parameters["omega"],
        **dict.fromkeys(("near", "far"), NGARCH.parameters["alpha"]),
    }
    lags = (2, 2)

    def step(self, p, e, h):
        return p.omega + p.near * (e[0] ** 2 + h[0]) + p.far * abs(e[1]) * pt.sqrt(h[1])


class Student(bm.InnovationLaw):
    parameters = {"df": bm.Parameter(bm.Prior("Gamma", alpha=2, beta=0.1), lower=2)}  # noqa: RUF012

    def log_density(self, p, z):
        peak = pt.gammaln((p.df + 1) / 2) - pt.gammaln(p.df / 2) - pt.log(np.pi * (p.df - 2)) / 2
        return peak - (p.df + 1) / 2 * pt.log1p(z**2 / (p.df - 2))


class Gumbel(bm.InnovationLaw):
    def log_density(self, p, z):
        u = z * np.pi / 6**0.5 + np.euler_gamma
        return np.log(np.pi / 6**0.5) - u - pt.exp(-u)


@dataclass(frozen=True, eq=False, repr=False)
class RegimeMeans(bm.Model):
    regimes: int = 2
    variance: object = "gjr"
    recursion: str = "parallel"

    def structure(self):
        mean = bm.Mean(switches=True)
        return bm.Structure(self.regimes, self.variance, mean=mean, recursion=self.recursion)


class Autoregressive(bm.Model):
    def structure(self):
        return bm.Structure(2, NGARCH, mean=bm.Mean(switches=True, ar_lags=1))


class PathDependent(RegimeMeans):
    def structure(self):
        return bm.Structure(self.regimes, self.variance, recursion="path", depth=8)
