"""`moments`: the highest relaxation that the box's budget pays for, solved by `ipm`."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from chanceopt import machine
from chanceopt.certify.job import BoxJob, Memo, Method, with_chance
from chanceopt.certify.result import MethodName
from chanceopt.certify.scales import scale_of
from chanceopt.certify.settings import SETTINGS
from chanceopt.model import Problem
from chanceopt.proof.cuts import Subject
from chanceopt.proof.moments.bound import Duals, polynomial_problem
from chanceopt.workers import poll

if TYPE_CHECKING:
    from chanceopt.proof.moments.tight import TightRelaxation

_HIGHEST_ORDER = 40
# Up to this order, lifting the cap on the decisions is cheaper than the next order.
_LAST_ORDER_IN_FULL = 3
_ORDERS_PER_GROWTH = 3  # that become available each time the box's budget grows
_ORDERS_PER_STEP = 8  # orders rise by 1 up to this, by 2 up to twice this, and so on
_LARGEST_SIDE = 600
_MOST_VARIABLES = 16  # beside other methods: a larger problem is slow even to expand
_LEAST_BUDGET = 1.5e6  # beside other methods: loading the solver takes about this long
_MOST_BYTES = 8e8
# A large program's last digits cost minutes, and its bound is far from them.
_TOLERANCE, _LOOSE_TOLERANCE, _LARGE_PROGRAM = 1e-7, 1e-5, 2000
_SET_UP_SECONDS = 0.1
_WORK_PER_SECOND = 1e6
_RAY_LENGTH = 1e3  # a proof of infeasibility is stretched until it outweighs the objective

_RAISED_ORDER: Memo[bool] = Memo()  # whether the last visit asked for a higher order


class Moments(Method):
    """The strengthened moment relaxation of a whole polynomial event."""

    name, is_quick, rank = MethodName.MOMENTS, False, 40

    def subjects(self, job: BoxJob, requirement: int) -> list[tuple[int, ...]]:
        members = with_chance(job.task, requirement)
        event = Subject(requirement, members).event(job.task)
        is_small = event.sources.bit_count() + len(job.task.statement.decisions) <= _MOST_VARIABLES
        is_due = job.context.methods == {self.name} or (is_small and job.budget >= _LEAST_BUDGET)
        return [members] if members and is_due else []

    def applies(self, job: BoxJob, requirement: int) -> bool:
        try:
            return bool(polynomial_problem(job.task, job.subject(requirement, ()), job.box))
        except ValueError:
            return False

    def bound(self, job: BoxJob, subject: Subject) -> None:
        """Solve the highest relaxation within the budget, and add its duals as evidence."""
        from chanceopt import sdp
        from chanceopt.relaxation.atoms import candidates

        try:
            problem, decisions = polynomial_problem(job.task, subject, job.box)
            relaxation = _affordable_relaxation(job, problem)
            if relaxation is None:
                return
            program = relaxation.program
        except ValueError:  # it is not polynomial, or a law's moments overflow at this order
            return
        tolerance = _LOOSE_TOLERANCE if program.variables > _LARGE_PROGRAM else _TOLERANCE
        settings = sdp.Settings(tolerance, threads=1, on_progress=lambda _: poll())
        solution = sdp.solve(program, "ipm", settings)
        if (iterate := solution.iterate) is None:
            return
        stretch = 1.0
        if solution.status is sdp.Status.INFEASIBLE:
            gain = -float(iterate.equality_duals @ program.equalities.constant)
            stretch = _RAY_LENGTH / gain if gain > 0 else 0.0
        else:
            centre, radius = map(np.copy, scale_of(job.box))
            for local in candidates(relaxation.assembly, iterate.point)[:1]:
                centre[decisions] += radius[decisions] * local
                job.candidates.append(centre)
        matrices = stretch * np.concatenate([dual.ravel() for dual in iterate.block_duals])
        orders = relaxation.order, relaxation.decision_order
        evidence = Duals(subject, *orders, matrices, stretch * iterate.equality_duals)
        with suppress(ValueError):
            job.add(evidence, self.name, evidence.cuts_with(job.task, job.box, relaxation))


def _affordable_relaxation(job: BoxJob, problem: Problem) -> TightRelaxation | None:
    """The highest relaxation within the budget. The box asks for more while a higher one fits."""
    from chanceopt.certify.moment_size import estimated_size
    from chanceopt.proof.moments.tight import TightRelaxation
    from chanceopt.sdp import estimate_cost

    chosen, work = None, 0.0
    # A high order may lose all its digits, so the orders are climbed even where all are cheap.
    growths = round(math.log(job.budget / SETTINGS.first_budget, SETTINGS.budget_growth))
    for place, orders in enumerate(_orders(problem)):
        relaxation = TightRelaxation(problem, *orders)
        size = estimated_size(relaxation)
        cost = estimate_cost(size, "ipm")
        room = min(_MOST_BYTES, machine.usable_memory())
        if max(size.sides) > _LARGEST_SIDE or cost.bytes > room:
            break
        needed = (_SET_UP_SECONDS + cost.seconds) * _WORK_PER_SECOND
        if needed > job.budget or place > _ORDERS_PER_GROWTH * growths:
            # Order and splitting take turns, since either may be what the bound lacks.
            is_orders_turn = chosen is None or not _RAISED_ORDER.get(job, None, False)
            _RAISED_ORDER.set(job, None, is_orders_turn)
            job.wants_budget |= is_orders_turn and needed <= SETTINGS.largest_budget
            break
        chosen, work = relaxation, needed
    job.work += work
    return chosen


def _orders(problem: Problem) -> list[tuple[int, int]]:
    """The orders to try, each with its order in the decisions.

    The latter is capped at the least that leaves room for Stokes equalities.
    """
    from chanceopt.relaxation.paper import least_order

    decisions = range(len(problem.decisions))
    degrees = [sum(each.polynomial.degree_in(decisions) for each in part) for part in problem.event]
    degrees += [each.polynomial.degree for each in problem.inequalities]
    degrees += [polynomial.degree for polynomial in problem.equalities]
    cap = max(1, (max(degrees, default=0) + 1) // 2)
    orders, order = [], max(2, least_order(problem))
    while order <= _HIGHEST_ORDER:
        orders.append((order, min(order, cap)))
        if order == _LAST_ORDER_IN_FULL:
            orders.append((order, order))
        order += 1 + order // _ORDERS_PER_STEP
    return orders


METHODS = [Moments()]
