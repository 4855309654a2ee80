"""Branch and bound. All parts share one tree, but each works down it at its own pace, from its own frontier.

So a dear method is not made to bound the many small boxes that a cheap one has cut, and each skips what another
has settled.
"""

from __future__ import annotations

import heapq
import itertools
import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.certify.method import Box, Outcome
from chanceopt.certify.search.ladders import ERROR_SHARE, Arm
from chanceopt.certify.search.state import Activity, Offer
from chanceopt.certify.search.workers import Job, Report
from chanceopt.certify.search.workshop import Workshop
from chanceopt.certify.tree import Node, Proof

MOST_NODES = 300_000
_BATCH_SECONDS = 0.1
_THINNEST = 1e-11


@dataclass(slots=True)
class _Lead:
    """A box on one part's frontier."""

    node: Node
    bound: float = 1.0  # by this part alone
    level: int | None = None  # at which it was bounded
    blame: Floats | None = None
    mark: float = 1.0  # the bound when splitting last paid
    stale: int = 0  # splits since then
    boost: int = 0  # levels above the usual one

    def note_progress(self, target: float) -> None:
        """A level's error can be larger here than at the leading decision. Then splitting alone would never end."""
        box = self.node.box
        assert box is not None
        if self.bound - target < 0.85 * (self.mark - target):
            self.mark, self.stale = self.bound, 0
        elif self.stale > 2 * len(box.low) + 1 and (self.bound < 1 or box.radius.max() < 1e-3):
            self.stale, self.boost = 0, self.boost + 1


class Branch(Activity):
    def __init__(self, arm: Arm, rivals: list[Branch]) -> None:
        super().__init__(arm.state)
        self.arm, self._rivals = arm, rivals
        self.outlook = math.inf  # a guess at the seconds that it alone needs to close most of the gap
        self._each: float | None = None  # seconds a box, lately
        self._batch, self._failures = 1, 0
        self._stuck = 0.0  # the highest bound of a box that is too thin to split
        self._order = itertools.count()
        self._heap: list[tuple[float, int, _Lead]] = []
        for node in self._resumed_frontier():
            self._put(_Lead(node, node.inherited()))

    def offer(self) -> Offer | None:
        state, arm = self.state, self.arm
        if not (arm.alive and arm.decisions and self._heap) or self._failures > 2:
            return None
        if -self._heap[0][0] <= max(state.target, min(self._stuck, state.upper_bound)):
            return None
        levels = (arm.level_within(share) for share in (ERROR_SHARE, 0.5, 0.7, 0.9))
        rank, level = next(((i, each) for i, each in enumerate(levels) if each is not None), (0, None))
        if level is None:
            return None
        seconds = (arm.cost(level) or 0.0) if arm.slow or self._each is None else self._each
        if arm.slow and 4 * seconds > min(state.seconds_left, 2 * arm.allowance):
            return None
        best = min(rival.outlook for rival in self._rivals)
        merit = max(math.sqrt(best / self.outlook), 0.1) if self.outlook < math.inf else 1.0
        merit *= 0.3 if math.inf > best > 1e4 * state.seconds_left else 1.0
        weight = 3.0 * merit * 0.4**rank * (1 if self.outlook == best < math.inf else min(arm.prior, 1))
        return Offer(2 * seconds, weight, partial(self._job, level, seconds))

    def _job(self, level: int, seconds: float) -> Job | None:
        state, arm = self.state, self.arm
        self._batch = max(1, min(2 * self._batch, int(_BATCH_SECONDS / 2 / (seconds + 1e-6)), 256))
        leads = self._highest()
        if not leads:
            return None
        for _ in range(leads[0].boost):
            level += arm.cost(level + 1) is not None
        known = [lead.node.parent is None or (lead.level is not None and lead.level >= level - 1) for lead in leads]
        todo = [lead for lead, split in zip(leads, known, strict=True) if not split]
        todo += self._halves([lead for lead, split in zip(leads, known, strict=True) if split])
        if not todo:
            return None
        arguments = arm.part, level, [lead.node.box for lead in todo], state.target, arm.deadline(seconds * len(todo))
        brief = arm.is_brief(seconds * 2 ** leads[0].boost)
        return Job(Workshop.bound, arguments, partial(self._finished, todo, level), brief)

    def _finished(self, leads: list[_Lead], level: int, report: Report) -> None:
        target = self.state.target
        outcomes: list[Outcome | None] = report.value or [None] * len(leads)
        self._failures = 0 if any(outcomes) else self._failures + 1
        for lead, outcome in zip(leads, outcomes, strict=True):
            if outcome is not None:
                proof = Proof.padded(outcome.bound, self.arm.part, outcome.evidence)
                lead.node.offer(proof)
                lead.bound, lead.blame = min(lead.bound, proof.claim), outcome.blame
                self.state.hints += outcome.candidates
            lead.level = level
            lead.note_progress(target)
            self._put(lead)
        each = report.seconds / len(leads)
        self._each = each if self._each is None else min(each, 2 * self._each)
        self._foresee(self._each)

    def _put(self, lead: _Lead) -> None:
        if (key := min(lead.bound, lead.node.inherited())) > self.state.lower_bound:
            heapq.heappush(self._heap, (-key, next(self._order), lead))

    def _highest(self) -> list[_Lead]:
        """The highest boxes that want the same level. One that another part has lowered goes back in its place."""
        target, leads, others = self.state.target, list[_Lead](), list[_Lead]()
        cutoff = (target - self._heap[0][0]) / 2
        while self._heap and len(leads) + len(others) < self._batch and -self._heap[0][0] >= cutoff:
            key, _, lead = heapq.heappop(self._heap)
            if lead.node.inherited() < -key:
                self._put(lead)
            else:
                (leads if not leads or lead.boost == leads[0].boost else others).append(lead)
        for lead in others:
            self._put(lead)
        return leads

    def _halves(self, leads: list[_Lead]) -> list[_Lead]:
        tree, leaves = self.state.tree, [lead for lead in leads if not lead.node.children]
        if leaves and tree.size < MOST_NODES:
            boxes = Box.stack([lead.node.box for lead in leaves if lead.node.box is not None])
            cuts = []
            for lead, centre, radius, limits in zip(
                leaves, boxes.centre, boxes.radius, tree.feasible.blame(boxes), strict=True
            ):
                if (axis := self._axis_to_cut(lead, radius, limits)) is not None:
                    cuts.append((lead.node, axis, float(centre[axis])))
            tree.cut(cuts)
        self._stuck = max([self._stuck, *(lead.node.inherited() for lead in leaves if not lead.node.children)])
        halves = [
            replace(lead, node=child, level=None, stale=lead.stale + 1)
            for lead in leads
            for child in lead.node.children
        ]
        target = self.state.target
        for half in halves:
            if half.node.bound <= target:
                self._put(half)
        return [half for half in halves if half.node.bound > target]

    def _axis_to_cut(self, lead: _Lead, radius: Floats, limits: Floats) -> int | None:
        """The one most to blame, or now and then the widest when that has not been paying."""
        widths = np.zeros_like(radius)
        widths[list(self.arm.decisions)] = radius[list(self.arm.decisions)]
        if widths.max() <= _THINNEST:
            return None
        trusted = lead.blame is not None and lead.blame.sum() > 0 and not (lead.stale > len(radius) and lead.stale % 2)
        blame = lead.blame if trusted and lead.blame is not None else widths
        scores = blame / blame.sum() + 0.25 * limits / (limits.sum() + 1e-200) + 1e-6 * widths / widths.max()
        return int(np.where(widths > _THINNEST, scores, -1).argmax())

    def _foresee(self, seconds: float) -> None:
        """A box with k times the allowed excess needs about k boxes along each decision."""
        probability = self.state.leader.probability
        target = max(self.state.target, probability + 0.05 * self.state.excess)

        def excess(bound: float) -> float:  # in log-odds, where bounds near 1 still differ
            high, low = ((each + 0.1 * target + 1e-15) / (1.001 - min(each, 1)) for each in (bound, probability))
            return max(math.log(high / low), 1e-9)

        stride, power = max(len(self._heap) // 24, 1), min(len(self.arm.decisions), 6)
        leads = [lead for _, _, lead in self._heap[::stride] if min(lead.bound, lead.node.bound) > target]
        boxes = 1 + stride * sum((excess(lead.bound) / excess(target)) ** power for lead in leads)
        self.outlook = seconds * boxes + 1e-9

    def _resumed_frontier(self) -> list[Node]:
        """The root, or in a tree from a checkpoint the boxes down to which this part had worked."""
        passed: set[Node] = set()
        for node in self.state.tree.nodes():
            above = node.parent if node.proof is not None and node.proof.part == self.arm.part else None
            while above is not None and above not in passed:
                passed.add(above)
                above = above.parent
        frontier = [node for node in self.state.tree.nodes() if node.parent in passed and node not in passed]
        return frontier or [self.state.tree.root]
