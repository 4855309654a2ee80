"""The tree of the branch and bound: the boxes of decisions, and the bound that each leaf has."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.job import Inheritance, PooledCut
from chanceopt.certify.settings import SETTINGS
from chanceopt.proof.box import Box
from chanceopt.proof.certificate import LEAF, Certificate, Tree, Witness
from chanceopt.proof.duality import least_theta
from chanceopt.proof.task import Task


@dataclass(frozen=True, eq=False, slots=True)
class DualBound:
    """A bound on θ, and the cuts and positive multipliers that prove it."""

    least: float
    cuts: tuple[PooledCut, ...] = ()
    multipliers: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, task: Task, pool: Sequence[PooledCut], multipliers: Floats, box: Box) -> DualBound:
        """The bound that these multipliers, one for each cut of the pool, prove on the box."""
        used = np.flatnonzero(multipliers > 0)
        kept = tuple(pool[index] for index in used.tolist())
        least = least_theta([each.cut for each in kept], multipliers[used], box)
        return cls(max(least, task.trivial_bound), kept, multipliers[used])


@dataclass(eq=False, slots=True)
class Subproblem:
    """A node of the tree. Only a leaf that is still open keeps a pool and an inheritance."""

    box: Box
    bound: DualBound
    pool: tuple[PooledCut, ...] = ()
    inherited: Inheritance | None = None
    budget: float = SETTINGS.first_budget
    axis: int = LEAF
    split_at: float = 0.0
    halves: tuple[Subproblem, ...] = ()
    is_stuck: bool = False  # neither splitting nor more work can help it

    def split(self, task: Task, axis: int, at: float) -> tuple[Subproblem, ...]:
        """Give the leaf two halves, which start from its cuts and its multipliers."""

        def half(box: Box) -> Subproblem:
            bound = DualBound.of(task, self.bound.cuts, self.bound.multipliers, box)
            return Subproblem(box, bound, self.pool, self.inherited, self.budget)

        self.halves = tuple(map(half, self.box.halves(axis, at, whole=axis in task.whole)))
        self.axis, self.split_at = axis, at
        self.finalise(DualBound(self.bound.least))
        return self.halves

    def finalise(self, bound: DualBound) -> None:
        """Give it its last bound, and free what only further work would need."""
        self.bound, self.pool, self.inherited = bound, (), None

    def descendants(self) -> Iterator[Subproblem]:
        """This node and all below it, depth first."""
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            waiting += reversed(node.halves)

    def leaves(self) -> Iterator[Subproblem]:
        return (each for each in self.descendants() if not each.halves)


class SearchTree:
    """The root, and its leaves in a heap by their bounds. Its length is the number of leaves."""

    def __init__(self, root: Subproblem) -> None:
        self.root = root
        self._heap: list[tuple[float, int, Subproblem]] = []
        self._order = itertools.count()
        self.put_back(root)

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def worst(self) -> Subproblem:
        """The leaf with the lowest bound, and the oldest among equals."""
        return self._heap[0][2]

    def take(self, count: int, cutoff: float) -> list[Subproblem]:
        """Remove up to this many of the worst leaves that are open. They must be put back."""
        taken: list[Subproblem] = []
        while self._heap and len(taken) < count:
            if self.worst.is_stuck or self.worst.bound.least >= cutoff:
                break
            taken.append(heapq.heappop(self._heap)[2])
        return taken

    def put_back(self, node: Subproblem) -> None:
        """Return a leaf that was taken, or the leaves that have since grown under it."""
        for leaf in node.leaves():
            heapq.heappush(self._heap, (leaf.bound.least, next(self._order), leaf))

    def certificate(
        self, least: float, achieved: float, witness: Witness | None
    ) -> tuple[Certificate, list[PooledCut]]:
        """The tree as a certificate, and the cut behind each row of its `uses`.

        It holds only the evidence on which a leaf's bound rests.
        """
        nodes = list(self.root.descendants())
        bounds = [each.bound for each in nodes if not each.halves]
        cuts = [cut for bound in bounds for cut in bound.cuts]
        by_evidence = {id(each.evidence): each for each in cuts}
        places = {key: place for place, key in enumerate(by_evidence)}
        uses = [(places[id(each.evidence)], each.index) for each in cuts]
        tree = Tree(
            axes=np.array([each.axis for each in nodes]),
            cuts=np.array([each.split_at for each in nodes], dtype=float),
            starts=np.cumsum([0, *(len(bound.cuts) for bound in bounds)]),
            uses=np.array(uses, dtype=int).reshape(-1, 2),
            multipliers=np.concatenate([bound.multipliers for bound in bounds]),
        )
        boxes = np.array([each.box.ranges for each in by_evidence.values()], dtype=float)
        evidence = tuple(each.evidence for each in by_evidence.values())
        return Certificate(least, tree, evidence, boxes, achieved, witness), cuts
