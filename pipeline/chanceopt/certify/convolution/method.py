"""Bounds for polynomials that are sums of independent terms, however many.

Each set's inequalities are paired into bands. An intersection is at most as likely as its least likely band, and a
union as its sets together; independent ones multiply. Where there are few distinct sums, their joint law does better.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from chanceopt.algebra import Floats, Polynomial
from chanceopt.certify.convolution.bands import Band, Effort, Tilts
from chanceopt.certify.convolution.joint import MOST_SUMS, Joint, sides_of
from chanceopt.certify.convolution.squares import unsquared
from chanceopt.certify.convolution.terms import Shift, random_groups
from chanceopt.certify.enclosure import EPSILON, MOST_WORK, TINY, expansion_work
from chanceopt.certify.feasible import Feasible, Halfspaces
from chanceopt.certify.method import Box, Evidence, Method, Outcome, level_of
from chanceopt.certify.reduction import inequalities_of, linked_groups
from chanceopt.model.problem import Inequality, Problem

LEVELS = 15
_FIRST_POINTS = 128
_LARGEST_GROUP = 3  # random variables in one term


class Convolution(Method):
    takes_thin_boxes = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem := unsquared(problem))
        listed = [each for each in inequalities_of(problem) if expansion_work(each.polynomial) <= MOST_WORK]
        self._gates = {
            each: Shift(problem, list(each.polynomial.terms.items()))
            for each in listed
            if not problem.involves_chance(each.polynomial)
        }
        usable = [each for each in listed if each not in self._gates and _separable(problem, [each.polynomial])]
        self._sums, self._sides = sides_of(problem, usable)
        self._sets = [[each for each in members if each in self._sides] for members in problem.event]
        pairs = [self._pairs(members) for members in self._sets]
        places = {pair: index for index, pair in enumerate(dict.fromkeys(p for each in pairs for p in each))}
        self._bands = [Band(problem, *pair) for pair in places]
        self._members = [[places[pair] for pair in each] for each in pairs]
        self._uses = [{variable for term in band.terms for variable in term.group} for band in self._bands]
        combined = (
            len(linked_groups(self._uses)) < len(self._bands)
            and len(self._sums) <= MOST_SUMS
            and _separable(problem, self._sums)
        )
        self._joint = Joint(problem, self._sums, self._sides) if combined else None
        self._terms = sum(len(band.terms) for band in self._bands)

    def cost(self, level: int) -> float | None:
        if level >= LEVELS or not self._bands:
            return None
        effort = Effort(_FIRST_POINTS << level, 0.0)
        joint = self._joint.points(effort) if self._joint else 0
        return 5e-4 * self._terms + 3e-7 * (len(self._bands) * effort.points + joint)

    def run(self, level: int, box: Box, target: float, deadline: float) -> Outcome | None:
        # Rounded to a power of two, so that a law that serves all boxes can be kept.
        tail = 0.7 * 2.0 ** math.floor(math.log2(max(1e-4 * min(target, 0.1) / self._terms, 1e-13)))
        spaces = self._feasible.halfspaces(Box.stack([box]))
        with np.errstate(all="ignore"):
            tilts, blames = zip(*(band.advise(box, spaces) for band in self._bands), strict=True)
            try:
                bound, parts = self._bound(box, spaces, tilts, Effort(_FIRST_POINTS << level, tail, deadline))
            except TimeoutError:
                return None
        evidence = {
            "level": np.array(level),
            "tail": np.array(tail),
            "tilts": np.concatenate([each.terms[band.uses] for band, each in zip(self._bands, tilts, strict=True)]),
            "multipliers": np.vstack([each.multipliers for each in tilts]),
        }
        return Outcome(bound, evidence, blame=self._blame(box, spaces, blames, parts))

    def recheck(self, box: Box, evidence: Evidence) -> float:
        effort = Effort(_FIRST_POINTS << level_of(evidence, self), float(np.asarray(evidence["tail"]).item()))
        slopes = np.asarray(evidence["tilts"], dtype=float)
        multipliers = np.asarray(evidence["multipliers"], dtype=float).reshape(len(self._bands), self._feasible.count)
        if not (0 <= effort.tail <= 1 and (np.abs(slopes) < 1e100).all() and np.isfinite(multipliers).all()):
            raise ValueError("a tail, tilt or multiplier is out of range")
        tilts = []
        ends = np.cumsum([band.uses.sum() for band in self._bands])
        for band, values, weights in zip(self._bands, np.split(slopes, ends[:-1]), multipliers, strict=True):
            tilts.append(Tilts(np.zeros(band.uses.shape), weights[None]))
            tilts[-1].terms[band.uses] = values
        with np.errstate(all="ignore"):
            return self._bound(box, self._feasible.halfspaces(Box.stack([box])), tilts, effort)[0]

    @cached_property
    def _feasible(self) -> Feasible:
        return Feasible(self.problem)

    def _pairs(self, members: list[Inequality]) -> list[tuple[Polynomial, Polynomial | None]]:
        """Each inequality with its opposites on the same sum, or alone if it has none."""
        sides = [self._sides[each] for each in members]
        pairs: list[tuple[Polynomial, Polynomial | None]] = []
        for side in sides:
            opposites = [other for other in sides if other.index == side.index and other.sign != side.sign]
            if not opposites:
                pairs.append((side.polynomial, None))
            elif side.sign > 0:
                pairs += [(side.polynomial, side.polynomial + other.polynomial) for other in opposites]
        return pairs

    def _bound(self, box: Box, spaces: Halfspaces, tilts: Sequence[Tilts], effort: Effort) -> tuple[float, Floats]:
        """The event's bound, and each band's."""
        level = np.zeros(len(box.low))
        shut = {each for each, gate in self._gates.items() if gate.maximum(box, spaces, level, 1) < 0}
        possible = [index for index, members in enumerate(self.problem.event) if shut.isdisjoint(members)]
        parts = np.zeros(len(self._bands))
        for index in {band for each in possible for band in self._members[each]}:
            parts[index] = np.fmin(self._bands[index].bound(box, spaces, tilts[index], effort), 1)
        shares = [self._intersection(self._members[index], parts) for index in possible]
        bound = _union(shares, [set().union(*(self._uses[band] for band in self._members[i])) for i in possible])
        if self._joint is not None and possible:
            bound = float(np.fmin(bound, self._joint.bound([self._sets[i] for i in possible], box, spaces, effort)))
        return min(bound * (1 + 4 * (self._terms + len(possible)) * EPSILON), 1.0), parts

    def _intersection(self, members: list[int], parts: Floats) -> float:
        """The product over some bands that share no random variable, the least likely first."""
        bound, used = 1.0, set[int]()
        for band in sorted(members, key=lambda each: parts[each]):
            if used.isdisjoint(self._uses[band]):
                bound, used = bound * float(parts[band]) + TINY * bool(parts[band]), used | self._uses[band]
        return bound

    def _blame(self, box: Box, spaces: Halfspaces, blames: Sequence[Floats], parts: Floats) -> Floats:
        level = np.zeros(len(box.low))
        weighted = list(zip(blames, parts * (1.02 - parts), strict=True))
        for gate in self._gates.values():
            if min(gate.maximum(box, spaces, level, sign) for sign in (1, -1)) > 0:
                weighted.append((np.abs(gate.slopes(box)) + gate.bends(box), 0.1))
        return sum((weight * blame / (blame.sum() + 1e-200) for blame, weight in weighted), level)


def _union(shares: list[float], uses: list[set[int]]) -> float:
    """Sets that are linked by random variables add up. Groups of them that are not are independent."""
    bound = 0.0 if all(uses) else 1.0
    for group in linked_groups(uses):
        share = min(math.fsum(each for each, own in zip(shares, uses, strict=True) if own & set(group)), 1.0)
        bound += (1 - bound) * share
    return bound


def _separable(problem: Problem, polynomials: Sequence[Polynomial]) -> bool:
    return all(len(group) <= _LARGEST_GROUP for group in random_groups(problem, polynomials))
