"""The boxes into which the decisions have been split, and the best bound proved on each."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.feasible import Feasible
from chanceopt.certify.method import Box, Evidence
from chanceopt.certify.parts import Part

_THINNEST = 1e-11


@dataclass(frozen=True, slots=True)
class Proof:
    """A claim on one box. It holds on all boxes inside that one."""

    claim: float
    part: Part
    evidence: Evidence

    @classmethod
    def padded(cls, bound: float, part: Part, evidence: Evidence) -> Proof:
        """With room for a recheck whose libraries round differently."""
        if not bound < 1:
            return cls(1.0, part, evidence)
        return cls(min(bound * (1 + 1e-7) + 1e-12, 1.0) if bound > 0 else 0.0, part, evidence)


@dataclass(eq=False, slots=True)
class Node:
    box: Box | None  # None if it holds no feasible decision
    bound: float = 1.0  # its own claim or an ancestor's
    proof: Proof | None = None
    axis: int = -1
    cut: float = 0.0
    children: tuple[Node, ...] = ()
    blame: Floats | None = None
    tried: dict[Part, int] = field(default_factory=dict)  # the highest level of each
    mark: float = 1.0  # the bound when splitting last paid
    stale: int = 0  # splits since then
    boost: int = 0  # levels above the usual one, for a box on which splitting has stopped paying

    def offer(self, proof: Proof) -> None:
        if proof.claim < self.bound:
            self.bound, self.proof = proof.claim, proof


class Tree:
    """Leaves wait in a heap, highest bound first. One that is taken counts until it is put back or split."""

    def __init__(self, feasible: Feasible, decisions: int) -> None:
        self._feasible = feasible
        self.root = Node(feasible.tighten([Box.whole(decisions)])[0])
        self.ceiling = Node(self.root.box)  # bounds on the whole box, kept apart so that leaves keep their order
        self.size = 1
        self.stuck = 0.0  # the highest bound of a box that is too thin to split
        self._order = itertools.count()
        self._heap: list[tuple[float, int, Node]] = []
        self._taken: set[Node] = set()
        self.put(self.root)

    @property
    def upper_bound(self) -> float:
        return min(self.ceiling.bound, max(self.highest, self.stuck, *(node.bound for node in self._taken)))

    @property
    def highest(self) -> float:
        """The bound of the next leaf to be taken."""
        return -self._heap[0][0] if self._heap else 0.0

    def some_leaves(self, count: int, rng: np.random.Generator) -> list[Node]:
        """Those in hand, the heap's front, and others at random."""
        places = [*range(min(count, len(self._heap))), *rng.permutation(len(self._heap))[:count].tolist()]
        taken = sorted(self._taken, key=lambda node: -node.bound)[:count]
        return [*taken, *(self._heap[place][2] for place in dict.fromkeys(places))]

    def take(self) -> Node:
        node = heapq.heappop(self._heap)[2]
        self._taken.add(node)
        return node

    def put(self, node: Node) -> None:
        self._taken.discard(node)
        if node.box is not None:
            heapq.heappush(self._heap, (-node.bound, next(self._order), node))

    def split(self, nodes: Sequence[Node]) -> list[Node]:
        """Halve taken leaves, and hand back as taken the halves that may hold a feasible decision."""
        if not nodes:
            return []
        boxes = Box.stack([node.box for node in nodes if node.box is not None])
        cuts = []
        for node, centre, radius, limits in zip(
            nodes, boxes.centre, boxes.radius, self._feasible.blame(boxes), strict=True
        ):
            if radius.max(initial=0) > _THINNEST:
                axis = _axis_to_cut(node, radius, limits)
                cuts.append((node, axis, float(centre[axis])))
            else:
                self.stuck = max(self.stuck, node.bound)
                self._taken.discard(node)
        return self.cut(cuts)

    def cut(self, cuts: Sequence[tuple[Node, int, float]]) -> list[Node]:
        halves = [half for node, axis, cut in cuts if node.box is not None for half in node.box.halves(axis, cut)]
        tightened = iter(self._feasible.tighten(halves))
        for node, axis, cut in cuts:
            node.axis, node.cut, node.blame = axis, cut, None
            node.children = tuple(
                Node(box, node.bound, mark=node.mark, stale=node.stale + 1, boost=node.boost)
                for box in itertools.islice(tightened, 2)
            )
            node.tried.clear()
            self._taken.discard(node)
        self.size += len(halves)
        children = [child for node, _, _ in cuts for child in node.children if child.box is not None]
        self._taken.update(children)
        return children

    def nodes(self) -> Iterator[Node]:
        """Breadth first."""
        generation = [self.root]
        while generation:
            yield from generation
            generation = [child for node in generation for child in node.children]

    def leading_proof(self) -> Proof | None:
        """The one that sets the upper bound."""
        bound = self.upper_bound
        proofs = (node.proof for node in itertools.chain([self.ceiling], self.nodes()))
        return next((proof for proof in proofs if proof is not None and proof.claim == bound), None)


def _axis_to_cut(node: Node, radius: Floats, limits: Floats) -> int:
    scores = 1e-6 * radius / radius.max() + 0.25 * limits / (limits.sum() + 1e-200)
    if node.blame is not None and node.blame.sum() > 0 and not (node.stale > len(radius) and node.stale % 2):
        scores += node.blame / node.blame.sum()
    else:
        scores += radius / radius.sum()
    return int(np.where(radius > _THINNEST, scores, -1).argmax())
