from fractions import Fraction
from itertools import product

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import chebyshev, hermite_e, legendre
from scipy.special import factorial

from chanceopt.algebra import Basis, Family, IndexSet, Polynomial, count_indices

DEGREE = 8
STEPS = np.arange(1.0, DEGREE + 1)
FAMILIES = {
    "monomial": Family.monomial(DEGREE),
    "chebyshev": Family.chebyshev(DEGREE),
    "legendre": Family.orthonormal(np.zeros(DEGREE), STEPS / np.sqrt(4 * STEPS**2 - 1)),
    "hermite": Family.orthonormal(np.zeros(DEGREE), np.sqrt(STEPS)),
    "laguerre": Family.orthonormal(2 * STEPS - 1, STEPS).of_variable(-1, 0.25),
}
each_family = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
POINTS = np.random.default_rng(0).uniform(-1, 1, (7, 3))
QUARTIC = Polynomial(
    3, [((0, 0, 0), 0.5), ((2, 1, 0), -3), ((0, 0, 4), 1.25), ((1, 1, 1), 2), ((0, 1, 0), 1)]
)


@pytest.mark.parametrize(("variables", "degree"), [(1, 5), (2, 4), (4, 3), (0, 2)])
def test_indices_come_in_grevlex_order(variables, degree):
    every = [
        index for index in product(range(degree + 1), repeat=variables) if sum(index) <= degree
    ]
    expected = sorted(every, key=lambda index: (sum(index), index[::-1]))
    members = IndexSet.up_to(variables, degree)
    assert list(map(tuple, members.indices.tolist())) == expected
    assert len(members) == count_indices(variables, degree)
    assert members.locate(members.indices[::-1]).tolist() == list(range(len(members)))[::-1]


def test_an_index_outside_the_set_is_not_located():
    with pytest.raises(KeyError):
        IndexSet.of(np.array([[0, 0], [0, 1]])).locate(np.array([[1, 0]]))


def test_families_are_the_classical_polynomials():
    t, k = POINTS[:, 0], np.arange(DEGREE + 1)
    assert FAMILIES["chebyshev"].values(t) == pytest.approx(chebyshev.chebvander(t, DEGREE))
    assert FAMILIES["legendre"].values(t) == pytest.approx(
        legendre.legvander(t, DEGREE) * np.sqrt(2 * k + 1)
    )
    assert FAMILIES["hermite"].values(t) == pytest.approx(
        hermite_e.hermevander(t, DEGREE) / np.sqrt(factorial(k))
    )


@each_family
def test_moment_and_localizing_matrices_of_an_atomic_measure(family):
    basis, masses = Basis((family,) * 3), np.linspace(0.1, 1, len(POINTS))
    rows, features, members = (IndexSet.up_to(3, degree) for degree in (2, 4, DEGREE))
    moments, values = masses @ basis.values(members, POINTS), basis.values(rows, POINTS)
    for polynomial in (Polynomial.constant(3, 1), QUARTIC):
        packed = basis.pair_products(rows, features) @ (
            basis.multiples(polynomial, features, members) @ moments
        )
        expected = values.T @ np.diag(masses * polynomial(POINTS)) @ values
        assert packed == pytest.approx(expected[np.tril_indices(len(rows))], rel=1e-9, abs=1e-9)


@each_family
def test_derivatives_agree_with_differences(family):
    basis, members, step = Basis((family,) * 3), IndexSet.up_to(3, 5), np.array([0, 1e-6, 0])
    slopes = basis.values(members, POINTS) @ basis.derivatives(1, members, members).T
    differences = (
        basis.values(members, POINTS + step) - basis.values(members, POINTS - step)
    ) / 2e-6
    assert slopes == pytest.approx(differences, rel=1e-6, abs=1e-6)


def test_the_papers_worked_chebyshev_matrix():
    members = IndexSet.up_to(2, 4)
    y = dict(
        zip(
            (f"{i}{j}" for i, j in members.indices),
            np.random.default_rng(1).random(len(members)),
            strict=True,
        )
    )
    lower_triangle = """
        00
        10 00+20
        01 11    00+02
        20 10+30 21    00+40
        11 01+21 10+12 11+31 00+20+02+22
        02 12    01+03 22    11+13       00+04
    """
    expected = [np.mean([y[name] for name in entry.split("+")]) for entry in lower_triangle.split()]
    pattern = Basis((Family.chebyshev(4),) * 2).pair_products(IndexSet.up_to(2, 2), members)
    assert pattern @ np.array(list(y.values())) == pytest.approx(expected)


def test_the_product_rule_keeps_its_digits_at_high_degree():
    steps = np.arange(1.0, 61)
    family = Family.orthonormal(np.zeros(60), steps / np.sqrt(4 * steps**2 - 1))
    # Adams' formula, as squared Wigner symbols.
    from sympy.physics.wigner import wigner_3j

    for i, j in [(30, 30), (3, 57), (41, 18)]:
        exact = [
            float(wigner_3j(i, j, k, 0, 0, 0) ** 2)
            * np.sqrt((2 * i + 1) * (2 * j + 1) * (2 * k + 1))
            for k in range(61)
        ]
        assert np.abs(family.products[i, j] - exact).sum() <= 1e-13 * sum(exact)


fractions = st.fractions(-3, 3, max_denominator=7)
polynomials = st.lists(
    st.tuples(st.tuples(st.integers(0, 3), st.integers(0, 3)), fractions), max_size=4
)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(polynomials, polynomials, fractions, fractions)
def test_arithmetic_agrees_with_sympy(first, second, offset, scale):
    x, y = sympy.symbols("x y")

    def symbolic(terms):
        return sum((sympy.Rational(value) * x**i * y**j for (i, j), value in terms), sympy.S.Zero)

    a, b = Polynomial(2, first), Polynomial(2, second)
    ours = (a * b - a.derivative(0) + 2).substitute({1: (offset, scale)})
    theirs = (symbolic(first) * symbolic(second) - symbolic(first).diff(x) + 2).subs(
        y, offset + scale * y
    )
    assert sympy.expand(symbolic(ours.terms.items()) - theirs) == 0


def test_a_change_of_units_cancels_no_digits():
    gap = Polynomial.variable(1, 0) - 10**9
    assert (gap * gap).substitute({0: (10**9, Fraction(1, 10**5))}).normalised() == Polynomial(
        1, [((2,), 1)]
    )


def test_what_would_silently_lose_terms_is_refused():
    members = IndexSet.up_to(1, 2)
    with pytest.raises(ValueError, match="exceeds the degree"):
        Basis((Family.chebyshev(3),)).pair_products(members, IndexSet.up_to(1, 4))
    with pytest.raises(ValueError, match="left out"):
        QUARTIC.over([0, 1])
