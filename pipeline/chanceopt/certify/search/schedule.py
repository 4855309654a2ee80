"""Chooses the next step: each line of work gets time in proportion to what it is expected to gain."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace

from chanceopt.certify.method import MethodName
from chanceopt.certify.parts import Part
from chanceopt.certify.reduction import Subset
from chanceopt.certify.search.branching import Branch
from chanceopt.certify.search.ladders import Arm, Climb, Probe
from chanceopt.certify.search.lower import Floor, Look, Scout, Search
from chanceopt.certify.search.state import Activity, Candidate, Offer, State
from chanceopt.certify.search.subsets import promising_subsets
from chanceopt.certify.search.workers import Job, Report

_RESERVE = 0.04  # the moments' claim on time while they wait
_PATIENCE = 3.0  # seconds

Rungs = dict[str, tuple[int, list[float]]]  # how far each part has got on its ladders


class Schedule:
    def __init__(self, state: State, names: Sequence[MethodName], rungs: Rungs) -> None:
        self._state, self._names, self._resumed = state, names, rungs
        self.look = Look(state)
        self._activities: list[Activity] = [Search(state), Scout(state), self.look]
        self._floors = [Floor(state, name, 0.1 if name is MethodName.MOMENTS and names[1:] else 1.0) for name in names]
        self._activities += self._floors
        self._arms: list[Arm] = []
        self._branches: list[Branch] = []
        self._planned_for: Candidate | None = None
        self._began = time.monotonic()
        self._milestone = 0.0, 1.0  # when the bracket last narrowed by a fifth, and to what

    def next_job(self) -> Job | None:
        """Once the gap is closed, only the deterministic lower bound is worked on."""
        self._plan()
        self._ration_moments()
        activities = self._floors if self._state.closed and self._state.searched else self._activities
        while offers := [(each, offer) for each in activities if (offer := each.offer()) is not None]:
            activity, offer = min(offers, key=lambda pair: (pair[0].spent + pair[1].seconds) / pair[1].weight)
            if (job := offer.start()) is not None:
                return self._accounted(activity, offer, job)
        return None

    def rungs(self) -> Rungs:
        return self._resumed | {_label(arm.part): (arm.climbed, arm.errors) for arm in self._arms}

    def _accounted(self, activity: Activity, offer: Offer, job: Job) -> Job:
        activity.running += 1
        activity.spent += offer.seconds

        def on_report(report: Report) -> None:
            activity.running -= 1
            activity.spent += report.seconds - offer.seconds
            if report.fault:
                warnings.warn(f"a step of the search failed and is left out: {report.fault}", stacklevel=2)
            job.on_report(report)

        return replace(job, on_report=on_report)

    def _plan(self) -> None:
        """What was learnt at one decision is dropped when a clearly better one turns up."""
        state, planned = self._state, self._planned_for
        if not state.searched:
            return
        if planned is None or state.leader.probability - planned.probability > 0.1 * state.excess:
            self._planned_for = state.leader
            problem, point = state.workshop.reduced.problem, state.workshop.point(state.leader.decision)
            for arm in self._arms:
                arm.errors = []
            self._add_arms(None, 0.0)
            for subset, loss in promising_subsets(problem, point, state.gap, state.derived_seed(3)).items():
                self._add_arms(subset, loss)

    def _ration_moments(self) -> None:
        """Their steps are long, so they wait while the cheaper methods are closing the gap."""
        state = self._state
        now, width = time.monotonic() - self._began, state.upper_bound - state.lower_bound
        if width < 0.8 * self._milestone[1]:
            self._milestone = now, width
        cheap = (each for each in self._activities if isinstance(each, Climb | Probe | Branch) and not each.arm.slow)
        if not any(each.running or each.offer() for each in cheap):
            prior, allowance = 1.0, math.inf
        elif now > 3 * self._milestone[0] + _PATIENCE:
            prior, allowance = 1.0 if state.threads > 1 else 0.5, 2 * now
        else:
            prior, allowance = _RESERVE, 0.1 * now
        for arm in self._arms:
            if arm.slow:
                arm.prior, arm.allowance = prior, allowance
        for name, floor in zip(self._names, self._floors, strict=True):
            if name is MethodName.MOMENTS and len(self._names) > 1:
                floor.allowance = 0.1 * now

    def _add_arms(self, subset: Subset | None, loss: float) -> None:
        for part in (Part(name, subset) for name in self._names):
            arm = next((each for each in self._arms if each.part == part), None)
            if arm is not None:
                arm.loss = loss
                continue
            climbed, errors = self._resumed.get(_label(part), (-1, []))
            arm = Arm(self._state, part, loss, climbed=climbed, errors=errors)
            if arm.cost(0) is not None:
                self._arms.append(arm)
                self._branches.append(Branch(arm, self._branches))
                self._activities += [Climb(arm), Probe(arm, self._arms), self._branches[-1]]


def _label(part: Part) -> str:
    return f"{part.name} {part.subset}"
