"""The boxes into which the decisions have been split, and the best bound proved on each."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from chanceopt.certify.feasible import Feasible
from chanceopt.certify.method import Box, Evidence
from chanceopt.certify.parts import Part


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
    parent: Node | None = None
    bound: float = 1.0  # the lower of its own claim and its children's higher bound
    proof: Proof | None = None
    axis: int = -1
    cut: float = 0.0
    children: tuple[Node, ...] = ()

    def offer(self, proof: Proof) -> None:
        if proof.claim < self.bound:
            self.proof = proof
            self.lower_to(proof.claim)

    def lower_to(self, bound: float) -> None:
        node = self
        while bound < node.bound:
            node.bound = bound
            if node.parent is None:
                return
            node = node.parent
            bound = max(node.children[0].bound, node.children[1].bound)

    def inherited(self) -> float:
        """Its best bound short of the root's, which would leave many boxes tied."""
        node, bound = self, self.bound
        while node.parent is not None:
            node, bound = node.parent, min(bound, node.bound)
        return bound


class Tree:
    def __init__(self, feasible: Feasible, decisions: int) -> None:
        self.feasible = feasible
        (box,) = feasible.tighten([Box.whole(decisions)])
        self.root = Node(box, bound=float(box is not None))
        self.size = 1

    def cut(self, cuts: Sequence[tuple[Node, int, float]]) -> None:
        """Halve each leaf across an axis at a point."""
        halves = [half for node, axis, cut in cuts if node.box is not None for half in node.box.halves(axis, cut)]
        tightened = iter(self.feasible.tighten(halves))
        for node, axis, cut in cuts:
            node.axis, node.cut = axis, cut
            node.children = tuple(Node(box, node, float(box is not None)) for box in itertools.islice(tightened, 2))
            node.lower_to(max(child.bound for child in node.children))
        self.size += len(halves)

    def nodes(self) -> Iterator[Node]:
        """Breadth first."""
        generation = [self.root]
        while generation:
            yield from generation
            generation = [child for node in generation for child in node.children]

    def surviving_leaf(self, above: float, rng: np.random.Generator | None = None) -> Node:
        """The highest leaf, or one at random among those above a bound."""
        node = self.root
        while node.children:
            lower, node = sorted(node.children, key=lambda child: child.bound)
            if rng is not None and lower.bound > above and rng.random() < 0.5:
                node = lower
        return node

    def leading_proof(self) -> Proof | None:
        """The one that sets the upper bound."""
        node = self.root
        while node.children and (node.proof is None or node.proof.claim > node.bound):
            node = max(node.children, key=lambda child: child.bound)
        return node.proof
