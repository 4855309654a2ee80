"""The entries of a relaxation against 2000-bit arithmetic: `data_error` must cover their errors."""

from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
from flint import arb, arb_poly

from chanceopt.algebra import Polynomial
from chanceopt.errors import InputError
from chanceopt.model import parse_problem
from chanceopt.relaxation import BasisName, build_relaxation
from chanceopt.relaxation.assembly import Assembly, Degrees
from chanceopt.relaxation.frame import Frame, well_scaled

T = arb_poly([0, 1])


@pytest.fixture(autouse=True)
def high_precision(monkeypatch):
    monkeypatch.setattr(flint.ctx, "prec", 2000)


def exact(number):
    return arb(Fraction(number).numerator) / Fraction(number).denominator


class Reference:
    """The basis of one variable, and integrals, from the law's moments alone."""

    def __init__(self, law, basis, degree):
        count = 2 * degree + 1
        if hasattr(law.shape, "_moments"):
            with mpmath.workdps(600):
                raw = law.shape._moments(count)
                standard = [arb(mpmath.nstr(each / raw[0], 590)) for each in raw]
        else:
            standard = [exact(law.shape.moment(power)) for power in range(count)]
        self.moments, power = [], arb_poly([1])
        for _ in range(count):
            self.moments.append(sum(c * m for c, m in zip(power.coeffs(), standard, strict=False)))
            power *= arb_poly([exact(law.location), exact(law.scale)])

        self.members = [arb_poly([1])]
        for k in range(degree):
            following = T * self.members[-1]
            if basis == "chebyshev" and k:
                following = 2 * following - self.members[-2]
            elif basis == "orthonormal":  # Gram-Schmidt
                for earlier in self.members[-2:]:
                    following -= self.mean(following * earlier).mid() * earlier
                following *= 1 / self.mean(following * following).mid().sqrt()
            self.members.append(arb_poly([each.mid() for each in following.coeffs()]))

    def mean(self, polynomial):
        return sum((c * m for c, m in zip(polynomial.coeffs(), self.moments, strict=False)), arb(0))

    def coefficients(self, polynomial):
        found = []
        for k, member in reversed(list(enumerate(self.members))):
            found.append((polynomial[k] / member[k]).mid())
            polynomial -= found[-1] * member
        return found[::-1]


def error(computed, reference, magnitudes):
    differences = [abs(float(exact(a) - b)) for a, b in zip(computed, reference, strict=True)]
    return differences @ magnitudes


@pytest.mark.parametrize("basis", BasisName)
@pytest.mark.parametrize(
    ("text", "order"),
    [
        ("uniform(0, 1)", 8),
        ("normal(0, 1)", 6),
        ("exponential(1)", 6),
        ("beta(1000, 0.05)", 4),
        ("lognormal(0, 1)", 5),
        ("poisson(0.000001)", 4),
        ("loguniform(1, 1.000001)", 4),  # narrow, and far from 0
        ("discrete([0, 1, 1 + 1e-9, 1 + 2e-9, 1 + 3e-9], [0.2, 0.2, 0.2, 0.2, 0.2])", 2),
    ],
)
def test_entries_and_magnitudes(text, order, basis):
    shape = parse_problem(f"random: {{q: '{text}'}}\nevent: q >= 1").random[0].distribution.shape
    law, degrees = well_scaled(shape, order), Degrees(2 * order, 2 * order)
    reference = Reference(law, basis, 2 * order)
    members = reference.members

    # A localizing matrix of μ_q - μ, for a polynomial that changes sign where the mass is.
    root = Fraction(float(reference.moments[1])) * Fraction(4, 3) + Fraction(1, 7)
    assembly = Assembly(Frame.of(0, [law], basis, 2 * order), degrees, 1)
    (measure,) = assembly.measures
    assembly.require_positive(
        assembly.product_measure - measure, [Polynomial.variable(1, 0) - root]
    )
    sdp = assembly.program(-measure.mass)
    magnitudes = sdp.magnitudes

    for member, magnitude in zip(members, magnitudes[:-1], strict=True):
        assert float(reference.mean(member * member).sqrt()) <= magnitude
    for block, factor in zip(sdp.blocks, (1, T - exact(root)), strict=True):
        allowed = sdp.data_error * (abs(block.pattern) @ (abs(block.weights) @ magnitudes))
        entries = zip(block.coefficients.toarray(), *np.tril_indices(block.side), strict=True)
        for place, (computed, i, j) in enumerate(entries):
            product = factor * members[i] * members[j]
            expected = [*(-c for c in reference.coefficients(product)), reference.mean(product)]
            assert error(computed, expected, magnitudes) <= allowed[place]

    # Stokes' equalities also rest on derivatives.
    everything = assembly.members(degrees)
    slopes = assembly.frame.basis.derivatives(0, everything, everything).toarray()
    for computed, member in zip(slopes[1:], members[1:], strict=True):
        expected = reference.coefficients(member.derivative())
        allowed = sdp.data_error * (np.abs(computed) @ magnitudes[:-1])
        assert error(computed, expected, magnitudes[:-1]) <= allowed


def test_no_bound_on_a_moment_underflows():
    shape = parse_problem("random: {q: 'lognormal(0, 2)'}\nevent: q >= 1").random[0]
    frame = Frame.of(0, [well_scaled(shape.distribution.shape, 10)] * 2, BasisName.MONOMIAL, 20)
    assert (frame.magnitudes(Degrees(20, 0).members(frame)) > 0).all()


def test_a_law_with_few_values_is_not_called_heavy_tailed():
    problem = parse_problem("random: {q: 'bernoulli(0.3)'}\nevent: q >= 1")
    with pytest.raises(InputError, match="a law with 2 values"):
        build_relaxation(problem, 2, "orthonormal")
