"""Linear constraints with normal coefficients, handed to CVXPY as a cone program.

P(a₀ + a·z ≥ 0) ≥ Φ(β) says a₀ ≥ β·‖a‖, which is a second-order cone if β ≥ 0. The program's optimum
is only a decision to try, and its multipliers only say where to cut.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.methods.normal import is_linear_normal
from chanceopt.certify.scales import TINY
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import Node, Op, build, walk
from chanceopt.expression.enclosure import enclose
from chanceopt.expression.forms import linear_in_decisions, sum_of, terms_of
from chanceopt.expression.graph import COMPARISONS
from chanceopt.proof.quantiles import linear_form
from chanceopt.proof.rewriting import members_of
from chanceopt.proof.task import Task
from chanceopt.workers import poll

_MOST_NODES = 10_000  # in a nonlinear term: its conversion recurses, and is not for recurrences
_TOLERANCES = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11)  # Clarabel's
_DINKELBACH_STEPS = 8  # it converges superlinearly
_ATOMS = {Op.ABS: "abs", Op.EXP: "exp", Op.LOG: "log", Op.MAX: "maximum", Op.MIN: "minimum"}


class _NotConic(Exception):
    """CVXPY cannot take the cost or a constraint."""


class _NormalMember(NamedTuple):
    """The one random member of an event: its index, and its a₀ and a as CVXPY's expressions."""

    place: int
    offset: Any
    slopes: Any


@dataclass(frozen=True)
class ConeSolution:
    """An optimum of the cone program.

    Attributes:
        point: the decision.
        directions: by requirement, its random member's index and the direction of the worst noise.
        ratio: a₀/‖a‖ of the event to be maximised, which is its reliability index.
    """

    point: Floats
    directions: dict[int, tuple[int, Floats]]
    ratio: float


def cone_program(task: Task) -> ConeProgram | None:
    """The task as a cone program, or None if it is not plainly one."""
    if task.whole or not task.statement.decisions or not task.events:
        return None
    for event, requirement in zip(task.events, task.requirements[1:], strict=True):
        random = [each for each in members_of(event) if each.sources]
        is_cone = bool(random) if requirement.level is None else 0.5 <= requirement.level < 1
        if not is_cone or len(random) > 1:
            return None
        if random and not is_linear_normal(task, random[0]):
            return None
    try:
        return ConeProgram(task)
    except (_NotConic, RecursionError):
        return None


class ConeProgram:
    """The task's cost and constraints as CVXPY's expressions. `cone_program` makes one."""

    def __init__(self, task: Task) -> None:
        import cvxpy

        self._cvxpy = cvxpy
        count = len(task.statement.decisions)
        self._x = cvxpy.Variable(count, bounds=list(task.root.ranges[:count].T))
        self._members: dict[int, _NormalMember] = {}  # by requirement
        inequalities = list(task.statement.inequalities)
        for index, event in enumerate(task.events, start=1):
            for place, member in enumerate(members_of(event)):
                if member.sources:
                    offset, slopes = linear_form(member.args[0])
                    converted = self._converted(offset), self._affine([*slopes.values()])
                    self._members[index] = _NormalMember(place, *converted)
                elif member is not build.TRUE:
                    inequalities.append(member)
        if any(each.op not in COMPARISONS for each in inequalities):
            raise _NotConic
        self._inequalities = [self._converted(each.args[0]) for each in inequalities]
        self._equalities = [self._affine([each]) == 0 for each in task.statement.equalities]
        self._cost = None if task.cost is None else self._converted(task.cost)
        concave = [*self._inequalities, *(each.offset for each in self._members.values())]
        is_cost_convex = self._cost is None or self._cost.is_convex()
        if not (is_cost_convex and all(each.is_concave() for each in concave)):
            raise _NotConic

    def solve(self, betas: Sequence[float], margin: float = 0.0) -> ConeSolution | None:
        """The optimum with a reliability index β for each event, or None if none is found.

        Without a cost, it maximises the slack of the last event's cone.
        `margin` is added to the other βs, and is the slack that each inequality must have.
        """
        cvxpy, slack = self._cvxpy, self._cvxpy.Variable()
        maximised = len(betas) if self._cost is None else None
        cones = {}
        for index, (_, offset, slopes) in self._members.items():
            if index == maximised:
                cones[index] = cvxpy.SOC(offset - slack, betas[index - 1] * slopes)
            else:
                cones[index] = cvxpy.SOC(offset, (betas[index - 1] + margin) * slopes)
        inequalities = [each >= margin for each in self._inequalities]
        objective = cvxpy.Maximize(slack) if self._cost is None else cvxpy.Minimize(self._cost)
        program = cvxpy.Problem(objective, [*cones.values(), *inequalities, *self._equalities])
        try:
            with warnings.catch_warnings(action="ignore"):
                program.solve(solver="CLARABEL", **_TOLERANCES)
        except (cvxpy.SolverError, cvxpy.DCPError):
            return None
        if self._x.value is None:
            return None
        directions = {}
        for index, (place, _, slopes) in self._members.items():
            dual = -np.ravel(cones[index].dual_value[1])
            directions[index] = place, dual if dual.any() else np.ravel(slopes.value)
        ratio = 0.0 if maximised is None else _ratio(self._members[maximised])
        return ConeSolution(np.array(self._x.value), directions, ratio)

    def greatest_beta(self, betas: list[float]) -> float | None:
        """The last event's best reliability index, by Dinkelbach's method. None if it is negative.

        `betas` are those of the chance constraints.
        """
        beta, farthest = 1.0, SETTINGS.reaches[-1]
        for _ in range(_DINKELBACH_STEPS):
            poll()
            found = self.solve([*betas, beta], SETTINGS.cone_margins[0])
            if found is None or found.ratio < 0:
                return None
            if found.ratio > farthest:  # the probability is 1 to all digits
                return farthest
            beta, change = found.ratio, found.ratio - beta
            if abs(change) < SETTINGS.ratio_tolerance:
                break
        return beta

    def _affine(self, nodes: Sequence[Node]) -> Any:
        """A vector with the value of each node, all of which must be affine in the decisions."""
        from scipy import sparse

        count = self._x.size
        entries = []  # row, column and coefficient. The constants have the last column
        for row, node in enumerate(nodes):
            if (form := linear_in_decisions(node)) is None:
                raise _NotConic
            offset, slopes = form
            entries += [(row, column, each) for column, each in ((count, offset), *slopes.items())]
        rows, columns, coefficients = zip(*entries, strict=True)
        values = enclose(coefficients, {}).low[0]
        matrix = sparse.csc_array((values, (rows, columns)), shape=(len(nodes), count + 1))
        return matrix[:, :count] @ self._x + matrix[:, [count]].toarray().ravel()

    def _converted(self, node: Node) -> Any:
        """The node as one of CVXPY's scalar expressions."""
        if _is_affine(node):
            return self._affine([node])[0]
        if node.op is Op.SUM:
            return self._converted_sum(node)
        if sum(1 for _ in walk([node])) > _MOST_NODES:
            raise _NotConic
        if node.op is Op.POWER:
            return self._cvxpy.power(self._converted(node.args[0]), node.data)
        varying = [each for each in node.args if not each.is_constant]
        if node.op is Op.PRODUCT and len(varying) == 1:
            factor = build.multiply(*(each for each in node.args if each.is_constant))
            return enclose([factor], {}).low.item() * self._converted(varying[0])
        if node.op not in _ATOMS:
            raise _NotConic
        return getattr(self._cvxpy, _ATOMS[node.op])(*map(self._converted, node.args))

    def _converted_sum(self, node: Node) -> Any:
        """Convert a sum. Its affine terms, and its squares of affine terms, are each vectorised."""
        offset, terms = terms_of(node)
        squares = [t for t in terms if t.op is Op.POWER and t.data == 2 and _is_affine(t.args[0])]
        linear = [term for term in terms if term not in squares and _is_affine(term)]
        total = self._converted(sum_of({term: terms.pop(term) for term in linear}, offset))
        if squares:
            weights = np.array([float(terms.pop(each)) for each in squares])
            total += weights @ self._cvxpy.square(self._affine([each.args[0] for each in squares]))
        return total + sum(float(weight) * self._converted(term) for term, weight in terms.items())


def _is_affine(node: Node) -> bool:
    return linear_in_decisions(node) is not None


def _ratio(member: _NormalMember) -> float:
    """a₀/‖a‖ at the last solution."""
    norm = float(np.linalg.norm(member.slopes.value))
    return float(np.ravel(member.offset.value)[0]) / max(norm, TINY)
