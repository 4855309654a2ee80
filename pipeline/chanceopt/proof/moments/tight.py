"""The paper's relaxation made tight.

The moments of every feasible decision satisfy each constraint added here.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import isfinite, prod

from chanceopt.algebra import Polynomial
from chanceopt.model import Problem
from chanceopt.proof.moments.pieces import Pieces, Polynomials, StokesRegion, pieces_of
from chanceopt.relaxation.assembly import Assembly, Degrees
from chanceopt.relaxation.frame import BasisName, Frame, well_scaled
from chanceopt.sdp.program import SDP

# Monomials give the sparsest program, but the digits that they lose grow with the order.
_HIGHEST_MONOMIAL_ORDER = 4


@dataclass(frozen=True)
class TightRelaxation:
    """The strengthened relaxation of a problem in standard form.

    Its moments have the degree 2·order in all variables, and 2·decision_order in the decisions.
    """

    problem: Problem
    order: int
    decision_order: int

    @cached_property
    def degrees(self) -> Degrees:
        return Degrees(2 * self.order, 2 * min(self.order, self.decision_order))

    @cached_property
    def pieces(self) -> Pieces:
        return pieces_of(
            [tuple(inequality.polynomial for inequality in each) for each in self.problem.event]
        )

    @property
    def largest_side(self) -> int:
        """The side of a moment matrix, which no other block exceeds."""
        counts = len(self.problem.decisions), len(self.problem.random)
        return self.degrees.halved().count(*counts)

    @cached_property
    def assembly(self) -> Assembly:
        """The measures, with the constraints on their supports and the Stokes equalities."""
        shapes = (variable.distribution.shape for variable in self.problem.random)
        laws = [well_scaled(shape, self.order) for shape in shapes]
        frame = Frame.of(len(self.problem.decisions), laws, self._basis(), 2 * self.order)
        assembly = Assembly(frame, self.degrees, self.pieces.count)

        def converted(polynomials: Polynomials) -> list[Polynomial]:
            return [frame.converted(each).normalised() for each in polynomials]

        domain = converted(self.domain)
        assembly.require_positive(
            assembly.decision_measure, [p for p in domain if not self.problem.involves_chance(p)]
        )
        for support in self.pieces.supports:
            added = assembly.product_measure
            if support.added is not None:
                added = assembly.total(support.added)
            measure = added - assembly.total(support.removed)
            assembly.require_positive(measure, domain + converted(support.where))
        for polynomial in self.problem.equalities:
            for measure in (assembly.decision_measure, *assembly.measures):
                assembly.require_on_zeros(measure, polynomial)
        for region in self.pieces.regions:
            for variable, limits, boundary in self.stokes_families(region):
                self._require_stokes(assembly, region, variable, limits, boundary)
        return assembly

    @cached_property
    def program(self) -> SDP:
        return self.assembly.program(-self.assembly.total(self.pieces.event).mass)

    def _basis(self) -> BasisName:
        bounded = all(variable.distribution.shape.bounded for variable in self.problem.random)
        return (
            BasisName.MONOMIAL
            if bounded and self.order <= _HIGHEST_MONOMIAL_ORDER
            else BasisName.ORTHONORMAL
        )

    @cached_property
    def domain(self) -> Polynomials:
        """The polynomials that are nonnegative wherever λ lives.

        They state the box, the ends of the laws' supports, and the constraints on the decisions.
        """
        supports = [(-1.0, 1.0)] * len(self.problem.decisions)
        supports += [variable.distribution.shape.support for variable in self.problem.random]
        polynomials = [inequality.polynomial for inequality in self.problem.inequalities]
        for index, (low, high) in enumerate(supports):
            variable = Polynomial.variable(self.problem.variables, index)
            sides = [
                sign * (variable - end) for sign, end in ((1, low), (-1, high)) if isfinite(end)
            ]
            polynomials += [prod(sides[1:], start=sides[0])] if sides else []
        return tuple(polynomials)

    def stokes_families(self, region: StokesRegion) -> Iterator[tuple[int, Degrees, Polynomials]]:
        """A family of Stokes equalities for each random variable that has room for one.

        A family is the variable, the limits on the degree of the test polynomial h, and those of
        the region's polynomials that depend on the variable.
        """
        decisions = range(len(self.problem.decisions))
        for variable, random in enumerate(self.problem.random, start=len(decisions)):
            if pair := random.distribution.shape.stokes_pair():
                boundary = tuple(
                    each for each in region.polynomials if variable in each.used_variables
                )
                added = max(pair[0].degree - 1, pair[1].degree) + sum(
                    each.degree for each in boundary
                )
                in_decisions = sum(each.degree_in(decisions) for each in boundary)
                limits = Degrees(self.degrees.total - added, self.degrees.decision - in_decisions)
                if min(limits.total, limits.decision) >= 0:
                    yield variable, limits, boundary

    def _require_stokes(
        self,
        assembly: Assembly,
        region: StokesRegion,
        variable: int,
        limits: Degrees,
        boundary: Polynomials,
    ) -> None:
        """∫ ∂(h·g·w·ρ)/ρ dμ = ∫ g·w·∂h + (w·∂g + g·v)·h dμ = 0 for each h, where (wρ)' = vρ.

        Along the variable the region is a union of intervals, and at each end of one either g or wρ
        vanishes.
        """
        frame = assembly.frame
        law = frame.laws[variable - frame.decisions]
        w, v = (
            frame.converted(_placed(each, variable, frame.variables))
            for each in law.shape.stokes_pair() or ()
        )
        g = prod(map(frame.converted, boundary), start=Polynomial.constant(frame.variables, 1))
        flux, source = g * w, w * g.derivative(variable) + g * v * (1 / law.scale)
        scale = 1 / max(flux.largest_coefficient, source.largest_coefficient)
        integrands = assembly.multiples(source * scale, limits, self.degrees)
        if limits.total > 0:
            lower = Degrees(limits.total - 1, limits.decision)
            slopes = frame.basis.derivatives(
                variable, assembly.members(limits), assembly.members(lower)
            )
            integrands = integrands + slopes @ assembly.multiples(flux * scale, lower, self.degrees)
        assembly.require_zero_integrals(assembly.total(region.parts), integrands)


def _placed(polynomial: Polynomial, variable: int, variables: int) -> Polynomial:
    """A polynomial in one variable, as one in the given variable of many."""
    before, after = (0,) * variable, (0,) * (variables - variable - 1)
    return Polynomial(
        variables, (((*before, *power, *after), value) for power, value in polynomial.terms.items())
    )
