"""The boxes into which the decisions have been split, and the bound that each leaf has."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.job import FoundCut, Inheritance
from chanceopt.certify.settings import SETTINGS
from chanceopt.proof import certificate
from chanceopt.proof.box import Box
from chanceopt.proof.certificate import LEAF, Certificate, Witness
from chanceopt.proof.duality import least_theta
from chanceopt.proof.task import Task


@dataclass(frozen=True, eq=False, slots=True)
class Dual:
    """Multipliers on cuts, and the bound on θ that they prove."""

    least: float
    findings: tuple[FoundCut, ...] = ()
    multipliers: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, task: Task, findings: Sequence[FoundCut], multipliers: Floats, box: Box) -> Dual:
        used = np.flatnonzero(multipliers > 0)
        kept = tuple(findings[index] for index in used.tolist())
        least = least_theta([each.cut for each in kept], multipliers[used], box)
        return cls(max(least, task.trivial_bound), kept, multipliers[used])


@dataclass(eq=False, slots=True)
class Branch:
    """A box. A leaf that is still open keeps the cuts and what else it inherits."""

    box: Box
    dual: Dual
    findings: tuple[FoundCut, ...] = ()
    inherited: Inheritance | None = None
    budget: float = SETTINGS.first_budget
    axis: int = LEAF
    split_at: float = 0.0
    halves: tuple[Branch, ...] = ()
    is_stuck: bool = False  # neither splitting nor more work can help it

    def split(self, task: Task, axis: int, at: float) -> tuple[Branch, ...]:
        self.halves = tuple(
            Branch(box, self._dual_on(task, box), self.findings, self.inherited, self.budget)
            for box in self.box.halves(axis, at, whole=axis in task.whole)
        )
        self.axis, self.split_at = axis, at
        self.dual, self.findings, self.inherited = Dual(self.dual.least), (), None
        return self.halves

    def _dual_on(self, task: Task, box: Box) -> Dual:
        return Dual.of(task, self.dual.findings, self.dual.multipliers, box)

    def descendants(self) -> Iterator[Branch]:
        """Itself and all below it, depth first."""
        waiting = [self]
        while waiting:
            branch = waiting.pop()
            yield branch
            waiting += reversed(branch.halves)


class SearchTree:
    def __init__(self, root: Branch) -> None:
        self.root = root
        self._heap: list[tuple[float, int, Branch]] = []
        self._order = itertools.count()
        self.put_back(root)

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def worst(self) -> Branch:
        """The leaf with the lowest bound, and the oldest among equals."""
        return self._heap[0][2]

    def take(self, count: int, target: float) -> list[Branch]:
        """Up to this many of the worst leaves that are open. They must be put back."""
        taken: list[Branch] = []
        while self._heap and len(taken) < count:
            if self.worst.is_stuck or self.worst.dual.least >= target:
                break
            taken.append(heapq.heappop(self._heap)[2])
        return taken

    def put_back(self, branch: Branch) -> None:
        for each in branch.descendants():
            if not each.halves:
                heapq.heappush(self._heap, (each.dual.least, next(self._order), each))

    def certificate(
        self, least: float, achieved: float, witness: Witness | None
    ) -> tuple[Certificate, list[FoundCut]]:
        """With the evidence that the leaves rest on, and no other. Also the finding of each use."""
        branches = list(self.root.descendants())
        duals = [each.dual for each in branches if not each.halves]
        findings = [finding for dual in duals for finding in dual.findings]
        owners = {id(each.evidence): each for each in findings}
        places = {key: place for place, key in enumerate(owners)}
        uses = [(places[id(each.evidence)], each.index) for each in findings]
        tree = certificate.Tree(
            np.array([each.axis for each in branches]),
            np.array([each.split_at for each in branches], dtype=float),
            np.cumsum([0, *(len(dual.findings) for dual in duals)]),
            np.array(uses, dtype=int).reshape(-1, 2),
            np.concatenate([dual.multipliers for dual in duals]),
        )
        boxes = np.array([each.box.ranges for each in owners.values()], dtype=float)
        evidence = tuple(each.evidence for each in owners.values())
        return Certificate(least, tree, evidence, boxes, achieved, witness), findings
