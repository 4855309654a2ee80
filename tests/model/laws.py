"""Every law at ordinary parameters, beside SciPy's, and at the limits of its parameters."""

import numpy as np
from scipy import stats

from chanceopt.model import parse_problem

ORDINARY = {
    "uniform(-2, 5)": stats.uniform(-2, 7),
    "beta(2.5, 4)": stats.beta(2.5, 4),
    "beta(3, 1, -1, 4)": stats.beta(3, 1, -1, 5),
    "normal(3, 2)": stats.norm(3, 2),
    "truncnormal(1, 2, -1, 6)": stats.truncnorm(-1, 2.5, 1, 2),
    "truncnormal(0, 1, 3, 5)": stats.truncnorm(3, 5),
    "exponential(4)": stats.expon(scale=0.25),
    "gamma(2.5, 3)": stats.gamma(2.5, scale=3),
    "gamma(50, 0.1)": stats.gamma(50, scale=0.1),
    "triangular(1, 2, 5)": stats.triang(0.25, 1, 4),
    "triangular(1, 1, 5)": stats.triang(0, 1, 4),
    "triangular(1, 5, 5)": stats.triang(1, 1, 4),
    "lognormal(1, 0.1)": stats.lognorm(0.1, scale=np.e),
    "lognormal(0, 0.6)": stats.lognorm(0.6),
    "weibull(1.5, 2)": stats.weibull_min(1.5, scale=2),
    "weibull(4, 2)": stats.weibull_min(4, scale=2),
    "gumbel(3, 2)": stats.gumbel_r(3, 2),
    "laplace(1, 0.5)": stats.laplace(1, 0.5),
    "logistic(-1, 3)": stats.logistic(-1, 3),
    "student_t(30, 1, 2)": stats.t(30, 1, 2),
    "loguniform(2, 50)": stats.loguniform(2, 50),
    "truncated(normal(1, 2), low=0)": stats.truncnorm(-0.5, np.inf, 1, 2),
    "truncated(exponential(0.5), high=3)": stats.truncexpon(1.5, scale=2),
}
EXTREME = [
    *(
        f"beta({a}, {b})"
        for a, b in [(0.05, 0.05), (0.05, 1000), (1000, 0.05), (1000, 1), (1000, 1000), (0.5, 0.5)]
    ),
    *(
        f"truncnormal(0, 1, {a}, {b})"
        for a, b in [(10, 11), (-10.000001, -10), (0, 1e-6), (0, 1e6), (-300, 7e5)]
    ),
    *(f"gamma({shape}, 1)" for shape in (0.05, 3.3, 199.7, 9999.9)),
    *(f"lognormal(0, {sigma})" for sigma in (1e-6, 10)),
    *(f"weibull({shape}, 1)" for shape in (0.1, 999.9)),
    "beta(919.5, 35)",
    "beta(39, 1000)",
    "triangular(0, 1e-11, 1)",
    "triangular(0, 0.99999999999, 1)",
    *(f"student_t({df}, 0, 1)" for df in (0.5, 1, 2, 3.7, 10000)),
    *(f"loguniform(1, {high})" for high in (1.000001, 1.1, 1e100)),
    "truncated(normal(0, 1), low=0)",
    "truncated(normal(0, 1), low=5.1)",
    "truncated(normal(0, 1), high=30.1)",
    "truncated(gumbel(1013, 558), low=0)",
    "truncated(gumbel(0, 1), low=0.1, high=0.100001)",
    "truncated(laplace(0, 1), low=-0.01, high=0.02)",
    "truncated(logistic(0, 1), low=-40.1, high=-3.3)",
    "truncated(student_t(1, 0, 1), low=1000.1)",
    "truncated(student_t(9999, 0, 1), low=-0.1, high=7.7)",
    "truncated(gamma(0.05, 1), low=1e-20, high=0.3)",
    "truncated(gamma(5, 1), high=0.3)",
    "truncated(gamma(9999.9, 1), low=10300.1)",
    "truncated(lognormal(0, 10), low=1e-9, high=1e5)",
    "truncated(lognormal(0, 1e-6), low=1.000001)",
    "truncated(weibull(999.9, 1), high=0.999)",
    "truncated(beta(0.5, 0.05), low=0.001, high=0.999)",
    "truncated(beta(1000, 1000), low=0.51)",
    "truncated(triangular(1, 2, 5), low=1.99)",
    "truncated(loguniform(1, 100), high=3.3)",
    "truncated(loguniform(1, 1e100), low=1e40, high=1e55)",
    "truncated(lognormal(0, 1e-6), low=0.99997)",
    "truncated(student_t(1, 0, 1), low=1e-8)",
]


def law_of(text):
    return parse_problem(f"random:\n  q: {text}\nevent: q >= 0").random[0].distribution
