"""Continuous laws for the soundness run: how each is written, and its CDF by mpmath."""

from fractions import Fraction

import mpmath

mp = mpmath.mp.clone()
mp.dps = 55


def real(number):
    if isinstance(number, Fraction):
        return mp.mpf(number.numerator) / number.denominator
    return mp.mpf(number)


def exact(number):
    """The fraction that an mpmath number stands for."""
    return Fraction(*map(int, mpmath.libmp.to_rational(mp.mpf(number)._mpf_)))


def normal(t):
    return mp.ncdf(clip(t, -1000, 1000))


def clip(t, low=0, high=1):
    return mp.mpf(min(max(t, low), high))


def gamma(shape):
    return lambda t: mp.gammainc(real(shape), 0, clip(t, 0, 2000), regularized=True)


def beta(a, b):
    return lambda t: mp.betainc(a, b, 0, clip(t), regularized=True)


def gumbel(t):
    return mp.exp(-mp.exp(-clip(t, -10, 1000)))


def logistic(t):
    return 1 / (1 + mp.exp(-t))


def laplace(t):
    return mp.exp(t) / 2 if t < 0 else 1 - mp.exp(-t) / 2


def student_3(t):
    t /= mp.sqrt(3)
    return 0.5 + (t / (1 + t * t) + mp.atan(t)) / mp.pi


def triangular(t):
    """On [-1, 1], with the mode 1/2."""
    t = clip(t, -1, 1)
    return (t + 1) ** 2 / 3 if t < 0.5 else 1 - (1 - t) ** 2


def lognormal(mu, sigma):
    return lambda t: normal((mp.log(t) - mu) / sigma) if t > 0 else mp.zero


def truncated(cdf, low, high):
    return lambda t: clip((cdf(t) - cdf(real(low))) / (cdf(real(high)) - cdf(real(low))))


# Each text is the law of c + u·S, where S has the CDF beside it. Some laws have no centre c.
CONTINUOUS = {
    "normal({c}, {u})": normal,
    "uniform({c} - {u}, {c} + {u})": lambda t: clip((t + 1) / 2),
    "beta(2, 5, {c}, {c} + {u})": beta(2, 5),
    "beta(0.5, 0.75, {c}, {c} + {u})": beta(0.5, 0.75),
    "triangular({c} - {u}, {c} + {u}/2, {c} + {u})": triangular,
    "truncnormal({c}, {u}, {c} - 2*{u}, {c} + {u})": truncated(normal, -2, 1),
    "gumbel({c}, {u})": gumbel,
    "gumbel(mean={c}, sd={u})": lambda t: gumbel(t * mp.pi / mp.sqrt(6) + mp.euler),
    "laplace({c}, {u})": laplace,
    "logistic({c}, {u})": logistic,
    "student_t(3, {c}, {u})": student_3,
    "student_t(1, {c}, {u})": lambda t: 0.5 + mp.atan(t) / mp.pi,
    "truncated(gumbel({c}, {u}), low={c} + {u})": truncated(gumbel, 1, 1000),
    "truncated(laplace({c}, {u}), low={c} - {u}, high={c} + 3*{u})": truncated(laplace, -1, 3),
    "exponential(1/{u})": gamma(1),
    "gamma(0.25, {u})": gamma(0.25),
    "gamma(6, {u})": gamma(6),
    "weibull(2, {u})": lambda t: -mp.expm1(-(clip(t, 0, 100) ** 2)),
    "weibull(0.5, {u})": lambda t: -mp.expm1(-mp.sqrt(max(t, 0))),
    "loguniform({u}/8, 8*{u})": lambda t: (mp.log(clip(t, 0.125, 8), 8) + 1) / 2,
    "lognormal(log({u}), 3)": lognormal(0, 3),
    "lognormal(mean={u}, sd={u})": lognormal(-mp.log(2) / 2, mp.sqrt(mp.log(2))),
}
NORMAL, UNIFORM = list(CONTINUOUS)[:2]
