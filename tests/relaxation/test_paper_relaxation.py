from pathlib import Path

import numpy as np
import pytest

from chanceopt.errors import InputError
from chanceopt.model import load, parse_problem
from chanceopt.relaxation import BasisName, build_relaxation, relax, relaxation_size
from chanceopt.relaxation.assembly import Assembly, Degrees
from chanceopt.relaxation.frame import Frame
from chanceopt.sdp import Settings, Size, Status

PROBLEMS = Path(__file__).parents[2] / "config" / "problems"
TWO_INTERVALS = """
random: {q: "uniform(0, 10)"}
event:
  any: ["(q - 1)*(4 - q) >= 0", "(q - 3)*(6 - q) >= 0"]
"""
RAIL = """
decision: {gauge: [1400, 1500], unused: [0, 1]}
random: {wheel: "uniform(1425, 1465)"}
subject_to: ["unused == 0.25"]
event: ["(gauge - wheel)^2 <= 100", "gauge <= 1435"]
"""


def paper(name):
    return load(PROBLEMS / f"{name}.yaml")


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("example1", {1: 87, 2: 1127, 3: 8470}),
        ("example2", {1: 153, 2: 2128, 3: 16478}),
        ("example3", {1: 60, 2: 565, 3: 3213}),
        ("example4", {2: 365, 3: 1800, 4: 6600}),
    ],
)
def test_the_number_of_moments(name, counts):
    assert {order: build_relaxation(paper(name), order).sdp.variables for order in counts} == counts


@pytest.mark.parametrize("basis", BasisName)
@pytest.mark.parametrize("problem", [paper("example2"), paper("example3"), parse_problem(RAIL)])
def test_the_size_is_known_beforehand(problem, basis):
    counted, built = (
        relaxation_size(problem, 2, basis),
        Size.of(build_relaxation(problem, 2, basis).sdp),
    )
    assert vars(counted) | {"nonzeros": 0} == vars(built) | {"nonzeros": 0}
    assert built.nonzeros <= counted.nonzeros <= 8 * built.nonzeros


@pytest.mark.parametrize(
    ("name", "order", "basis", "value"),
    [
        *(("simple1", 2, basis, 0.66102) for basis in BasisName),
        ("simple1", 3, "monomial", 0.5414),
        ("simple2", 2, "monomial", 0.60784),
        ("simple2", 3, "orthonormal", 0.51671),
        ("simple2", 5, "chebyshev", 0.49003),
        ("simple2", 10, "chebyshev", 0.3719),
        ("example1", 1, "monomial", 1),
        ("example2", 1, "monomial", 1),
        ("example3", 2, "monomial", 1),
        ("example4", 2, "monomial", 1),
    ],
)
def test_values_from_an_independent_implementation(name, order, basis, value):
    result = relax(paper(name), order, basis=basis)
    assert (result.value, result.upper_bound) == pytest.approx((value, value), abs=1e-3)


def test_the_first_moment_is_the_decision():
    assert relax(paper("simple1"), 2).decision == pytest.approx({"x": 0.5}, abs=1e-3)


@pytest.mark.parametrize("solver", ["ipm", "alcc", "alcc-fast", "scs"])
@pytest.mark.parametrize("iterations", [1, 4, 12, 150])
@pytest.mark.parametrize("trace_weight", [0, 0.3])
def test_the_bound_holds_wherever_a_solver_stops(solver, iterations, trace_weight):
    settings = Settings(max_iterations=iterations)
    assert (
        0.25
        <= relax(
            paper("simple2"), 3, solver=solver, trace_weight=trace_weight, settings=settings
        ).upper_bound
        <= 1
    )


def test_the_trace_term_pulls_the_decision_to_the_centre_and_is_not_in_the_value():
    plain, weighted = (relax(paper("simple1"), 2, trace_weight=weight) for weight in (0, 0.5))
    assert 0 < weighted.decision["x"] < plain.decision["x"] - 0.05
    assert 0.25 < weighted.value < plain.value


def test_an_overlapping_union_falls_towards_its_closed_form():
    bounds = [
        relax(parse_problem(TWO_INTERVALS), order, basis="chebyshev").upper_bound
        for order in (4, 12, 40)
    ]
    assert bounds == sorted(bounds, reverse=True)
    assert 0.5 <= bounds[-1] < 0.56  # the two lengths add up to 0.6


def test_units_change_the_decision_and_nothing_else():
    unit = """
    decision: {gauge: [-1, 1], unused: [-1, 1]}
    random: {wheel: "uniform(-0.5, 0.3)"}
    subject_to: ["unused == -0.5"]
    event: ["(gauge - wheel)^2 <= 0.04", "gauge <= -0.3"]
    """
    physical, scaled = relax(parse_problem(RAIL), 3), relax(parse_problem(unit), 3)
    assert physical.value == pytest.approx(scaled.value, abs=1e-4)
    assert physical.decision["gauge"] == pytest.approx(1450 + 50 * scaled.decision["gauge"], abs=1)
    assert physical.decision["unused"] == pytest.approx(0.25, abs=1e-9)


@pytest.mark.parametrize("basis", BasisName)
@pytest.mark.parametrize(
    ("law", "threshold", "tail"),
    [
        ("normal(1e5, 10)", 1e5 + 20, 0.0227501),
        ("exponential(2)", 1.5, np.exp(-3)),
        ("lognormal(0, 0.25)", np.exp(0.5), 0.0227501),
        ("weibull(2, 3)", 6, np.exp(-4)),
    ],
)
def test_unbounded_laws_get_a_bound_that_says_something(law, threshold, tail, basis):
    problem = parse_problem(f"random: {{q: '{law}'}}\nevent: q >= {threshold}")
    assert tail <= relax(problem, 3, basis=basis).upper_bound < 0.2


@pytest.mark.parametrize(
    ("event", "probability"), [("1 >= 2", 0), ("1 > 1", 0), ("1 >= 1", 1), ("q^2 >= 2", 0)]
)
def test_events_that_are_empty_or_certain(event, probability):
    result = relax(
        parse_problem(f"decision: {{x: [0, 1]}}\nrandom: {{q: 'uniform(-1, 1)'}}\nevent: {event}"),
        6,
    )
    assert result.status in (Status.OPTIMAL, Status.INACCURATE)
    assert probability <= result.upper_bound < probability + 0.01


def test_an_order_below_the_least_is_refused():
    with pytest.raises(InputError, match=r"example4\.yaml.*least order, 2"):
        relax(paper("example4"), 1)


def test_a_relaxation_too_large_names_the_order_that_fits():
    with pytest.raises(InputError, match=r"variables.*Order 3 would fit"):
        relax(paper("example1"), 40, solver="ipm", settings=Settings(memory_bytes=8 * 10**9))


@pytest.mark.parametrize("basis", BasisName)
@pytest.mark.parametrize(("sigma", "order"), [(1, 6), (2, 3), (2, 11), (3, 5), (3, 20)])
def test_a_heavy_tail_gets_a_bound_or_a_refusal(sigma, order, basis):
    problem = parse_problem(f"random: {{q: 'lognormal(0, {sigma})'}}\nevent: q >= 1")
    try:
        assert relax(problem, order, basis=basis).upper_bound >= 0.5
    except InputError as error:
        assert "order" in str(error)


@pytest.mark.parametrize(
    ("order", "weight", "words"),
    [(101, 0, "highest order, 100"), (2, -1, "trace weight"), (2, np.nan, "trace weight")],
)
def test_an_order_or_a_weight_out_of_range_is_refused(order, weight, words):
    with pytest.raises(InputError, match=words):
        build_relaxation(paper("simple2"), order, trace_weight=weight)


def test_a_polynomial_without_room_for_a_localizing_matrix_is_passed_over():
    assembly = Assembly(Frame.of(1, [], BasisName.MONOMIAL, 4), Degrees(4, 4), 0)
    (x,) = assembly.frame.decision_variables
    assembly.require_positive(assembly.decision_measure, [x * x * x * x * x, x * x * x, x])
    assert [block.side for block in assembly.program(np.zeros(5)).blocks] == [3, 1, 2]
