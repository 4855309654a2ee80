"""The certificate, and checking it. `check` is all that `verify` needs to be believed."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from chanceopt.algebra import Floats, Ints
from chanceopt.interval.scalar import enclosing
from chanceopt.proof import quantiles  # noqa: F401  (its evidence may be in a certificate)
from chanceopt.proof.box import Box
from chanceopt.proof.cuts import Cut, Evidence
from chanceopt.proof.duality import least_theta
from chanceopt.proof.feasibility import Point, highest_cost, is_allowed, meets, sharpened
from chanceopt.proof.moments import bound  # noqa: F401  (likewise)
from chanceopt.proof.probability import Refinement, replay
from chanceopt.proof.task import Task
from chanceopt.workers import each_of

LEAF = -1


class Rejected(Exception):
    """The certificate does not prove what it claims."""


@dataclass(frozen=True, eq=False)
class Tree:
    """The boxes in depth-first order, from the whole box, with the lower half first.

    Box k is cut across axes[k] at cuts[k], or is a LEAF. Leaf j rests on the entries from starts[j]
    to starts[j + 1] of `multipliers`. Each weighs the cut that its row of `uses` names, by the
    index of a piece of evidence and the index among that one's cuts.
    """

    axes: Ints
    cuts: Floats
    starts: Ints
    uses: Ints
    multipliers: Floats


@dataclass(frozen=True, eq=False)
class Witness:
    """A decision, and a refinement for each chance constraint and then for the event, if any."""

    point: Point
    refinements: tuple[Refinement, ...]


@dataclass(frozen=True, eq=False)
class Certificate:
    """No feasible decision has a θ below `least`. The witness is feasible, with θ ≤ `achieved`."""

    least: float
    tree: Tree
    evidence: tuple[Evidence, ...]
    boxes: Floats  # where each piece of evidence applies
    achieved: float = np.inf
    witness: Witness | None = None


def check(task: Task, certificate: Certificate) -> None:
    """Raise `Rejected` unless both claims hold. Evidence that makes no sense raises ValueError."""
    boxes = [Box(ranges) for ranges in certificate.boxes]
    if any(len(box.ranges) != len(task.root.ranges) for box in boxes):
        raise ValueError("a box does not fit the decisions")
    pairs = zip(certificate.evidence, boxes, strict=True)
    cuts = each_of(lambda pair: pair[0].cuts(task, pair[1]), list(pairs))
    if not certificate.least <= _least_on_leaves(task, certificate, boxes, cuts):
        raise Rejected("the bound is stronger than its evidence")
    if certificate.achieved == np.inf:
        return
    witness = certificate.witness
    if witness is None or not certificate.achieved >= achieved(task, witness):
        raise Rejected("the decision is not proved to achieve what is claimed for it")


def _least_on_leaves(
    task: Task, certificate: Certificate, boxes: list[Box], cuts: list[list[Cut]]
) -> float:
    """The leaves are derived from the whole box and never read, so no decision can be left out."""
    tree, least = certificate.tree, np.inf
    waiting, leaf = [task.root], 0
    for axis, cut in zip(tree.axes.tolist(), tree.cuts.tolist(), strict=True):
        box = waiting.pop()
        if axis != LEAF:
            if axis < 0:
                raise ValueError("an axis is negative")
            waiting += reversed(box.halves(axis, cut, whole=axis in task.whole))
            continue
        own = slice(tree.starts[leaf], tree.starts[leaf + 1])
        leaf += 1
        if not all(boxes[source].holds(box) for source, _ in tree.uses[own]):
            raise Rejected(f"box {leaf} uses a cut that was made for another box")
        used = [cuts[source][index] for source, index in tree.uses[own]]
        least = min(least, max(least_theta(used, tree.multipliers[own], box), task.trivial_bound))
    if waiting:
        raise Rejected("a box is missing")
    return least


def achieved(task: Task, witness: Witness) -> float:
    """An upper bound on the witness's θ, or inf if it is not proved feasible."""
    statement, point = task.statement, witness.point
    if not is_allowed(statement, point):
        return np.inf
    least = proved_probabilities(task, witness)
    if not all(map(meets, statement.chance, least)):
        return np.inf
    if statement.cost is None:
        return -enclosing(least[-1])[0]
    return highest_cost(statement.cost, point)


def proved_probabilities(task: Task, witness: Witness) -> list[Fraction]:
    """A lower bound on the probability of each of the task's events, at the witness."""
    point, least = witness.point, []
    for event, refinement in zip(point.fix(*task.events), witness.refinements, strict=True):
        bounds = replay(event, task.sources, point.box, refinement)
        least.append(sharpened(task.statement, event, bounds.least))
    return least
