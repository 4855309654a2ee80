"""The paper's relaxation of a problem, with nothing added.

maximise    Σ_k mass(μ_k) - ω·trace M_d(y_x)
subject to  μ_k lives on the event's k-th set,  μ_x is a probability measure,  Σ_k μ_k ≼ μ_x × μ_q.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from math import inf, isfinite, nextafter

import numpy as np
from scipy import sparse

from chanceopt.algebra import Floats, Polynomial
from chanceopt.catalogue import BasisName
from chanceopt.errors import InputError
from chanceopt.model import Distribution, Inequality, Problem
from chanceopt.relaxation.assembly import Assembly, Degrees
from chanceopt.relaxation.frame import Frame, well_scaled
from chanceopt.sdp import SDP

MAX_ORDER = 100  # the product rule of one variable then has 8 million entries

# The paper's problems are solved in their own units, since a first-order solver's path depends on
# the scale. Others are rescaled: a polynomial whose largest coefficient is further from 1 than this
# factor, and a law on less than this share of [-1, 1].
_FAIR_SCALE = 16
_FAIR_WIDTH = Fraction(1, 4)


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The relaxation's program, and how to read a point of it.

    Attributes:
        sdp: minimises the trace term less the mass.
        mass: the coefficients of Σ_k mass(μ_k) on the program's variables.
        first_moments: the map from those variables to the mean of μ_x.
        trace_ceiling: the most that the trace term can be at any decision.
    """

    sdp: SDP
    mass: Floats
    first_moments: sparse.csr_array
    trace_ceiling: float

    def value(self, point: Floats) -> float:
        """P_d at this point of the program: the mass, without the trace term."""
        return float(self.mass @ point)

    def decision(self, point: Floats) -> Floats:
        """The mean of μ_x, as a decision of the standard problem."""
        return np.clip(self.first_moments @ point, -1, 1)

    def upper_bound(self, safe_bound: float) -> float:
        """An upper bound on P*, from the judge's safe bound on the program.

        The moments of any decision are feasible, so its trace term less P* is at least that bound.
        """
        return probability_bound(self.trace_ceiling - safe_bound)


def probability_bound(bound: float) -> float:
    """An upper bound on a probability, rounded up and brought into [0, 1]."""
    return min(1.0, max(0.0, nextafter(bound, inf))) if isfinite(bound) else 1.0


def event_sets(problem: Problem) -> list[list[Polynomial]]:
    """The polynomials of each set of the event.

    A comparison of constants is left out if it is true. If it is false, so is its whole set.
    """

    def is_false(inequality: Inequality) -> bool:
        value = inequality.polynomial.constant_term
        fails = value <= 0 if inequality.strict else value < 0
        return inequality.polynomial.degree == 0 and fails

    live = (each for each in problem.event if not any(map(is_false, each)))
    return [
        [inequality.polynomial for inequality in each if inequality.polynomial.degree]
        for each in live
    ]


def least_order(problem: Problem) -> int:
    """Return the lowest order at which each of the problem's polynomials can be localized."""
    polynomials = [polynomial for each in event_sets(problem) for polynomial in each]
    polynomials += problem.equalities
    polynomials += [inequality.polynomial for inequality in problem.inequalities]
    return max([1, *((polynomial.degree + 1) // 2 for polynomial in polynomials)])


def check_order(problem: Problem, order: int) -> None:
    """Raise `InputError` unless the problem has a relaxation of this order."""
    least = least_order(problem)
    if order < least:
        cause = (
            f"{order} is below this problem's least order, {least},"
            " which is half its highest degree"
        )
        fix = f"Use order {least} or more"
        raise InputError(cause, file=problem.source, place="order", fix=fix)
    if order > MAX_ORDER:
        cause = f"{order} is above the highest order, {MAX_ORDER}"
        raise InputError(cause, file=problem.source, place="order")


class PaperProgram:
    """The relaxation's constraints, ready for any objective.

    Attributes:
        event_measure: Σ_k μ_k.
        decision_block: the moment matrix of μ_x.
        slack_block: the moment matrix of μ_x × μ_q - Σ_k μ_k. It is the program's last block.
    """

    def __init__(self, problem: Problem, order: int, basis: str) -> None:
        check_order(problem, order)
        self._problem = problem
        laws = [_working_law(variable.distribution, order) for variable in problem.random]
        frame = Frame.of(len(problem.decisions), laws, BasisName.named(basis), 2 * order)
        sets = event_sets(problem)

        self.assembly = assembly = Assembly(frame, Degrees(2 * order, 2 * order), len(sets))
        for measure, polynomials in zip(assembly.measures, sets, strict=True):
            assembly.require_positive(measure, map(self._constraint, polynomials))

        restrictions = [self._constraint(each.polynomial) for each in problem.inequalities]
        self.decision_block = assembly.require_positive(assembly.decision_measure, restrictions)
        for polynomial in problem.equalities:
            assembly.require_on_zeros(assembly.decision_measure, self._constraint(polynomial))
        assembly.require_bounded_decision_moments()

        self.event_measure = assembly.total(range(len(sets)))
        self.slack_block = assembly.require_positive(assembly.product_measure - self.event_measure)

    def converted(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial in the user's units, as the same function of the program's variables."""
        return self.assembly.frame.converted(polynomial.substitute(self._problem.standard_units))

    def program(self, cost: Floats) -> SDP:
        """The program that minimises cost·y under these constraints."""
        sdp = self.assembly.program(cost)
        # The paper keeps every moment in [-1, 1], and ALCC takes its box from these.
        return replace(sdp, magnitudes=np.maximum(self.assembly.magnitudes, 1))

    def relaxation(self, trace_weight: float = 0.0) -> Relaxation:
        """The program with the paper's objective."""
        if not (isfinite(trace_weight) and trace_weight >= 0):
            cause = f"{trace_weight} is not a finite number of at least 0"
            raise InputError(cause, place="trace weight")
        mass = self.event_measure.mass
        trace = trace_weight * self.decision_block.adjoint(np.eye(self.decision_block.side))
        ceiling = float(np.abs(trace) @ self.assembly.magnitudes)
        return Relaxation(self.program(trace - mass), mass, first_moments(self.assembly), ceiling)

    def _constraint(self, polynomial: Polynomial) -> Polynomial:
        """The converted polynomial, normalised unless its size is fair already."""
        converted = self.converted(polynomial)
        fair = Fraction(1, _FAIR_SCALE) <= converted.largest_coefficient <= _FAIR_SCALE
        return converted if fair else converted.normalised()


def build_relaxation(
    problem: Problem, order: int, basis: str = "monomial", trace_weight: float = 0.0
) -> Relaxation:
    """Build the paper's relaxation, without solving it.

    Args:
        problem: a polynomial problem that maximises a probability.
        order: d, half the degree of the moments.
        basis: the name of their basis.
        trace_weight: ω, the weight of the trace term.

    Returns:
        The program, and how to read its points.

    Raises:
        InputError: if the order, the basis or the weight does not suit the problem.
    """
    return PaperProgram(problem, order, basis).relaxation(trace_weight)


def first_moments(assembly: Assembly) -> sparse.csr_array:
    """The map from the program's variables to the mean of μ_x."""
    frame = assembly.frame
    rows = [assembly.integral(x, assembly.decision_measure) for x in frame.decision_variables]
    return sparse.csr_array(np.reshape(rows, (frame.decisions, len(assembly.magnitudes))))


def _working_law(law: Distribution, order: int) -> Distribution:
    """The law in the program's units. They are the user's if it fills a fair part of [-1, 1]."""
    if law.shape.bounded and abs(law.location) + law.scale <= 1 and law.scale >= _FAIR_WIDTH:
        return law
    return well_scaled(law.shape, order)
