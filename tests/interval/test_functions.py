"""The elementary functions, their derivatives and their constants, against Arb."""

import math
from fractions import Fraction

import numba
import numpy as np
import pytest
from flint import arb, fmpq

import exactly
from chanceopt.interval import functions
from chanceopt.interval.scalar import EPSILON, TINY, ZERO, enclosing
from exactly import intervals, lies_in, points_in, rational

NAMES = ["exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "erf"]
EXPONENTS = [2, 3, 8, 51, -1, -2, -3, *map(Fraction, ["1/2", "-1/2", "1/3", "5/2", "-7/3"])]


def described(case):
    """The function's code, its exponent, and its reference."""
    if isinstance(case, str):
        return getattr(functions, case.upper()), ZERO, lambda at: exactly.function(case, at)
    code = functions.WHOLE_POWER if case.denominator == 1 else functions.REAL_POWER
    return code, enclosing(case), lambda at: exactly.power(arb(at), case)


def arguments(rng, count):
    """Also ranges that end beside a multiple of π/2, or where exp overflows or underflows."""
    edges = [k * math.pi / 2 for k in (-3, -1, 1, 2, 3, 4, 10**6 + 1)] + [709.78, 710.48, -745.1]
    beside = [(each - rng.random(), each) for each in edges] + [
        (each, each + 1e-3) for each in edges
    ]
    return intervals(rng, count) + beside


def test_the_constants_are_enclosed():
    pi = arb.pi()
    exact = [pi, arb(0.5).sqrt(), (2 * pi).rsqrt()]
    stated = [functions.PI, functions._ROOT_OF_HALF, functions._PEAK_DENSITY]
    for value, (low, high) in zip(exact, stated, strict=True):
        assert low < value < high == math.nextafter(low, math.inf)


@pytest.mark.parametrize("name", [*NAMES, "erfc"])
def test_the_c_library_is_twice_as_accurate_as_assumed(name):
    rng, plain = np.random.default_rng(5), getattr(math, name)
    compiled = numba.njit(lambda argument: plain(argument))
    drawn = [*exactly.floats(rng, 150), *rng.uniform(-28, 28, 150), *rng.uniform(-750, 720, 50)]
    checked = 0
    for argument in [*drawn, 6381956970095103 * 2.0**797]:  # the float nearest to a zero of cos
        exact, computed = getattr(arb(argument), name)(), compiled(argument)
        if exact.is_finite() and math.isfinite(computed):
            assert abs(exact - computed) < abs(exact) * 8 * EPSILON + TINY, argument
            checked += 1
    assert checked > 50
    assert functions._LIBRARY_ERROR >= 16 * EPSILON


@pytest.mark.parametrize("case", ["abs", *NAMES, *EXPONENTS], ids=str)
def test_values_and_domains(case):
    rng, (code, exponent, reference), checked = np.random.default_rng(6), described(case), 0
    for ends in arguments(rng, 80):
        found, defined = (
            functions.value(code, ends, exponent),
            functions.domain(code, ends, exponent),
        )
        whole_line = functions.value(code, (-math.inf, math.inf), exponent)
        for at in points_in(rng, ends):
            try:
                value = reference(at)
            except exactly.Undecided:
                continue
            assert defined != (functions.EVERYWHERE if value is None else functions.NOWHERE), ends
            assert value is None or (lies_in(value, found) and lies_in(value, whole_line)), ends
            checked += value is not None
    assert checked > 100


@pytest.mark.parametrize("case", [*NAMES, *EXPONENTS], ids=str)
def test_a_value_at_a_point_is_tight(case):
    code, exponent, _ = described(case)
    low, high = functions.value(code, (0.7, 0.7), exponent)
    assert high - low < 1e-13 * abs(low)


def test_turning_points_and_poles_are_seen():
    for k in (*range(-4, 5), 10**9, 10**9 + 1):
        around = float(arb.pi() * (k + 0.5)) - 1e-3, float(arb.pi() * (k + 0.5)) + 1e-3
        assert lies_in(fmpq((-1) ** (k % 2)), functions.sin(around))
        assert lies_in(fmpq((-1) ** (k % 2)), functions.cos((k * math.pi - 0.1, k * math.pi + 0.1)))
        assert functions.domain(functions.TAN, around, ZERO) == functions.PERHAPS


@pytest.mark.parametrize("case", [*NAMES, *EXPONENTS], ids=str)
def test_derivatives_against_differences(case):
    """With a step of 2^-700 times the argument, the differences are right far beyond a float."""
    rng, (code, exponent, reference), checked = np.random.default_rng(7), described(case), 0
    for ends in arguments(rng, 60):
        at = points_in(rng, ends)[-1]
        if functions.domain(code, ends, exponent) != functions.EVERYWHERE or abs(at) in (0, 1):
            continue
        step = min(abs(at), fmpq(1)) / 2**700
        try:
            below, middle, above = (reference(at + k * step) for k in (-1, 0, 1))
        except exactly.Undecided:
            continue
        differences = (above - below) / (2 * step), (above - 2 * middle + below) / step**2
        found = functions.derivatives(code, ends, exponent, functions.value(code, ends, exponent))
        for difference, interval in zip(differences, found, strict=True):
            assert lies_in(difference * arb(1, 2.0**-600), interval), ends
        checked += 1
    assert checked > 15


def normal_cdf(z):
    return (-arb(z) / arb(2).sqrt()).erfc() / 2


def test_the_normal_law_keeps_its_relative_accuracy():
    rng = np.random.default_rng(8)
    for low, high in [*np.sort(rng.uniform(-40, 40, (60, 2))).tolist(), *intervals(rng, 40)]:
        for z in (low, high):
            assert lies_in(normal_cdf(z), functions.normal_cdf((low, high)))
            density = (-arb(rational(z) ** 2) / 2).exp() / (2 * arb.pi()).sqrt()
            assert lies_in(density, functions.normal_density((low, high)))
        assert lies_in(normal_cdf(high) - normal_cdf(low), functions.normal_mass(low, high))
    for low, high in (functions.normal_mass(30.0, 31.0), functions.normal_cdf((-30.0, -30.0))):
        assert 0 < high - low < 1e-11 * low
