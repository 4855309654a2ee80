"""Linear constraints with normal coefficients, handed to CVXPY as a cone program.

Its optimum is only a decision to try, and its multipliers only say where to cut.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.methods.normal import is_linear_normal
from chanceopt.expression import Node, Op, build, walk
from chanceopt.expression.enclosure import enclose
from chanceopt.expression.forms import linear_in_decisions, terms_of
from chanceopt.expression.graph import COMPARISONS
from chanceopt.proof.quantiles import linear_form
from chanceopt.proof.rewriting import members_of
from chanceopt.proof.task import Task

_MOST_NODES = 10_000  # in a nonlinear term: its conversion recurses, and is not for recurrences
_TOLERANCE = 1e-11
_ATOMS = {Op.ABS: "abs", Op.EXP: "exp", Op.LOG: "log", Op.MAX: "maximum", Op.MIN: "minimum"}


class NotConic(Exception):
    pass


@dataclass(frozen=True)
class ConeSolution:
    """`directions` holds, by requirement, its member and the direction of its coefficients."""

    point: Floats
    directions: dict[int, tuple[int, Floats]]
    ratio: float  # a₀/‖a‖ of the event to be maximised


def is_conic(task: Task) -> bool:
    """Whether each event has one member with chance, which is linear in normal sources."""
    if task.whole or not task.statement.decisions or not task.events:
        return False
    for event, requirement in zip(task.events, task.requirements[1:], strict=True):
        members = members_of(event)
        random = [each for each in members if each.sources]
        if len(random) > 1 or not all(is_linear_normal(task, each) for each in random):
            return False
        if not (requirement.level is None or 0.5 <= requirement.level < 1) or (
            requirement.level is None and not random
        ):
            return False
    return True


class ConeProgram:
    """Raises `NotConic` if CVXPY cannot take the cost or a constraint."""

    def __init__(self, task: Task) -> None:
        import cvxpy

        self._cvxpy, self._task = cvxpy, task
        count = len(task.statement.decisions)
        self._x = cvxpy.Variable(count, bounds=list(task.root.ranges[:count].T))
        self._cones: dict[int, tuple[int, Any, Any]] = {}
        limits = list(task.statement.inequalities)
        for index, event in enumerate(task.events, start=1):
            for place, member in enumerate(members_of(event)):
                if member.sources:
                    offset, slopes = linear_form(member.args[0])
                    self._cones[index] = (
                        place,
                        self._converted(offset),
                        self._affine([*slopes.values()]),
                    )
                elif member is not build.TRUE:
                    limits.append(member)
        if any(each.op not in COMPARISONS for each in limits):
            raise NotConic
        self._limits = [self._converted(each.args[0]) for each in limits]
        self._zeros = [self._affine([each]) == 0 for each in task.statement.equalities]
        self._cost = None if task.cost is None else self._converted(task.cost)
        concave = [*self._limits, *(offset for _, offset, _ in self._cones.values())]
        if not all(each.is_concave() for each in concave) or not (
            self._cost is None or self._cost.is_convex()
        ):
            raise NotConic

    def solve(self, indices: Sequence[float], margin: float = 0.0) -> ConeSolution | None:
        """With a reliability index for each event.

        Without a cost, it maximises the last one's slack.

        `margin` is added to each index, and kept clear of the other constraints.
        """
        cvxpy, slack = self._cvxpy, self._cvxpy.Variable()
        last = len(indices) if self._cost is None else None
        cones = {
            index: cvxpy.SOC(
                offset - (slack if index == last else 0),
                (indices[index - 1] + margin * (index != last)) * slopes,
            )
            for index, (_, offset, slopes) in self._cones.items()
        }
        limits = [each >= margin for each in self._limits]
        objective = cvxpy.Maximize(slack) if self._cost is None else cvxpy.Minimize(self._cost)
        program = cvxpy.Problem(objective, [*cones.values(), *limits, *self._zeros])
        tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), _TOLERANCE)
        try:
            with warnings.catch_warnings(action="ignore"):
                program.solve(solver="CLARABEL", **tolerances)
        except (cvxpy.SolverError, cvxpy.DCPError):
            return None
        if self._x.value is None:
            return None
        directions = {}
        for index, (place, _, slopes) in self._cones.items():
            dual = -np.ravel(cones[index].dual_value[1])
            directions[index] = place, dual if dual.any() else np.ravel(slopes.value)
        ratio = 0.0
        if last is not None:
            _, offset, slopes = self._cones[last]
            ratio = float(np.ravel(offset.value)[0]) / max(
                float(np.linalg.norm(slopes.value)), 1e-300
            )
        return ConeSolution(np.array(self._x.value), directions, ratio)

    def _affine(self, nodes: Sequence[Node]) -> Any:
        from scipy import sparse

        forms = [linear_in_decisions(each) for each in nodes]
        if None in forms:
            raise NotConic
        count = self._x.size
        entries = [
            (row, column, each)
            for row, form in enumerate(forms)
            if form
            for column, each in ((count, form[0]), *form[1].items())
        ]
        rows, columns, coefficients = zip(*entries, strict=True)
        values = enclose(coefficients, {}).low[0]
        matrix = sparse.csc_array((values, (rows, columns)), shape=(len(nodes), count + 1))
        return matrix[:, :count] @ self._x + matrix[:, [count]].toarray().ravel()

    def _converted(self, root: Node) -> Any:
        """A scalar expression. Squares of affine terms are gathered into one atom."""
        cvxpy = self._cvxpy

        def is_affine(node: Node) -> bool:
            return linear_in_decisions(node) is not None

        if is_affine(root):
            return self._affine([root])[0]
        if root.op is Op.SUM:
            offset, terms = terms_of(root)
            squares = [
                t for t in terms if t.op is Op.POWER and t.data == 2 and is_affine(t.args[0])
            ]
            linear = [t for t in terms if t not in squares and is_affine(t)]
            total = self._converted(build.weighted_sum(((terms.pop(t), t) for t in linear), offset))
            if squares:
                weights = np.array([float(terms.pop(each)) for each in squares])
                total += weights @ cvxpy.square(self._affine([each.args[0] for each in squares]))
            return total + sum(
                float(weight) * self._converted(term) for term, weight in terms.items()
            )
        if sum(1 for _ in walk([root])) > _MOST_NODES:
            raise NotConic
        if root.op is Op.POWER:
            return cvxpy.power(self._converted(root.args[0]), root.data)
        if root.op is Op.PRODUCT and sum(not each.is_constant for each in root.args) == 1:
            factor = enclose(
                [build.multiply(*(a for a in root.args if a.is_constant))], {}
            ).low.item()
            return factor * self._converted(next(a for a in root.args if not a.is_constant))
        if root.op not in _ATOMS:
            raise NotConic
        return getattr(cvxpy, _ATOMS[root.op])(*map(self._converted, root.args))
