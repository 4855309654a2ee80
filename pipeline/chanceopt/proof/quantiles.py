"""Cuts from the quantile of one comparison's value. They work on wide boxes, in any dimension."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, build, indices
from chanceopt.expression.enclosure import Program, has_room_for_slopes
from chanceopt.expression.forms import LinearForm, linear_in_sources
from chanceopt.interval import arrays, functions
from chanceopt.interval.affine import CENTRE, REMAINDER, SLOPES
from chanceopt.interval.scalar import add, add_down, add_up, divide, multiply, point, scale
from chanceopt.model.unbounded import Normal
from chanceopt.proof import planes
from chanceopt.proof.box import Box
from chanceopt.proof.convolution import Convolution, Resolution, Term
from chanceopt.proof.cuts import Cut, Evidence, Subject
from chanceopt.proof.sources import Standard, in_basic_sources, is_symmetric_log_concave
from chanceopt.proof.survival import Survival
from chanceopt.proof.task import Task
from chanceopt.workers import each_of

_TRIALS = 32  # for a quantile: the least of them moves by 2⁻³¹ of a bin, far below its error


@lru_cache(maxsize=256)
def linear_form(value: Node) -> LinearForm:
    """a₀ and the aᵢ of value = a₀(x) + Σ aᵢ(x)·sourceᵢ."""
    if (linear := linear_in_sources(value)) is None:
        raise ValueError("the value is not linear in the sources")
    return linear


def _cut_at(task: Task, subject: Subject, noise: Floats, box: Box) -> list[Cut]:
    """The cut that the comparison holds when its sources have these values."""
    offset, slopes = linear_form(subject.value(task))
    terms = zip(map(Fraction, noise.tolist()), slopes.values(), strict=True)
    return [subject.cut(task, *planes.plane_above(build.weighted_sum([(1, offset), *terms]), box))]


@dataclass(frozen=True, eq=False)
class NormalPoint(Evidence):
    """A cut at one point z of the sources, for a value a₀ + a·z that is linear in normal ones.

    There P = Φ(a₀/‖a‖).
    If Φ(‖z‖) ≤ level ≤ P, then a₀ ≥ ‖z‖·‖a‖ ≥ −z·a. With a = 0, a positive P needs a₀ ≥ 0.
    """

    subject: Subject
    noise: Floats

    def cuts(self, task: Task, box: Box) -> list[Cut]:
        sources = linear_form(self.subject.value(task)).slopes
        if not all(isinstance(task.sources[index].law, Normal) for index in sources):
            raise ValueError("a source is not normal")
        norm = functions.sqrt(arrays.dot(arrays.exact(self.noise), arrays.exact(self.noise)))
        if not functions.normal_cdf(norm)[1] <= self.subject.level(task):
            raise ValueError("the point lies too far out")
        return _cut_at(task, self.subject, self.noise, box)


@dataclass(frozen=True, eq=False)
class SymmetricPoint(Evidence):
    """A cut for a value a₀ + a·sources, whose sources have symmetric, log-concave densities.

    For a level above 1/2, the quantile ρ(a) of a·sources is a norm (Lagoa, Li and Sznaier, 2005),
    and P ≥ level says a₀ ≥ ρ(a). A subgradient g of ρ at any point has ρ(a) ≥ Σ gᵢ·|aᵢ| for all a,
    because the sign of each source may be flipped. At |direction|, each gᵢ is at least the slope of
    ρ from a point that is lower by steps[i].
    """

    subject: Subject
    direction: Floats
    steps: Floats
    resolution: Resolution

    def cuts(self, task: Task, box: Box) -> list[Cut]:
        sources = list(linear_form(self.subject.value(task)).slopes)
        laws = [task.sources[index].law for index in sources]
        if not all(map(is_symmetric_log_concave, laws)):
            raise ValueError("a source is not symmetric and log-concave")
        if not 0.5 < (level := self.subject.level(task)) < 1:
            raise ValueError("the level is not between 1/2 and 1")
        if not self.direction.shape == self.steps.shape == (len(sources),):
            raise ValueError("the direction and the steps do not fit the sources")
        if not (self.direction.any() and np.isfinite([self.direction, self.steps]).all()):
            raise ValueError("the direction is 0, or a number is not finite")

        tail, sizes = 1 - level, np.abs(self.direction)  # exact, since the level is at least 1/2
        order = np.argsort(sizes, kind="stable")  # terms of like size convolve best

        def quantile(weights: Floats, *, from_above: bool) -> float:
            """A bound on ρ(weights)."""
            terms = (_term(task, sources[i], float(weights[i])) for i in order if weights[i])
            bound = Convolution(tuple(terms), self.resolution).survival_bound(from_above)
            return _quantile(bound, tail)

        def least_slope(i: int) -> float:
            """A lower bound on gᵢ."""
            lower = sizes.copy()
            lower[i] -= self.steps[i]
            if not lower[i] < sizes[i] or not lower.any():
                return 0.0
            rise = add_down(top, -quantile(lower, from_above=True))
            run = add(point(sizes[i]), point(-lower[i]))
            return max(divide(point(rise), run)[0], 0.0) if rise > 0 else 0.0

        top = quantile(sizes, from_above=False)
        slopes = np.array(each_of(least_slope, range(len(sources))))
        return _cut_at(task, self.subject, -np.sign(self.direction) * slopes, box)


def _term(task: Task, source: int, weight: float) -> Term:
    value, kinds = in_basic_sources(build.source(0), [task.sources[source]])
    return Term(build.scale(Fraction(weight), value), (kinds[0],), ())


def _quantile(bound: Survival, tail: float) -> float:
    """A bound on the point that has the mass `tail` above it, from the same side as `bound`.

    Interpolation suggests a point. It is moved outward by ever larger parts of a bin, and the
    nearest one that the bound confirms is taken.
    """
    guess = float(np.interp(tail, bound.values[::-1], bound.points[::-1]))
    outward = 1.0 if bound.is_upper else -1.0
    trials = np.sort(guess + outward * np.ldexp(1.0, bound.exponent - np.arange(_TRIALS)))
    safe = trials[outward * bound.at(trials) <= outward * tail]
    return float(safe[0 if bound.is_upper else -1]) if len(safe) else outward * np.inf


@dataclass(frozen=True, eq=False)
class Linearised(Evidence):
    """The first-order reliability method, with a proved remainder.

    While all normal sources z lie within ±reach, the value is at most ℓ(x) + b·z. They lie outside
    with the mass δ. If Φ(index) + δ ≤ level ≤ P, then ℓ(x) ≥ index·‖b‖.
    """

    subject: Subject
    resolution: Resolution
    index: float

    def cuts(self, task: Task, box: Box) -> list[Cut]:
        value, kinds = in_basic_sources(self.subject.value(task), task.sources)
        normal = [index for index, kind in kinds.items() if kind is Standard.NORMAL]
        uniform = [index for index, kind in kinds.items() if kind is Standard.UNIFORM]
        if len(normal) + len(uniform) < len(kinds):
            raise ValueError("a source has atoms")
        outside = scale(2.0 * len(normal), point(self.resolution.tail))
        if not add(functions.normal_cdf(point(self.index)), outside)[1] <= self.subject.level(task):
            raise ValueError("the index is too high")

        # The affine form of the value, with slopes in the decisions and the normal sources.
        used, reach = indices(value.decisions), self.resolution.reach
        inputs = (*map(build.decision, used), *map(build.source, (*normal, *uniform)))
        ranges = [*box.ranges[used], *[(-reach, reach)] * len(normal), *[(-1, 1)] * len(uniform)]
        count = len(used) + len(normal)
        program = _program(value, inputs, self.resolution)
        if not has_room_for_slopes(len(program.tape.code), count):
            raise ValueError("the value is too large for an affine form")
        form = program.forms([ranges], count)[0, 0]

        # The cut is ℓ(x) − index·‖b‖ ≥ 0. A source's slope in the form is bᵢ·reach.
        noise = arrays.exact(form[SLOPES + len(used) : SLOPES + count])
        norm = divide(functions.sqrt(arrays.dot(noise, noise)), point(reach))
        margin = multiply(point(-self.index), norm)[1]
        row = planes.level_plane(add_up(add_up(form[CENTRE], form[REMAINDER]), margin), box)
        row[1:][used] = form[SLOPES : SLOPES + len(used)]
        looseness = np.zeros(len(box.ranges))
        looseness[used] = form[SLOPES + count : SLOPES + count + len(used)]
        return [self.subject.cut(task, planes.plane_of_row(row, box), looseness)]


@lru_cache(maxsize=64)
def _program(value: Node, inputs: tuple[Node, ...], resolution: Resolution) -> Program:
    return Program([value], inputs, resolution.grid)
