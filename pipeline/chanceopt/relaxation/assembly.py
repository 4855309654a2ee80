"""From statements about measures to a semidefinite program in their truncated moments."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from chanceopt.algebra import Floats, IndexSet, Polynomial, count_indices
from chanceopt.relaxation.frame import Frame
from chanceopt.sdp import SDP, Block, MomentStructure, Rows


@dataclass(frozen=True)
class Degrees:
    """A set of multi-indices, given by limits on their degrees.

    Attributes:
        total: the most in all variables together.
        decision: the most in the decisions.
        decisions_only: whether the random variables are left out.
    """

    total: int
    decision: int
    decisions_only: bool = False

    @classmethod
    def of_decisions(cls, degree: int) -> Degrees:
        return cls(degree, degree, decisions_only=True)

    def less(self, polynomial: Polynomial, decisions: int) -> Degrees:
        """The limits on the factors whose product with the polynomial stays within these."""
        in_decisions = polynomial.degree_in(range(decisions))
        total = self.total - polynomial.degree
        return replace(self, total=total, decision=self.decision - in_decisions)

    def halved(self) -> Degrees:
        """The limits on the rows of a moment matrix whose entries stay within these."""
        return replace(self, total=self.total // 2, decision=min(self.total, self.decision) // 2)

    def doubled(self) -> Degrees:
        """The limits on the entries of a moment matrix whose rows are within these."""
        return replace(self, total=2 * self.total, decision=2 * min(self.total, self.decision))

    def count(self, decisions: int, random: int) -> int:
        """The number of multi-indices, for so many decisions and random variables."""
        return sum(
            (count_indices(decisions, k) - count_indices(decisions, k - 1))
            * count_indices(0 if self.decisions_only else random, self.total - k)
            for k in range(min(self.decision, self.total) + 1)
        )

    def members(self, frame: Frame) -> IndexSet:
        """The multi-indices within the limits.

        Each is a head in the decisions, and a tail in the random variables that fits beside it.
        """
        heads = frame.decision_indices(min(self.decision, self.total))
        if self.decisions_only or not len(heads):
            return heads
        tails = IndexSet.up_to(len(frame.laws), self.total)
        counts = np.searchsorted(tails.degrees, self.total - heads.degrees, side="right")
        indices = np.repeat(heads.indices, counts, axis=0)
        fitting = np.concatenate([np.arange(count) for count in counts])
        indices[:, frame.decisions :] = tails.indices[fitting]
        return IndexSet.of(indices)


@dataclass(frozen=True, eq=False)
class Measure:
    """A measure's moments within `degrees`, as a linear map of the program's variables."""

    degrees: Degrees
    moments: sparse.csr_array

    def __add__(self, other: Measure) -> Measure:
        return Measure(self.degrees, self.moments + other.moments)

    def __sub__(self, other: Measure) -> Measure:
        return Measure(self.degrees, self.moments - other.moments)

    @property
    def mass(self) -> Floats:
        """The measure's total mass, as coefficients on the program's variables."""
        return self.moments[[0]].toarray()[0]


class Assembly:
    """Collects constraints on measures, and makes a semidefinite program of them.

    The unknowns are some `measures` in (x, q), and the probability measure μ_x in x, which is
    `decision_measure`. The program's variables are the moments of each in turn.
    """

    def __init__(self, frame: Frame, degrees: Degrees, measures: int) -> None:
        self.frame, self.degrees = frame, degrees
        self._members: dict[Degrees, IndexSet] = {}
        self._patterns: dict[Degrees, tuple[sparse.csr_array, MomentStructure]] = {}
        self._multiples: dict[tuple[Polynomial, Degrees, Degrees], sparse.csr_array] = {}
        self._blocks: list[Block] = []
        self._inequalities: list[Rows] = []
        self._equalities: list[Rows] = []
        self._cancellation = 1.0  # the worst `Frame.cancellation` of the polynomials so far
        layout = [degrees] * measures + [Degrees.of_decisions(degrees.decision)]
        self.magnitudes = np.concatenate([frame.magnitudes(self.members(each)) for each in layout])
        identity = sparse.eye_array(len(self.magnitudes), format="csr")
        starts = np.cumsum([0] + [len(self.members(each)) for each in layout])
        *self.measures, self.decision_measure = (
            Measure(each, identity[start:stop])
            for each, start, stop in zip(layout, starts, starts[1:], strict=False)
        )
        # The mass of μ_x, which is its first moment in the list, is 1.
        self._equalities.append(Rows(self.decision_measure.moments[[0]], -np.ones(1)))

    def members(self, degrees: Degrees) -> IndexSet:
        if degrees not in self._members:
            self._members[degrees] = degrees.members(self.frame)
        return self._members[degrees]

    @cached_property
    def product_measure(self) -> Measure:
        """The product μ_x × μ_q of the decision's measure and the random variables' law."""
        decision_members = self.members(self.decision_measure.degrees)
        lift = self.frame.product_moments(self.members(self.degrees), decision_members)
        return Measure(self.degrees, lift @ self.decision_measure.moments)

    def total(self, numbers: Iterable[int]) -> Measure:
        """The sum of some of the unknown measures."""
        nothing = Measure(self.degrees, sparse.csr_array(self.product_measure.moments.shape))
        return sum((self.measures[number] for number in numbers), nothing)

    def integral(self, polynomial: Polynomial, measure: Measure) -> Floats:
        """∫ polynomial d(measure), as coefficients on the program's variables."""
        coefficients = self.frame.basis.coefficients(polynomial, self.members(measure.degrees))
        return measure.moments.T @ coefficients

    def multiples(
        self, polynomial: Polynomial, factors: Degrees, target: Degrees
    ) -> sparse.csr_array:
        """The product polynomial·b_α for each α within `factors`, in the members of `target`."""
        key = (polynomial, factors, target)
        if key not in self._multiples:
            self._multiples[key] = self.frame.basis.multiples(
                polynomial, self.members(factors), self.members(target)
            )
            self._cancellation = max(self._cancellation, self.frame.cancellation(polynomial))
        return self._multiples[key]

    def require_positive(self, measure: Measure, where: Iterable[Polynomial] = ()) -> Block:
        """Require that the measure is positive and lives where the polynomials are nonnegative.

        A polynomial whose degree leaves no room for a localizing matrix is passed over, which only
        relaxes. Returns the measure's moment matrix.
        """
        first = len(self._blocks)
        for polynomial in (self.frame.one, *where):
            rows = measure.degrees.less(polynomial, self.frame.decisions).halved()
            if rows.decision < 0:
                continue
            pattern, structure = self.pattern(rows)
            shift = self.multiples(polynomial, rows.doubled(), measure.degrees)
            side, constant = len(structure.rows), np.zeros(pattern.shape[0])
            self._blocks.append(Block(side, constant, pattern, shift @ measure.moments, structure))
        return self._blocks[first]

    def require_on_zeros(self, measure: Measure, polynomial: Polynomial) -> None:
        """Require that the measure lives where the polynomial vanishes."""
        factors = measure.degrees.less(polynomial, self.frame.decisions)
        self.require_zero_integrals(measure, self.multiples(polynomial, factors, measure.degrees))

    def require_zero_integrals(self, measure: Measure, integrands: sparse.csr_array) -> None:
        """Require that each polynomial in the rows of `integrands` has the integral 0."""
        self._equalities.append(Rows(integrands @ measure.moments, np.zeros(integrands.shape[0])))

    def require_bounded_decision_moments(self) -> None:
        """Bound each moment of μ_x by its polynomial's largest value: the paper's ‖y_x‖∞ ≤ 1."""
        moments = self.decision_measure.moments[1:]
        limits = moments @ self.magnitudes
        self._inequalities += [Rows(moments, limits), Rows(-moments, limits)]

    def program(self, cost: Floats) -> SDP:
        """Minimise cost·y subject to all that has been required."""
        inequalities = Rows.stacked(Rows.none(len(cost)), *self._inequalities)
        equalities = Rows.stacked(*self._equalities)
        error = self.frame.entry_error * self._cancellation
        return SDP(cost, tuple(self._blocks), inequalities, equalities, self.magnitudes, error)

    def pattern(self, rows: Degrees) -> tuple[sparse.csr_array, MomentStructure]:
        """The moment matrix with these rows, as a map from moments to its lower triangle."""
        if rows not in self._patterns:
            basis, members = self.frame.basis, self.members(rows)
            features = self.members(rows.doubled())
            pattern = basis.pair_products(members, features)
            self._patterns[rows] = pattern, MomentStructure(basis, members, features)
        return self._patterns[rows]
