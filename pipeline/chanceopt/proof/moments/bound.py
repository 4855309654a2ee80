"""The bound that a set of dual matrices proves on a box. No solver is involved."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, Op, build, indices, walk
from chanceopt.expression.graph import COMPARISONS
from chanceopt.model.problem import Problem
from chanceopt.model.statement import Decision, Statement
from chanceopt.proof import planes
from chanceopt.proof.box import Box, settle
from chanceopt.proof.cuts import Cut, Evidence, Subject
from chanceopt.proof.rewriting import members_of
from chanceopt.proof.task import Task

if TYPE_CHECKING:  # the semidefinite programs take long to import, and most proofs have none
    from chanceopt.proof.moments.tight import TightRelaxation


@dataclass(frozen=True, eq=False)
class Duals(Evidence):
    """A dual solution of the relaxation with these orders. It need not be feasible.

    The relaxation is of the requirement's whole event, as the problem states it.
    """

    subject: Subject
    order: int
    decision_order: int
    matrices: Floats
    equality_duals: Floats

    def cuts(self, task: Task, box: Box) -> list[Cut]:
        from chanceopt.proof.moments.tight import TightRelaxation

        problem = polynomial_problem(task, self.subject, box)[0]
        relaxation = TightRelaxation(problem, self.order, self.decision_order)
        if not 1 <= self.decision_order <= self.order <= self.matrices.size:
            raise ValueError("the orders are out of range")
        if relaxation.largest_side**2 > self.matrices.size:
            raise ValueError("the dual matrices are too small for their order")
        return self.cuts_with(task, box, relaxation)

    def cuts_with(self, task: Task, box: Box, relaxation: TightRelaxation) -> list[Cut]:
        """The cuts, for a caller that has built the relaxation already."""
        from chanceopt.sdp.judge import safe_bound
        from chanceopt.sdp.program import Iterate

        sdp = relaxation.program
        ends = np.cumsum([block.side**2 for block in sdp.blocks])
        if (len(self.matrices), len(self.equality_duals)) != (ends[-1], len(sdp.equalities)):
            raise ValueError("the duals do not fit the relaxation")
        parts = zip(np.split(self.matrices, ends[:-1]), sdp.blocks, strict=True)
        blocks = tuple(part.reshape(block.side, block.side) for part, block in parts)
        with np.errstate(over="ignore", invalid="ignore"):
            bound = -safe_bound(sdp, Iterate(np.zeros(0), blocks, np.zeros(0), self.equality_duals))
        most = min(max(float(np.nextafter(bound, np.inf)), 0.0), 1.0)
        return [self.subject.cut_on_probability(task, planes.level_plane(most, box))]


def polynomial_problem(task: Task, subject: Subject, box: Box) -> tuple[Problem, list[int]]:
    """The event on the box in standard form, and the decisions that it keeps.

    Members without chance join the constraints: where they fail, the probability is 0.
    Raises ValueError if the problem is not polynomial.
    """
    statement = task.statement
    events = [*(each.wanted for each in statement.chance), statement.event]
    if subject.requirement < 1 or (event := events[subject.requirement - 1]) is None:
        raise ValueError("the requirement has no event")
    members = members_of(settle(event, box, task.sources))
    limits = members_of(settle(build.all_of(statement.inequalities), box, task.sources))
    limits = tuple(
        each for each in (*limits, *members) if not each.sources and each.op in COMPARISONS
    )
    event = build.all_of(each for each in members if each not in limits)
    roots = [event, *limits, *statement.equalities]
    decisions, sources = indices(Node(Op.ALL, tuple(roots)).decisions), indices(event.sources)
    if not sources or not np.isfinite(box.ranges[decisions]).all():
        raise ValueError("the event has no chance in it, or the box is unbounded")
    # The expansion would round such a constant, and take a term that nearly cancels for 0.
    if any(each.is_constant and each.op is not Op.CONSTANT for each in walk(roots)):
        raise ValueError("a constant is not a fraction")
    renamed = {build.decision(old): build.decision(new) for new, old in enumerate(decisions)}
    renamed |= {build.source(old): build.source(new) for new, old in enumerate(sources)}
    event, *others = build.substitute(roots, renamed)
    ranges = [Decision(f"x{i}", Fraction(box.low[i]), Fraction(box.high[i])) for i in decisions]
    kept = tuple(task.sources[index] for index in sources)
    inequalities, equalities = tuple(others[: len(limits)]), tuple(others[len(limits) :])
    local = Statement(tuple(ranges), kept, (), event, inequalities, equalities)
    return Problem.of(local).standard, decisions
