"""The bound that a set of dual matrices proves on a box. No solver is involved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from chanceopt.algebra import Polynomial
from chanceopt.certify.method import Box, Evidence
from chanceopt.certify.moments.tight import TightRelaxation
from chanceopt.certify.reduction import Reduced, reduce
from chanceopt.model import Inequality, Intersection, Problem
from chanceopt.relaxation.paper import MAX_ORDER, probability_bound
from chanceopt.sdp import Iterate, safe_bound


def on_box(problem: Problem, box: Box) -> Reduced:
    """The problem with the box stretched to [-1, 1], exactly, and without what the box settles."""
    maps = dict(enumerate(zip(box.centre.tolist(), box.radius.tolist(), strict=True)))

    def stretched(polynomial: Polynomial) -> Polynomial:
        return polynomial.substitute(maps).normalised()

    def stretched_all(inequalities: Intersection) -> Intersection:
        return tuple(Inequality(stretched(each.polynomial), each.strict) for each in inequalities)

    event, inequalities = tuple(map(stretched_all, problem.event)), stretched_all(problem.inequalities)
    equalities = tuple(map(stretched, problem.equalities))
    return reduce(replace(problem, event=event, inequalities=inequalities, equalities=equalities))


def settled(problem: Problem) -> float | None:
    """The bound of an event that is empty, or that chance has no part in."""
    return None if problem.random else float(bool(problem.event))


def evidence_of(relaxation: TightRelaxation, iterate: Iterate) -> Evidence:
    return {
        "orders": np.array([relaxation.order, relaxation.decision_order]),
        "dual_matrices": np.concatenate([dual.ravel() for dual in iterate.block_duals]),
        "equality_duals": iterate.equality_duals,
    }


def relaxation_named_by(problem: Problem, evidence: Evidence) -> TightRelaxation:
    order, decision_order = map(int, evidence["orders"])
    if not 1 <= decision_order <= order <= MAX_ORDER:
        raise ValueError(f"the orders {order} and {decision_order} are out of range")
    relaxation = TightRelaxation(problem, order, decision_order)
    if max(relaxation.size().sides) ** 2 > evidence["dual_matrices"].size:
        raise ValueError("the dual matrices are too small for their order")
    return relaxation


def proved_bound(relaxation: TightRelaxation, evidence: Evidence) -> float:
    sdp = relaxation.program
    entries, equality_duals = (np.asarray(evidence[name], dtype=float) for name in ("dual_matrices", "equality_duals"))
    ends = np.cumsum([block.side**2 for block in sdp.blocks])
    if entries.shape != (ends[-1],) or equality_duals.shape != (len(sdp.equalities),):
        raise ValueError("the duals do not fit the relaxation")
    parts = zip(np.split(entries, ends[:-1]), sdp.blocks, strict=True)
    matrices = tuple(part.reshape(block.side, block.side) for part, block in parts)
    with np.errstate(over="ignore", invalid="ignore"):
        return probability_bound(-safe_bound(sdp, Iterate(np.zeros(0), matrices, np.zeros(0), equality_duals)))
