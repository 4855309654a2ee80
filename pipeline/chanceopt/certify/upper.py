"""The work that lowers the upper bound. Each part (a method on some inequalities) has three lines of it.

`Climb` takes the method's ladder on the whole box. `Probe` takes it at the leading decision alone, which shows what
each level could reach by splitting. `Branch` splits the highest boxes at the cheapest level that will do.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cache, partial

from chanceopt.certify.method import MethodName, Outcome
from chanceopt.certify.parts import Part
from chanceopt.certify.state import Activity, Offer, State
from chanceopt.certify.tree import Node, Proof
from chanceopt.certify.workers import Job, Report
from chanceopt.certify.workshop import Workshop

MOST_BOXES = 300_000
_ERROR_SHARE = 0.25  # of the excess, that a level's own error may take
_BATCH_SECONDS = 0.1
_LONGEST_BRIEF = 5.0


@dataclass(eq=False)
class Arm:
    """A part, and what has been learnt about it."""

    state: State
    part: Part
    loss: float = 0.0  # what leaving inequalities out adds to the probability at the leading decision
    prior: float = 1.0  # its claim on time, before results speak
    errors: list[float] = field(default_factory=list)  # each level's bound at the leading decision, less P there
    # Sums over the boxes that it has bounded while branching, with the older ones fading:
    boxes: float = 0.0
    seconds: float = 0.0
    gain: float = 0.0  # the logarithm of the factor by which it shrank a box's excess; negative if it did worse

    def __post_init__(self) -> None:
        method, self.decisions = self.state.workshop.parts[self.part]
        self.cost = cache(lambda level: None if method is None else method.cost(level))
        self.slow = self.part.name is MethodName.MOMENTS

    @property
    def alive(self) -> bool:
        return self.state.upper_bound > self.state.target and self.loss < 0.9 * self.state.excess

    @property
    def rate(self) -> float:
        """Progress for each second. An excess that is k times less saves about k boxes along each decision."""
        if not self.boxes:
            return 0.0
        dimension = min(len(self.state.workshop.reduced.decisions), 6)
        return math.exp(dimension * self.gain / self.boxes) * self.boxes / (self.seconds + 1e-9)

    def level_within(self, share: float) -> int | None:
        allowed = share * self.state.excess + (self.loss if self.loss < 0.5 * self.state.excess else 0)
        return next((level for level, error in enumerate(self.errors) if error <= allowed), None)

    def deadline(self) -> float:
        """A solver needs time to finish its iteration and recheck the result."""
        return self.state.end - (0.03 * self.state.seconds_left if self.slow else 0)

    def is_brief(self, seconds: float) -> bool:
        return not self.slow and seconds < _LONGEST_BRIEF


class _Ladder(Activity):
    def __init__(self, arm: Arm) -> None:
        super().__init__(arm.state)
        self.arm = arm
        self.top = math.inf  # the first level that failed
        self._pace: tuple[int, float] | None = None  # the last level done, and its seconds

    def seconds_for(self, level: int) -> float | None:
        """The method's own estimate, corrected by the last measurement. The first includes loading, and is unused."""
        cost = self.arm.cost(level) if level < self.top else None
        if cost is None or self._pace is None or not self._pace[0]:
            return cost
        done, seconds = self._pace
        ratio = seconds / (self.arm.cost(done) or seconds)
        if self.arm.slow:
            return cost * (min(max(ratio, 0.3), 3.0) if seconds > 3 else 1.0)
        return cost * ratio


class Climb(_Ladder):
    def __init__(self, arm: Arm) -> None:
        super().__init__(arm)
        self.done = -1  # the highest level finished
        self._started: set[int] = set()
        self._last, self._paid = 1.0, True

    def offer(self) -> Offer | None:
        arm = self.arm
        if not arm.alive or (self.running and not arm.slow):
            return None
        level = self._next_level()
        seconds = self.seconds_for(level)
        enough = arm.level_within(_ERROR_SHARE)
        if seconds is None or (not self._paid and not arm.slow and enough is not None and level > enough + 1):
            return None
        if arm.slow and seconds > 3 * self.state.seconds_left:
            return None
        if arm.slow:
            # Its lowest levels often gain nothing, and its highest need most of the time: one core stays on it.
            weight = arm.prior * (1 if self.running else 1 + 100 * (arm.prior >= 1))
            return Offer(seconds + (not self._started), weight, partial(self._job, level, seconds))
        weight = 3.0 if self._paid else 0.15 if arm.decisions else 0.5
        return Offer(seconds, arm.prior * weight, partial(self._job, level, seconds))

    def _next_level(self) -> int:
        """The next one, unless taking it first would leave no time for the dearest that fits."""
        level = self.done + 1
        while level in self._started:
            level += 1
        left, dearest = self.state.seconds_left, level
        while self.arm.slow and (self.seconds_for(dearest + 1) or math.inf) < 0.9 * left:
            dearest += 1
        first, last = (self.seconds_for(each) or 0.0 for each in (level, dearest))
        hurry = first > 0.01 * left and first + last > 0.6 * left and dearest not in self._started
        return dearest if hurry else level

    def _job(self, level: int, seconds: float) -> Job:
        self._started.add(level)
        arguments = self.arm.part, level, [self.state.tree.ceiling.box], self.state.target, self.arm.deadline()
        return Job(Workshop.bound, arguments, partial(self._finished, level), self.arm.is_brief(seconds))

    def _finished(self, level: int, report: Report) -> None:
        outcome: Outcome | None = report.value and report.value[0]
        if outcome is None:
            self.top = min(self.top, level) if report.fault or not self.arm.slow else self.top
            return
        self.done, self._pace = max(self.done, level), (level, report.seconds)
        excess = outcome.bound - self.state.leader.probability
        self._paid, self._last = self._last - outcome.bound > 0.15 * excess, outcome.bound
        self.state.tree.ceiling.offer(Proof.padded(outcome.bound, self.arm.part, outcome.evidence))
        self.state.hints += outcome.candidates


class Probe(_Ladder):
    def __init__(self, arm: Arm, rivals: list[Arm]) -> None:
        super().__init__(arm)
        self._rivals = rivals

    def offer(self) -> Offer | None:
        arm = self.arm
        if self.running or not (arm.alive and arm.decisions) or arm.level_within(_ERROR_SHARE) is not None:
            return None
        seconds = self.seconds_for(len(arm.errors))
        # A level is of no use for branching unless many boxes can be afforded at it.
        cost = arm.cost(len(arm.errors)) if arm.slow else seconds
        if seconds is None or cost is None or cost > max(self.state.seconds_left / 8, 0.05):
            return None
        served = any(rival.level_within(_ERROR_SHARE) is not None for rival in self._rivals)
        closing = len(arm.errors) < 2 or arm.errors[-1] < 4 * _ERROR_SHARE * self.state.excess
        weight = min(arm.prior, 1) * (0.3 if served else 2.0) * (1 if closing else 0.3)
        return Offer(seconds + (arm.slow and not arm.errors), weight, partial(self._job, seconds))

    def _job(self, seconds: float) -> Job:
        state, arm = self.state, self.arm
        point, probability = state.workshop.point(state.leader.decision), state.leader.probability
        arguments = arm.part, len(arm.errors), point, probability, state.within(max(state.seconds_left / 4, 1))
        return Job(Workshop.probe, arguments, partial(self._finished, arm.errors, probability), arm.is_brief(seconds))

    def _finished(self, errors: list[float], probability: float, report: Report) -> None:
        if report.value is None:
            self.top = len(errors)
        else:
            self._pace = len(errors), report.seconds
            errors.append(report.value - probability)


class Branch(Activity):
    def __init__(self, arm: Arm, rivals: list[Arm]) -> None:
        super().__init__(arm.state)
        self.arm, self._rivals = arm, rivals
        self._each: float | None = None  # seconds a box, lately
        self._batch, self._failures = 1, 0

    def offer(self) -> Offer | None:
        state, arm, tree = self.state, self.arm, self.state.tree
        if not (arm.alive and arm.decisions) or self._failures > 2 or tree.size > MOST_BOXES:
            return None
        if tree.highest <= max(state.target, tree.stuck):
            return None
        levels = (arm.level_within(share) for share in (_ERROR_SHARE, 0.5, 0.7, 0.9))
        rank, level = next(((i, each) for i, each in enumerate(levels) if each is not None), (0, None))
        if level is None:
            return None
        seconds = (arm.cost(level) or 0.0) if arm.slow or self._each is None else self._each
        if arm.slow and 4 * seconds > state.seconds_left:
            return None
        best = max(rival.rate for rival in self._rivals)
        merit = max((arm.rate / best) ** 2, 0.08) if arm.boxes else 1.0
        weight = 3.0 * merit * 0.4**rank * (1 if arm.rate == best > 0 else min(arm.prior, 1))
        return Offer(2 * seconds, weight, partial(self._job, level, seconds))

    def _job(self, level: int, seconds: float) -> Job | None:
        state, arm = self.state, self.arm
        self._batch = max(1, min(2 * self._batch, int(_BATCH_SECONDS / 2 / (seconds + 1e-6)), 256))
        nodes = self._highest()
        for _ in range(nodes[0].boost):
            level += arm.cost(level + 1) is not None
        known = [node.tried.get(arm.part, -9) >= level - 1 or node is state.tree.root for node in nodes]
        todo = [node for node, split in zip(nodes, known, strict=True) if not split]
        todo += state.tree.split([node for node, split in zip(nodes, known, strict=True) if split])
        if not todo:
            return None
        arguments = arm.part, level, [node.box for node in todo], state.target, arm.deadline()
        brief = arm.is_brief(seconds * 2 ** nodes[0].boost)
        return Job(Workshop.bound, arguments, partial(self._finished, todo, level), brief)

    def _highest(self) -> list[Node]:
        """The highest leaves that want the same level."""
        tree, target = self.state.tree, self.state.target
        cutoff = target + 0.5 * (tree.highest - target)
        nodes = [tree.take()]
        while len(nodes) < self._batch and tree.highest > cutoff:
            nodes.append(tree.take())
        for node in nodes:
            if node.boost != nodes[0].boost:
                tree.put(node)
        return [node for node in nodes if node.boost == nodes[0].boost]

    def _finished(self, nodes: list[Node], level: int, report: Report) -> None:
        state, arm, target, gain = self.state, self.arm, self.state.target, 0.0
        outcomes: list[Outcome | None] = report.value or [None] * len(nodes)
        self._failures = 0 if any(outcomes) else self._failures + 1
        for node, outcome in zip(nodes, outcomes, strict=True):
            node.tried[arm.part] = level
            gain += _shrinkage(node.bound, outcome.bound if outcome else 1.0, target, state.leader.probability)
            if outcome is not None:
                if outcome.bound < node.bound or node.blame is None:
                    node.blame = outcome.blame
                node.offer(Proof.padded(outcome.bound, arm.part, outcome.evidence))
                state.hints += outcome.candidates
            _note_progress(node, target)
            state.tree.put(node)
        arm.boxes, arm.gain = 0.7 * arm.boxes + len(nodes), 0.7 * arm.gain + gain
        arm.seconds = 0.7 * arm.seconds + report.seconds
        self._each = report.seconds / len(nodes)


def _shrinkage(before: float, after: float, target: float, probability: float) -> float:
    """On the scale of log-odds, where bounds near 1 still differ."""

    def odds(bound: float) -> float:
        return math.log((max(bound, 0.0) + 0.1 * target + 1e-15) / (1.001 - min(bound, 1.0)))

    old, new = (max(odds(max(bound, target)) - odds(probability), 1e-9) for bound in (before, after))
    return math.log(old / new)


def _note_progress(node: Node, target: float) -> None:
    """A level's error can be larger in a box than at the leading decision. Then splitting alone would never end."""
    assert node.box is not None
    if node.bound - target < 0.85 * (node.mark - target):
        node.mark, node.stale = node.bound, 0
    elif node.stale > 2 * len(node.box.low) + 1 and (node.bound < 1 or node.box.radius.max() < 1e-3):
        node.stale, node.boost = 0, node.boost + 1
