"""What proofs assume of each law's CDF and survival function, against Arb's ball arithmetic.

They assume a relative error of 1e-9, plus 1e-280, at an argument within 4 units in the last place.
This asks for a tenth of that error, at the very argument.
"""

import inspect
import random
import re
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx, fmpq

from chanceopt.model import Shape
from model.laws import EXTREME, ORDINARY, law_of

RELATIVE, ABSOLUTE = 1e-10, 1e-281
EXPONENTS = [
    1,
    2,
    3,
    5,
    8,
    12,
    17,
    25,
    40,
    60,
    90,
    130,
    170,
    210,
    240,
    260,
    270,
    279,
    290,
    307,
    320,
]
LEVELS = np.array([0.5, 0.5 - 3e-9, 0.499999, 0.499, 0.3, *(10.0**-each for each in EXPONENTS)])


def ball(number):
    return arb(fmpq(*Fraction(number).as_integer_ratio()))


def beta_tails(a, b, x):
    if x <= 0 or x >= 1:
        return (arb(0), arb(1)) if x <= 0 else (arb(1), arb(0))
    if x > min(max(a / (a + b), 0.1), 0.9):  # the series is quicker from the other end
        return beta_tails(b, a, 1 - x)[::-1]
    a, b, x = ball(a), ball(b), ball(x)
    term = x**a * (1 - x) ** b * (a + b).gamma() / (a * a.gamma() * b.gamma())
    below, top, bottom, negligible = arb(0), a + b, a + 1, arb(2) ** -ctx.prec
    while term > below * negligible:
        below, term = below + term, term * x * top / bottom
        top, bottom = top + 1, bottom + 1
    below = below.union(below + term / (1 - x.max(x * top / bottom)))
    return below, 1 - below


def gamma_tails(shape, x):
    """By a series below the mode and by parts above it. Arb's own is slow at large shapes."""
    if x > 2 * shape + 3000:  # the tail is below 2^shape·exp(-x/2), by Chernoff's bound
        return arb(1), arb(0)
    is_lower = x < shape + 1
    shape, x = ball(shape), ball(x)
    term, total = x**shape * (-x).exp() / (shape + 1).gamma(), arb(0)
    if is_lower:
        while term > total * 1e-50:
            total, shape = total + term, shape + 1
            term *= x / shape
        total = total.union(total + term / (1 - x / (shape + 1)))
        return total, 1 - total
    while shape > 2 and term > total * 1e-50:  # Q(s, x) = Q(s - 1, x) + x^(s-1)·exp(-x)/Γ(s)
        term, shape = term * shape / x, shape - 1
        total += term
    if shape > 2:
        total = total.union(total + term * shape / (x - shape))
    else:
        total += x.gamma_upper(shape, regularized=1)
    return 1 - total, total


def normal_tails(score):
    return tuple((side * score / arb(2).sqrt()).erfc() / 2 for side in (-1, 1))


def hazard_tails(hazard):
    return -(-hazard).expm1(), (-hazard).exp()


def symmetric_tails(t, tail):
    return (tail, 1 - tail) if t < 0 else (1 - tail, tail)


def truncated_tails(base, x, low, high):
    if (low is not None and x <= low) or (high is not None and x >= high):
        return (arb(0), arb(1)) if low is not None and x <= low else (arb(1), arb(0))
    start = (arb(0), arb(1)) if low is None else tails(base, low)
    end = (arb(1), arb(0)) if high is None else tails(base, high)
    here, mass = tails(base, x), end[0] - start[0]
    return (here[0] - start[0]) / mass, (here[1] - end[1]) / mass


def tails(text, x):
    """The textbook's P(q ≤ x) and P(q > x), for an exact x in the user's units."""
    if text.startswith("truncated"):
        cuts = {key: Fraction(value) for key, value in re.findall(r"(\w+)=([^,)]+)", text)}
        base = re.search(r"\w+\([^()]*\)", text)[0]
        return truncated_tails(base, x, cuts.get("low"), cuts.get("high"))
    name, _, arguments = text.rstrip(")").partition("(")
    if name in ("exponential", "gamma", "lognormal", "weibull") and x <= 0:
        return arb(0), arb(1)
    match [name, *map(Fraction, arguments.split(","))]:
        case "uniform", low, high:
            share = min(max((x - low) / (high - low), 0), 1)
            return ball(share), ball(1 - share)
        case "beta", a, b:
            return beta_tails(a, b, x)
        case "beta", a, b, low, high:
            return beta_tails(a, b, (x - low) / (high - low))
        case "triangular", low, mode, high:
            x = min(max(x, low), high)
            if x <= mode and mode > low:
                below = (x - low) ** 2 / ((high - low) * (mode - low))
            else:
                below = 1 - (high - x) ** 2 / ((high - low) * (high - mode))
            return ball(below), ball(1 - below)
        case "loguniform", low, high:
            x = min(max(x, low), high)
            return tuple(ball(each).log() / ball(high / low).log() for each in (x / low, high / x))
        case "normal", mean, sd:
            return normal_tails(ball((x - mean) / sd))
        case "truncnormal", mean, sd, low, high:
            return truncated_tails(f"normal({mean}, {sd})", x, low, high)
        case "lognormal", mu, sigma:
            return normal_tails((ball(x).log() - ball(mu)) / ball(sigma))
        case "exponential", rate:
            return hazard_tails(ball(rate * x))
        case "weibull", shape, scale:
            return hazard_tails((ball(shape) * ball(x / scale).log()).min(arb(50)).exp())
        case "gumbel", loc, scale:
            return hazard_tails(ball(min((loc - x) / scale, 50)).exp())[::-1]
        case "gamma", shape, scale:
            return gamma_tails(shape, x / scale)
        case "laplace", loc, scale:
            return symmetric_tails(x - loc, ball(-abs(x - loc) / scale).exp() / 2)
        case "logistic", loc, scale:
            return symmetric_tails(x - loc, 1 / (1 + ball(min(abs(x - loc) / scale, 10**4)).exp()))
        case "student_t", df, loc, scale:
            t = (x - loc) / scale
            return symmetric_tails(t, beta_tails(df / 2, Fraction(1, 2), df / (df + t * t))[0] / 2)
    raise LookupError(f"this test has no formula for {text}")


def sharp_tails(text, x):
    """The precision rises until the balls are far smaller than the allowed error."""
    for bits in (200, 1200, 5000, 30_000):
        with ctx.workprec(bits):
            found = tails(text, x)
        if all(each.rad() < (RELATIVE * abs(each.mid()) + ABSOLUTE) / 1000 for each in found):
            return [float(each.mid()) for each in found]
    raise ArithmeticError(f"Arb cannot resolve {text} at {float(x)}")


def crossings(function, levels):
    """For each level, the neighbouring floats between which a rising function reaches it."""

    def floats(ranks):  # floats of one sign are in the order of their bits
        return np.sign(ranks) * np.abs(ranks).view(float)

    high = np.full(len(levels), np.array(1e300).view(np.int64))
    low = -high
    for _ in range(64):
        middle = (low >> 1) + (high >> 1) + (low & high & 1)
        reached = function(floats(middle)) >= levels
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return floats(np.concatenate([low, high]))


def errors(text, levels=LEVELS):
    """Each error as a share of the allowed one, with its point and the true value."""
    law = law_of(text)
    shape = law.shape
    points = [crossings(shape.cdf, levels), -crossings(lambda t: shape.sf(-t), levels)]
    points = np.unique(np.concatenate([*points, [-1e300, -1e-300, 1e-300, 1e-9, 1e300]]))
    for point, *computed in zip(points, shape.cdf(points), shape.sf(points), strict=True):
        truths = sharp_tails(text, law.location + law.scale * Fraction(point))
        for value, truth in zip(computed, truths, strict=True):
            error = abs(value - truth) / (RELATIVE * truth + ABSOLUTE)
            yield np.nan_to_num(error, nan=np.inf), point, truth


def random_law(rng):
    """One of the laws whose CDF is SciPy's, which changes its method with the parameters."""

    def between(low, high):
        return f"{low * (high / low) ** rng.random():.4g}"

    beta = f"beta({between(0.05, 1000)}, {between(0.05, 1000)})"
    gamma, student = f"gamma({between(0.05, 1e4)}, 1)", f"student_t({between(0.5, 1e4)}, 0, 1)"
    return rng.choice([beta, gamma, student])


@pytest.mark.parametrize(
    "text", [*ORDINARY, *EXTREME, *(random_law(random.Random(seed)) for seed in range(15))]
)
def test_cdf_and_sf_are_accurate_enough_for_proofs(text):
    worst, point, truth = max(errors(text))
    assert worst < 1, (point, truth)


def test_every_law_of_the_library_is_tested():
    tested = {type(law_of(text).shape) for text in ORDINARY}
    ours = (each for each in Shape.by_name.values() if each.__module__.startswith("chanceopt."))
    concrete = {each for each in ours if not inspect.isabstract(each)}
    assert {each.__name__ for each in concrete - tested} == {"Atomic"}  # which no proof takes


def test_the_points_reach_beyond_the_least_tail_that_proofs_rely_on():
    truths = [truth for _, _, truth in errors("gamma(199.7, 1)")]
    assert sum(1e-300 < truth < 1e-250 for truth in truths) >= 16
