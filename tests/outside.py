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


class EngleLee(bm.VarianceLaw):
    """The component GARCH of Engle and Lee (1999), whose long-run variance q moves."""

    further_states = ("q",)
    parameters = {  # noqa: RUF012
        "omega": bm.Parameter(bm.Prior("LogNormal", mu=-4, sigma=2), lower=0, units=2),
        "rho": bm.Parameter(bm.Prior("Beta", alpha=50, beta=1.5), lower=0, upper=1),
        "phi": bm.Parameter(bm.Prior("Exponential", lam=30), lower=0),
        "alpha": bm.Parameter(bm.Prior("Exponential", lam=10), lower=0),
        "beta": bm.Parameter(bm.Prior("Beta", alpha=6, beta=3), lower=0, upper=1),
    }

    def step(self, p, e, state):
        h, q = state
        long_run = p.omega + p.rho * q + p.phi * (e**2 - h)
        return long_run + p.alpha * (e**2 - q) + p.beta * (h - q), long_run


class BetaTEGARCH(bm.VarianceLaw):
    """Harvey's (2013) model, in which log h follows the score of the Student-t density."""

    parameters = {  # noqa: RUF012
        "omega": bm.Parameter(bm.Prior("Normal", mu=0, sigma=0.2)),
        "phi": bm.Parameter(bm.Prior("Beta", alpha=20, beta=1.5), lower=0, upper=1),
        "kappa": bm.Parameter(bm.Prior("Exponential", lam=10), lower=0),
    }

    def step(self, p, e, log_h):
        score = (p.nu + 1) * e**2 / ((p.nu - 2) * pt.exp(log_h) + e**2) - 1
        return p.omega + p.phi * log_h + p.kappa * score

    def to_state(self, p, h):
        return pt.log(h)

    def to_variance(self, p, log_h):
        return pt.exp(log_h)


class RealizedGARCH(bm.VarianceLaw):
    """The log-linear model of Hansen, Huang and Shek (2012)."""

    lags = (0, 1)
    parameters = {  # noqa: RUF012
        "omega": bm.Parameter(bm.Prior("Normal", mu=0, sigma=0.5)),
        "beta": bm.Parameter(bm.Prior("Beta", alpha=6, beta=4), lower=0, upper=1, role="memory"),
        "gamma": bm.Parameter(bm.Prior("Beta", alpha=3, beta=7), lower=0, upper=1, role="shock"),
    }

    def step(self, p, e, log_h):
        return p.omega + p.beta * log_h + p.gamma * pt.log(p.measure**2)

    def to_state(self, p, h):
        return pt.log(h)

    def to_variance(self, p, log_h):
        return pt.exp(log_h)
