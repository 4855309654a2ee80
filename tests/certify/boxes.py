"""Bounds and cuts straight from `proof`, on random boxes, against a case's references.

Each check adds to a tally, and raises `WrongBound` if it fails. Nothing here reads a clock.
"""

import itertools
import math
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from chanceopt import sdp
from chanceopt.certify.methods.normal import coefficients_at, safe_index
from chanceopt.certify.refining import Refiner
from chanceopt.expression import build, indices
from chanceopt.interval import arrays
from chanceopt.proof import planes
from chanceopt.proof.box import Box, enclose_on
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.cuts import (
    Enclosed,
    Impossible,
    Integrated,
    LogConcave,
    Subject,
    Widening,
    at_point,
    is_log_concave,
)
from chanceopt.proof.duality import least_theta
from chanceopt.proof.moments.bound import Duals, polynomial_problem
from chanceopt.proof.moments.tight import TightRelaxation
from chanceopt.proof.probability import replay
from chanceopt.proof.quantiles import Linearised, NormalPoint, SymmetricPoint

RESOLUTIONS = [(2.0, 4, 0), (5.0, 8, 0), (7.9, 10, 0), (3.0, 6, 64), (6.0, 9, 512), (10.0, 9, 1024)]
MOST_CELLS = 1500
MOST_ROUNDS = 24
LARGEST_MOMENT_MATRIX = 22


class WrongBound(AssertionError):
    pass


def require(tally, kind, low, high, error):
    tally[kind] += 1
    if not low <= high + error:
        raise WrongBound(
            f"{kind}: {float(low)!r} exceeds {float(high)!r} by {float(low - high):.3g}"
        )


def box_about(case, x):
    """A box of any size with x at a corner, where a plane is most easily wrong, and points of it."""
    distance = case.draft.pick([0, 1e-6, 1e-3, 0.03, 0.1, 0.3, 2])
    points = [x, *(case.point(x, distance) for _ in range(3))] if distance and x else [x]
    ends = [(min(each), max(each)) for each in zip(*map(case.stated, points), strict=True)]
    return Box.around(ends), points


def refined(event, task, box, resolution):
    """The refiner at first, and after ever more rounds."""
    refiner = Refiner(event, task.sources, box, resolution)
    yield refiner
    for count in range(1, MOST_ROUNDS + 1):
        if refiner.cells > MOST_CELLS or not refiner.reducible > 0:
            break
        refiner.refine(refiner.gap / 10)
        if count.bit_count() == 1:
            yield refiner
    yield refiner


def _height(row, coordinates):
    if not np.isfinite(row).all():
        return row[0] if math.isinf(row[0]) else math.nan
    pairs = zip(row.tolist(), [1, *coordinates], strict=True)
    return sum(Fraction(weight) * each for weight, each in pairs)


def check_bounds(case, task, tally):
    """The flat and the sloped bounds on each event's probability, from below and from above."""
    for index, event in enumerate(task.events):
        for choice in case.rng.permutation(len(RESOLUTIONS))[:3]:
            box, points = box_about(case, case.point())
            frames = np.transpose(arrays.centres_and_radii(box.ranges)).tolist()
            seen = None
            for refiner in refined(event, task, box, Resolution(*RESOLUTIONS[choice])):
                if refiner.bounds is seen:
                    continue
                seen = bounds = refiner.bounds
                for x in dict.fromkeys(points):
                    truth = case.probability(index, x)
                    pairs = zip(case.stated(x), frames, strict=True)
                    u = [(each - Fraction(c)) / Fraction(r or 1) for each, (c, r) in pairs]
                    require(tally, "flat lower", bounds.least, truth, case.error)
                    require(tally, "flat upper", truth, bounds.most, case.error)
                    require(tally, "sloped lower", _height(bounds.lower, u), truth, case.error)
                    require(tally, "sloped upper", truth, _height(bounds.upper, u), case.error)
            rarer = min(truth, 1 - truth)
            tally["boxes"] += 1
            tally["boxes bounded to 10%"] += bool(case.error < rarer and refiner.gap < rarer / 10)
            again = replay(event, task.sources, box, refiner.calculation.evidence)
            assert (again.least, again.most) == (bounds.least, bounds.most), "a replay differs"


def _lifted(task, box):
    """The box with the ranges of the task's forms."""
    if not task.forms:
        return box
    found = enclose_on(list(task.forms), box)
    return Box(np.vstack([box.ranges, np.stack([found.low[0], found.high[0]], axis=1)]))


def check_levels(case, task, tally):
    """A cut may assume no more than the level that was asked for, which need not be a float."""
    for requirement, level in zip(task.requirements[1:], case.levels, strict=False):
        require(tally, "levels", Fraction(requirement.level), level, 0)


def check_products(case, tally):
    """The planes on either side of a product whose factors share a decision, at a box's corners.

    Rewriting turns most such products into squares, so the events and costs seldom hold one.
    """
    x, (a, b) = build.decision(0), map(Fraction, case.rng.uniform(-2, 2, 2))
    slope = case.draft.pick([1, -1])
    product = build.multiply(build.scale(1, x, a), build.scale(slope, x, b))
    low, high = np.sort(case.rng.uniform(-1, 1, 2))
    box = Box(np.array([[low, high]]))
    for sign in (1, -1):
        plane = planes.plane_above(build.scale(sign, product), box)[0]
        for at in map(Fraction, (low, (low + high) / 2, high)):
            require(tally, "products", sign * (at + a) * (slope * at + b), _height(plane, [at]), 0)


def check_ranges(case, task, tally):
    """The bounds of a range that is centred on one source after another, in a random order."""
    for index in range(len(task.events)):
        members = task.requirements[1 + index].members
        box, points = box_about(case, case.point())
        subject, box = Subject(1 + index, tuple(range(len(members)))), _lifted(task, box)
        widening = Widening()
        for source in case.rng.permutation(indices(subject.event(task).sources)).tolist():
            wider = replace(widening, range_sources=(*widening.range_sources, source))
            try:
                event = wider.event(task, subject, box)
            except ValueError:  # its hypotheses fail
                continue
            widening = wider
            *_, refiner = refined(event, task, box, Resolution(*RESOLUTIONS[-2]))
            most = refiner.bounds.most
            truth = max(case.probability(index, x) for x in points)
            require(tally, "centred ranges", truth, most, case.error)
            tally["centred ranges bounded to 10%"] += bool(most < 0.999 and most < 1.1 * truth)
            tally["ranges centred twice"] += len(widening.range_sources) > 1


def check_cuts(case, task, tally):
    """Each kind of evidence, made to be tight at a decision. No cut may cut off a feasible one."""
    for x in dict.fromkeys([case.anchor, case.point()]):
        box, points = box_about(case, x)
        box, cuts = _lifted(task, box), []
        centre = _lifted(task, Box.around(zip(*[case.stated(x)] * 2, strict=True))).low
        floor = 0.0 if case.cost else max(float(-case.theta(x) - case.error) * (1 - 1e-12), 0.0)
        for make in _recipes(case, task, box, centre, floor):
            try:
                evidence = make()
                cuts += [(type(evidence).__name__, cut) for cut in evidence.cuts(task, box)]
            except ValueError:  # its hypotheses fail
                continue
            if isinstance(evidence, Impossible) and (index := evidence.subject.requirement):
                most = max(case.probability(index - 1, each) for each in points)
                require(tally, "Impossible", most, 0, case.error)
        cuts = [(kind, cut) for kind, cut in cuts if np.isfinite(cut.plane).all()]
        for each in filter(case.is_feasible, dict.fromkeys(points)):
            _check_at(case, task, each, box, cuts, tally)


def _check_at(case, task, x, box, cuts, tally):
    values, theta = case.stated(x), case.theta(x)
    error = abs(theta) / 10**40 if case.cost else case.error
    forms = _lifted(task, Box.around(zip(values, values, strict=True))).ranges[len(x) :].tolist()
    for kind, cut in cuts:
        if theta + error < cut.ceiling:
            slopes = cut.plane[1 + len(x) :]
            ends = [
                Fraction(each[int(slope > 0)]) for each, slope in zip(forms, slopes, strict=True)
            ]
            height = _height(cut.plane, [*values, *ends])
            require(tally, kind, -Fraction(cut.weight) * theta, height, max(error, case.error))
    for size in range(1, min(len(cuts), 3) + 1):
        chosen = [cuts[i][1] for i in case.rng.choice(len(cuts), size, replace=False)]
        least = least_theta(chosen, 10 ** case.rng.uniform(-2, 2, size), box)
        require(tally, "combined cuts", least, theta, error)


def _recipes(case, task, box, centre, floor):
    """Functions that make evidence, whether or not it applies."""
    steps = np.maximum(box.high - box.low, 1e-9 * np.abs(centre) + 1e-120) / 8
    resolution = Resolution(*case.draft.pick(RESOLUTIONS[-2:]))

    def refinement(event):
        *_, refiner = refined(event, task, box, resolution)
        return refiner.calculation.evidence

    def normal_point(subject):
        direction = coefficients_at(subject.value(task), centre)[1:]
        index = safe_index(subject.level(task)) + case.draft.pick([-1e-9, -1e-9, 0.01])
        return NormalPoint(subject, -index * direction / (math.hypot(*direction) or 1))

    def symmetric_point(subject):
        direction = coefficients_at(subject.value(task), centre)[1:]
        return SymmetricPoint(subject, direction, np.abs(direction) / 10, resolution)

    def linearised(subject):
        outside = 2.001 * subject.event(task).sources.bit_count() * resolution.tail
        index = safe_index(subject.level(task) - outside) + case.draft.pick([0, 0, 0.01])
        return Linearised(subject, resolution, index)

    def log_concave(subject):
        event = subject.event(task)
        if not (event.sources and event.decisions and is_log_concave(task, event, box)):
            raise ValueError
        points = planes.stencil(centre, steps, indices(event.decisions))
        return LogConcave(
            subject, centre, steps, tuple(refinement(at_point(event, x)) for x in points)
        )

    def duals(subject):
        problem = polynomial_problem(task, subject, box)[0]
        relaxation = TightRelaxation(problem, 2, 1)
        if relaxation.largest_side > LARGEST_MOMENT_MATRIX:
            raise ValueError
        settings = sdp.Settings(max_iterations=case.draft.pick([4, 25]), threads=1)
        if (iterate := sdp.solve(relaxation.program, "ipm", settings).iterate) is None:
            raise ValueError
        matrices = np.concatenate([dual.ravel() for dual in iterate.block_duals])
        return Duals(subject, 2, 1, matrices, iterate.equality_duals)

    def tangent(subject):
        return Enclosed(subject, centre, steps)

    def integrated(subject):
        return Integrated(subject, refinement(subject.event(task)))

    def widened(subject):
        limits = range(len(task.requirements[0].members))
        additions = [(i, 0, case.draft.pick(limits), 0.01) for i in subject.members[:1] if limits]
        widening = Widening(is_centred=True, additions=tuple(additions))
        if (event := widening.event(task, subject, box)) is subject.event(task):
            raise ValueError
        return Integrated(subject, refinement(event), widening)

    def centred_ranges(subject):
        sources = indices(subject.event(task).sources) or [0]
        widening = Widening(range_sources=(case.draft.pick(sources),))
        return Integrated(subject, refinement(widening.event(task, subject, box)), widening)

    of_member = [Enclosed, tangent, Impossible, normal_point, symmetric_point, linearised]
    jobs = [(make, None) for make in (Enclosed, tangent) if case.cost]
    for index, requirement in enumerate(task.requirements):
        members = tuple(range(len(requirement.members)))
        jobs += [(make, Subject(index, (i,), floor)) for i in members for make in of_member]
        pairs = itertools.combinations(members, 2) if index else ()
        jobs += [(centred_ranges, Subject(index, pair, floor)) for pair in pairs]
        of_event = (
            [integrated, widened, log_concave, *[duals] * case.draft.is_plain] if index else []
        )
        jobs += [(make, Subject(index, members, floor)) for make in of_event]
    return [partial(make, subject) for make, subject in jobs]
