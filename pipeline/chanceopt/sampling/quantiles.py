"""A chance constraint as a smooth function of the decisions: a quantile of its event's margin."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, build, indices
from chanceopt.model.statement import Statement
from chanceopt.sampling import importance
from chanceopt.sampling.estimates import SampleSize, affordable
from chanceopt.sampling.event import Margin
from chanceopt.sampling.points import Sample, power_of_two
from chanceopt.sampling.region import Region
from chanceopt.sampling.smooth import NEGLIGIBLE, FixedSamples, logistic

COARSE_POINTS = 1 << 9
_FINE_SIZE = SampleSize(floats=1 << 19, least=1 << 10, most=1 << 12)  # evaluated at every step

# The sample that calibrates the fine one is evaluated once a round, so it can be far larger.
_CALIBRATION_SIZE = SampleSize(floats=1 << 24, least=1 << 16, most=1 << 18)
_CALIBRATION_POINTS = 1 << 15  # for each source

# These are in standard deviations of the margin.
ACTIVE = 0.5  # a constraint that is this close to binding is calibrated
_INACTIVE = 1.0  # one with more slack than this plays no part
_COARSE_BANDWIDTH = 0.1
_FINE_BANDWIDTH = 0.025  # for one source. It grows with the root of their number, as noise does.
_MOST_SMOOTHED_SOURCES = 16  # beyond these it stays, since its bias would outweigh that noise
_ATOM_BANDWIDTHS = (0.03, 0.01, 0.003, 0.0)  # of the rounds, where all outcomes are enumerated
_UPWARD_BIAS = 0.25  # in rounding a tail to a power of two: too wide is better than too narrow
_ANCHOR_SPACING = 0.25  # of the decisions at which importance samples are fitted
_LEAST_TAIL_WIDTH = 1e-6

# From the plain quantile to the smoothed one. Steps are in bandwidths.
_NEWTON_STEPS = 20
_LONGEST_STEP = 3.0
_SHORTEST_STEP = 1e-6

_LEAST_TAIL = 1e-16  # that a level next to 1 can express
_TAIL_ROUNDING = 1e-12  # relative, of a sum of weights


class SampledConstraint:
    """P(event) ≥ level, and the samples on which it is estimated near a decision."""

    def __init__(
        self, statement: Statement, event: Node, level: float, samples: FixedSamples, region: Region
    ) -> None:
        self.level = level
        self._event, self._samples, self._region = event, samples, region
        self._margin = Margin(statement, event)
        self.is_enumerated = FixedSamples.enumerates(self._margin.noise)
        sources = self._margin.noise.dimension
        self._count = affordable(event, *_FINE_SIZE)
        floats, least, most = _CALIBRATION_SIZE
        wanted = power_of_two(sources * _CALIBRATION_POINTS, least, most)
        self._larger_count = affordable(event, floats, self._count, wanted)
        self._bandwidth = _FINE_BANDWIDTH * math.sqrt(min(sources, _MOST_SMOOTHED_SOURCES) or 1)
        self._samplers: dict[bytes, Callable[[int], Sample]] = {}

    def coarse(self, point: Floats) -> SmoothQuantile:
        """The quantile near this decision, on a small plain sample."""
        return self._quantile(self._coarse_sample, point, _COARSE_BANDWIDTH)

    def fine(self, point: Floats, round_number: int) -> SmoothQuantile:
        """The quantile near this decision, on all outcomes or a calibrated importance sample."""
        sample_of = self._samples_near(point)
        if self.is_enumerated:
            bandwidth = _ATOM_BANDWIDTHS[min(round_number, len(_ATOM_BANDWIDTHS) - 1)]
            return self._quantile(sample_of(0), point, bandwidth)
        sample = sample_of(self._count)
        width = self._quantile(sample, point, 0.0).tail_width()
        quantile = self._quantile(sample, point, _COARSE_BANDWIDTH * width)
        if abs(quantile(point)[0]) < ACTIVE:
            quantile.calibrate(sample_of(self._larger_count), self._bandwidth * width)
        return quantile

    def needs_round(self, round_number: int) -> bool:
        """Whether the smoothing of enumerated outcomes has yet to reach 0 in this round."""
        return self.is_enumerated and round_number < len(_ATOM_BANDWIDTHS)

    def _quantile(self, sample: Sample, point: Floats, bandwidth: float) -> SmoothQuantile:
        scales = self._margin.spreads(point, self._coarse_sample)
        return SmoothQuantile(self._margin, scales, self.level, sample, point, bandwidth)

    @property
    def _coarse_sample(self) -> Sample:
        return self._samples.plain(self._event, COARSE_POINTS)

    def _samples_near(self, point: Floats) -> Callable[[int], Sample]:
        """A function from a size to an importance sample of the event's rarer side.

        It is fitted at a rounded decision and level, so that a small change of either nearly
        always leaves the estimator the same function.
        """
        margin, region, sample = self._margin, self._region, self._coarse_sample
        slopes = margin.sensitivities(point, sample, margin.spreads(point, sample))
        widest_spacing = _ANCHOR_SPACING / np.maximum(slopes, 1 / region.lengths)
        spacing = 2 ** np.floor(np.log2(widest_spacing))
        anchor = np.clip(np.round(point / spacing) * spacing, region.low, region.high) + 0.0
        key = anchor[indices(self._event.decisions)].tobytes()
        if key not in self._samplers:
            sign, tail = _smaller_tail(self.level)
            rare = self._event if sign > 0 else build.negate(self._event)
            rounded_tail = 2.0 ** round(math.log2(tail) + _UPWARD_BIAS)
            sample_of = self._samples.importance_sampler(rare, anchor, rounded_tail)
            self._samplers = {key: cache(sample_of)}
        return self._samplers[key]


class SmoothQuantile:
    """The margin that is exceeded with probability `level`. It is ≥ 0 if the event reaches that.

    Unlike the probability it is nearly linear in the decisions, however far they are from meeting
    the constraint. Its unit is the margin's spread at the start. A bandwidth of 0 smooths nothing.
    """

    def __init__(
        self,
        margin: Margin,
        scales: Floats,
        level: float,
        sample: Sample,
        start: Floats,
        bandwidth: float,
    ) -> None:
        self._margin, self._sample, self._bandwidth = margin, sample, bandwidth
        self._scales = scales
        self._sign, self._tail = _smaller_tail(level)
        self._origin = start
        self._value_correction, self._slope_correction = 0.0, np.zeros(len(start))

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        margins, gradient = self._margin.with_gradient(point, self._sample, self._scales)
        value, slopes = self._quantile(margins, self._sample.weights, self._bandwidth)
        return value + self._correction(point), gradient(slopes) + self._slope_correction

    def calibrate(self, larger: Sample, bandwidth: float) -> None:
        """Make the value and slope at the start those of a larger sample, without smoothing.

        The bias of smoothing grows as the bandwidth squared, so Richardson's rule removes it.
        """
        value, slope = self(self._origin)
        margins, gradient = self._margin.with_gradient(self._origin, larger, self._scales)
        narrow, slopes = self._quantile(margins, larger.weights, bandwidth)
        wide, _ = self._quantile(margins, larger.weights, math.sqrt(2) * bandwidth)
        self._value_correction += narrow + (narrow - wide) - value
        self._slope_correction += gradient(slopes) - slope

    def tail_width(self) -> float:
        """Twice the distance over which the margin's tail falls to a quarter, and at most 1.

        That is about 1 for a normal margin at the usual levels. It is less in a far or a short
        tail, which smoothing must not swamp.
        """
        values = self._sign * self._margin(self._origin, self._sample, self._scales)
        near = importance.upper_quantile(values, self._sample.weights, self._tail)
        far = importance.upper_quantile(values, self._sample.weights, self._tail / 4)
        return min(max(2 * (far - near), _LEAST_TAIL_WIDTH), 1.0)

    def movement(self, point: Floats) -> float:
        """How far the margins move from the start to the point, if the constraint matters."""
        if min(self(self._origin)[0], self(point)[0]) > _INACTIVE:
            return 0.0
        before = self._margin(self._origin, self._sample, self._scales)
        return float(np.median(np.abs(self._margin(point, self._sample, self._scales) - before)))

    def probability(self, point: Floats) -> float:
        """The estimate of the event's probability: the level at which this quantile would be 0."""
        margins = self._margin(point, self._sample, self._scales) + self._correction(point)
        values = self._sign * margins
        inside = logistic(values / self._bandwidth)[0] if self._bandwidth else values > 0
        tail = min(float(self._sample.weights @ inside), 1.0)
        return tail if self._sign > 0 else 1 - tail

    def _correction(self, point: Floats) -> float:
        """What `calibrate` adds, which is linear in the decisions."""
        return self._value_correction + float(self._slope_correction @ (point - self._origin))

    def _quantile(self, margins: Floats, weights: Floats, bandwidth: float) -> tuple[float, Floats]:
        """The quantile, and its slope in each of the margins."""
        values = self._sign * margins
        # An outcome may fail if its mass equals the allowed risk but for rounding.
        tail = self._tail * (1 - self._sign * _TAIL_ROUNDING)
        quantile = importance.upper_quantile(values, weights, tail)
        slopes = (values == quantile) * weights
        # Newton's method on the logarithm of the smoothed mass above the quantile.
        for _ in range(_NEWTON_STEPS if bandwidth else 0):
            above, below = logistic((values - quantile) / bandwidth)
            mass, slopes = weights @ above + NEGLIGIBLE, weights * above * below
            step = math.log(mass / self._tail) * mass / (slopes.sum() + NEGLIGIBLE)
            quantile += bandwidth * min(max(step, -_LONGEST_STEP), _LONGEST_STEP)
            if abs(step) < _SHORTEST_STEP:
                break
        return self._sign * quantile, slopes / (slopes.sum() or 1.0)


def _smaller_tail(level: float) -> tuple[float, float]:
    """1 and the level if the event is the rarer side, and otherwise −1 and 1 − level."""
    sign, tail = (1.0, level) if level < 0.5 else (-1.0, 1 - level)
    return sign, max(tail, _LEAST_TAIL)
