"""The forms in which a problem file may state the common continuous laws.

Each function is one form. Its parameters are the law's, as docs/problem-file.md lists them.
"""

from __future__ import annotations

from dataclasses import replace
from decimal import Context
from fractions import Fraction

from chanceopt.errors import InputError
from chanceopt.expression import Node, Op, build
from chanceopt.model import constants, parameters
from chanceopt.model.bounded import Beta, Triangular, Uniform
from chanceopt.model.law import Shape, require_between
from chanceopt.model.operations import PI, as_number
from chanceopt.model.parameters import Continuous, folded, location_scale, on_range, positive
from chanceopt.model.tails import Gumbel, Laplace, Logistic, StudentT
from chanceopt.model.truncated import truncated
from chanceopt.model.unbounded import (
    LOGNORMAL_SIGMAS,
    WEIBULL_SHAPES,
    Gamma,
    Lognormal,
    Normal,
    Positive,
    Weibull,
)

_ZERO, _ONE = build.constant(0), build.constant(1)
_LARGEST_MU = 200  # of a lognormal law, whose median exp(mu) must stay within 1e±100
_MEDIAN_DIGITS = Context(prec=60)  # certificates of the first release depend on these


def uniform(low: Node, high: Node) -> Continuous:
    return on_range(Uniform(), low, high)


def uniform_by_mean(mean: Node, sd: Node) -> Continuous:
    return _by_mean(Uniform(), mean, sd, _sqrt(3))


def beta(a: Fraction, b: Fraction, low: Node = _ZERO, high: Node = _ONE) -> Continuous:
    return on_range(Uniform() if a == b == 1 else Beta(a, b), low, high)


def beta_by_mean(mean: Node, sd: Node, low: Node = _ZERO, high: Node = _ONE) -> Continuous:
    # On [-1, 1] the mean is (a - b)/(a + b), and the variance is (1 - mean²)/(a + b + 1).
    positive(sd=sd)
    window = uniform(low, high)
    centre = parameters.ratio(build.subtract(mean, window.location), window.scale, "the mean")
    total = (1 - centre**2) / parameters.ratio(sd, window.scale, "sd") ** 2 - 1
    if total <= 0:
        fix = "The mean must lie inside the range, and sd² below (mean - low)·(high - mean)"
        raise InputError("no beta law on this range has this mean and sd", fix=fix)
    return beta(total * (1 + centre) / 2, total * (1 - centre) / 2, low, high)


def triangular(low: Node, mode: Node, high: Node) -> Continuous:
    window = uniform(low, high)
    peak = parameters.ratio(build.subtract(folded(mode), window.location), window.scale, "the mode")
    if abs(peak) > 1:
        fix = "The order is triangular(low, mode, high)"
        raise InputError("the mode must lie between low and high", fix=fix)
    # With its mode at an end, it is beta(1, 2) or beta(2, 1).
    shape = Beta((3 + peak) / 2, (3 - peak) / 2) if abs(peak) == 1 else Triangular(peak)
    return replace(window, shape=shape)


def normal(mean: Node, sd: Node) -> Continuous:
    return location_scale(Normal(), mean, sd, "sd")


def truncnormal(mean: Node, sd: Node, low: Node, high: Node) -> Continuous:
    law = normal(mean, sd)
    uniform(low, high)  # refuses a reversed or empty range
    return truncated(law, low, high)


def exponential(rate: Node) -> Continuous:
    nonnegative = positive(rate=rate)
    return replace(gamma(Fraction(1), build.power(folded(rate), -1)), nonnegative=nonnegative)


def exponential_by_mean(mean: Node, sd: Node | None = None) -> Continuous:
    if sd is not None and parameters.variation(mean, sd) != 1:
        raise InputError("the sd of an exponential law is its mean", fix="Use gamma(mean=, sd=)")
    return _scaled(Gamma(Fraction(1)), folded(mean), "mean")


def gamma(shape: Fraction, scale: Node) -> Continuous:
    return _scaled(Gamma(shape), scale)


def gamma_by_mean(mean: Node, sd: Node) -> Continuous:
    shape = 1 / parameters.variation(mean, sd) ** 2
    return _scaled(Gamma(shape), build.scale(1 / shape, mean), "mean")


def weibull(shape: Fraction, scale: Node) -> Continuous:
    return _scaled(Gamma(shape) if shape == 1 else Weibull(shape), scale)


def weibull_by_mean(mean: Node, sd: Node) -> Continuous:
    """The shape k solves Γ(1 + 2/k)/Γ(1 + 1/k)² = 1 + (sd/mean)²."""
    import mpmath

    square = 1 + parameters.variation(mean, sd) ** 2

    def excess(shape: mpmath.mpf) -> mpmath.mpf:
        log_square = mpmath.loggamma(1 + 2 / shape) - 2 * mpmath.loggamma(1 + 1 / shape)
        return log_square - mpmath.log(constants.precise(square))

    shape = parameters.root(excess, *WEIBULL_SHAPES)
    with mpmath.workdps(constants.FORMULA_DIGITS):
        unit_mean = constants.from_precise(mpmath.gamma(constants.precise(1 + 1 / shape)))
    return weibull(shape, build.scale(1 / unit_mean, mean))


def lognormal(mu: Node, sigma: Node) -> Continuous:
    if not (mu.is_constant and sigma.is_constant):
        return replace(location_scale(Normal(), mu, sigma, "sigma"), exponentiated=True)
    location, spread = as_number(mu), as_number(sigma)
    try:
        shape = Lognormal(spread)
        if abs(location) > _LARGEST_MU:
            raise InputError(f"mu must lie between -{_LARGEST_MU} and {_LARGEST_MU}")
    except InputError as error:
        if location > 0 and spread > 0:
            error.fix = (
                "mu and sigma are the mean and sd of the logarithm. For the variable's own, "
                f"write lognormal(mean={float(location):.15g}, sd={float(spread):.15g})"
            )
        raise
    median = constants.rounded(location, constants.WORKING).exp(_MEDIAN_DIGITS)
    return _scaled(shape, build.constant(Fraction(median)))


def lognormal_by_mean(mean: Node, sd: Node) -> Continuous:
    # sigma² is log(1 + (sd/mean)²), and the median is mean·exp(-sigma²/2).
    nonnegative = positive(mean=mean, sd=sd)
    try:
        square = 1 + parameters.variation(mean, sd) ** 2
    except InputError:
        if not nonnegative:
            raise
        # The shape varies, so the variable is written as the exponential of a normal one.
        quotient = build.divide(sd, mean)
        variance = build.apply(Op.LOG, build.scale(1, build.power(quotient, 2), 1))
        mu = build.weighted_sum([(1, build.apply(Op.LOG, mean)), (Fraction(-1, 2), variance)])
        spread = build.sqrt(variance)
        return Continuous(Normal(), mu, spread, exponentiated=True, nonnegative=nonnegative)
    kept, decimal = constants.KEPT, constants.rounded(square, constants.WORKING)
    sigma = Fraction(decimal.ln(constants.WORKING).sqrt(kept))
    least, most = LOGNORMAL_SIGMAS
    require_between(least, most, **{"sigma, the sd of the logarithm,": sigma})
    factor = Fraction(kept.divide(1, decimal.sqrt(constants.WORKING)))
    return _scaled(Lognormal(sigma), build.scale(factor, mean), "mean")


def gumbel(loc: Node, scale: Node) -> Continuous:
    return location_scale(Gumbel(), loc, scale)


def gumbel_by_mean(mean: Node, sd: Node) -> Continuous:
    return _by_mean(Gumbel(), mean, sd, build.divide(_sqrt(6), PI))


def laplace(loc: Node, scale: Node) -> Continuous:
    return location_scale(Laplace(), loc, scale)


def laplace_by_mean(mean: Node, sd: Node) -> Continuous:
    return _by_mean(Laplace(), mean, sd, _sqrt(Fraction(1, 2)))


def logistic(loc: Node, scale: Node) -> Continuous:
    return location_scale(Logistic(), loc, scale)


def logistic_by_mean(mean: Node, sd: Node) -> Continuous:
    return _by_mean(Logistic(), mean, sd, build.divide(_sqrt(3), PI))


def student_t(df: Fraction, loc: Node = _ZERO, scale: Node = _ONE) -> Continuous:
    return location_scale(StudentT(df), loc, scale)


def student_t_by_mean(df: Fraction, mean: Node, sd: Node) -> Continuous:
    if df <= 2:
        fix = "Write student_t(df, loc, scale)"
        raise InputError("with df of 2 or less there is no sd", fix=fix)
    return _by_mean(StudentT(df), mean, sd, _sqrt((df - 2) / df))


def _by_mean(shape: Shape, mean: Node, sd: Node, scale_per_sd: Node) -> Continuous:
    """The law of this shape with this mean and sd. Its location and scale have 64 digits."""
    nonnegative = positive(sd=sd)
    scale = build.scale(constants.fold(scale_per_sd), folded(sd))
    location = build.weighted_sum([(1, folded(mean)), (-shape.moment(1), scale)])
    return Continuous(shape, location, scale, nonnegative=nonnegative)


def _scaled(shape: Positive, scale: Node, name: str = "scale") -> Continuous:
    """The law of scale·r, where r is the shape's raw value."""
    nonnegative = positive(**{name: scale})
    unit = build.scale(shape.unit, folded(scale))
    return Continuous(shape, build.scale(shape.offset, unit), unit, nonnegative=nonnegative)


def _sqrt(number: Fraction | int) -> Node:
    return build.sqrt(build.constant(number))


FORMS = {
    "uniform": (uniform, uniform_by_mean),
    "beta": (beta, beta_by_mean),
    "normal": (normal,),
    "truncnormal": (truncnormal,),
    "exponential": (exponential, exponential_by_mean),
    "gamma": (gamma, gamma_by_mean),
    "triangular": (triangular,),
    "lognormal": (lognormal, lognormal_by_mean),
    "weibull": (weibull, weibull_by_mean),
    "gumbel": (gumbel, gumbel_by_mean),
    "laplace": (laplace, laplace_by_mean),
    "logistic": (logistic, logistic_by_mean),
    "student_t": (student_t, student_t_by_mean),
}
SCIPY_NAMES = {
    "uniform": "uniform({loc}, {loc} + {scale})",
    "beta": "beta({a}, {b}, {loc}, {loc} + {scale})",
    "norm": "normal({loc}, {scale})",
    "truncnorm": "truncated(normal({loc}, {scale}), low={a}, high={b})",
    "halfnorm": "truncated(normal({loc}, {scale}), low={loc})",
    "triang": "triangular({loc}, {loc} + {c}*{scale}, {loc} + {scale})",
    "expon": "gamma(1, {scale})",
    "truncexpon": "truncated(gamma(1, {scale}), high={b}*{scale})",
    "gamma": "gamma({a}, {scale})",
    "chi2": "gamma({df}/2, 2*{scale})",
    "lognorm": "lognormal(log({scale}), {s})",
    "weibull_min": "weibull({c}, {scale})",
    "rayleigh": "weibull(2, sqrt(2)*{scale})",
    "gumbel_r": "gumbel({loc}, {scale})",
    "laplace": "laplace({loc}, {scale})",
    "logistic": "logistic({loc}, {scale})",
    "t": "student_t({df}, {loc}, {scale})",
}
