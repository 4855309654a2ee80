"""Smooth stand-ins for a probability and for a chance constraint, on a fixed sample.

Both replace the indicator of margin > 0 by logistic(margin / bandwidth). They have a slope even
where no point of the sample is in the event.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, build
from chanceopt.model.statement import Statement
from chanceopt.sampling import importance
from chanceopt.sampling.event import Margin
from chanceopt.sampling.points import Noise, Sample, Seed, Stream, generator, sobol_block

_LEAST_SMOOTHED = 24  # points within the bandwidth; with fewer the slope is noise
_REACH = 30  # bandwidths, beyond which the logistic function is an exponential to rounding
_LARGEST_EXPONENT = 300.0
_MOST_ENUMERATED = 1 << 17  # outcomes that an optimiser takes in place of a sample
_ADAPTATION_POINTS = 1 << 10


class Samples:
    """The fixed samples of one optimisation."""

    def __init__(self, statement: Statement, seed: Seed, poll: Callable[[], None]) -> None:
        self._statement, self._seed, self._poll = statement, seed, poll
        self._normals: dict[tuple[int, int], Floats] = {}
        self._plain: dict[tuple[int, int], Sample] = {}

    def plain(self, event: Node, count: int) -> Sample:
        """Sobol points, or all outcomes if they are not many more."""
        key = event.sources, count
        if key not in self._plain:
            noise = Noise(self._statement, event)
            if self.enumerates(noise, count):
                self._plain[key] = noise.enumerated()
            else:
                self._plain[key] = noise.sample(self._sobol(noise.dimension, count))
        return self._plain[key]

    @staticmethod
    def enumerates(noise: Noise, count: int) -> bool:
        return noise.outcomes <= min(32 * count, _MOST_ENUMERATED)

    def focused(
        self, event: Node, point: Floats, tail: float | None = None
    ) -> Callable[[int], Sample]:
        """A function that gives an importance sample of any size. See `importance.proposal`."""
        noise = Noise(self._statement, event)
        if self.enumerates(noise, _ADAPTATION_POINTS):
            return lambda _: self.plain(event, _ADAPTATION_POINTS)
        mixture = importance.proposal(
            self._statement,
            event,
            point,
            seed=self._seed,
            points=_ADAPTATION_POINTS,
            poll=self._poll,
            tail=tail,
        )

        def sample(count: int) -> Sample:
            self._poll()
            return importance.weighted_sample(noise, mixture, self._sobol(noise.dimension, count))

        return sample

    def _sobol(self, dimension: int, count: int) -> Floats:
        if (dimension, count) not in self._normals:
            rng = generator(self._seed, Stream.CLIMB)
            self._normals[dimension, count] = sobol_block(dimension, count, rng)
        return self._normals[dimension, count]


class SmoothOdds:
    """log((1 − S)/S) for the smoothed probability S, which resolves both a tiny S and a tiny 1 − S.

    The bandwidth is set at the start, so that it spans `smoothing` times as many points as there are
    hits, or misses if those are fewer.
    """

    def __init__(self, margin: Margin, sample: Sample, start: Floats, smoothing: float) -> None:
        self._margin, self._sample = margin, sample
        spreads = margin.spreads(start, sample)
        margins = margin(start, sample, spreads)
        hits, count = int(np.count_nonzero(margins > 0)), len(margins)
        rarer = max(min(hits, count - hits), count // 128)
        spanned = min(max(int(smoothing * rarer), _LEAST_SMOOTHED), count - 1)
        self.bandwidth = max(float(np.partition(np.abs(margins), spanned)[spanned]) / 2, 1e-12)
        self._scales = spreads * self.bandwidth
        slopes = margin.sensitivities(start, sample, spreads) / max(self.bandwidth, 1.0)
        self.lengths = 1 / np.maximum(slopes, 1e-300)  # over which the margin moves by a spread

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        margins, gradient = self._margin.with_gradient(point, self._sample, self._scales)
        # Far from the edge the log-odds move one for one with the margin, so a shift loses nothing.
        shift = min(margins.max() + _REACH, 0.0) + max(margins.min() - _REACH, 0.0)
        inside, outside = _logistic(margins - shift)
        weights = self._sample.weights
        hit, missed = weights @ inside + 1e-300, weights @ outside + 1e-300
        pulls = weights * inside * outside * (1 / hit + 1 / missed)
        return math.log(missed) - math.log(hit) - shift, -gradient(pulls)


class SmoothQuantile:
    """The margin that is exceeded with probability `level`. It is ≥ 0 if the event reaches that level.

    Unlike the probability it is nearly linear in the decisions, however far they are from meeting
    the constraint. Its unit is the margin's spread at the start. A bandwidth of 0 smooths nothing.
    """

    def __init__(
        self, margin: Margin, level: float, sample: Sample, start: Floats, bandwidth: float
    ) -> None:
        self._margin, self._sample, self._bandwidth = margin, sample, bandwidth
        self._scales = margin.spreads(start, sample)
        self._sign, self._tail = rarer_side(level)
        self._offset = 0.0

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        margins, gradient = self._margin.with_gradient(point, self._sample, self._scales)
        values, weights = self._sign * margins, self._sample.weights
        quantile = self._quantile(values, weights, self._bandwidth)
        if self._bandwidth:
            pulls = np.prod(_logistic((values - quantile) / self._bandwidth), axis=0) * weights
        else:
            pulls = (values == quantile) * weights
        return self._sign * quantile + self._offset, gradient(pulls / (pulls.sum() or 1.0))

    def calibrate(self, point: Floats, larger: Sample) -> None:
        """Shift the function to agree at this point with a larger sample, and with no smoothing.

        The bias of smoothing grows as the bandwidth squared, so Richardson's rule removes it.
        """
        values = self._sign * self._margin(point, larger, self._scales)
        narrow, wide = (self._quantile(values, larger.weights, k * self._bandwidth) for k in (1, 2))
        self._offset += self._sign * (narrow + (narrow - wide) / 3) - self(point)[0]

    def movement(self, start: Floats, end: Floats) -> float:
        """How far the move changes the margins near the quantile, if the constraint matters."""
        if min(self(start)[0], self(end)[0]) > 1:
            return 0.0
        before, after = (self._margin(point, self._sample, self._scales) for point in (start, end))
        return float(np.median(np.abs(after - before)))

    def probability(self, point: Floats) -> float:
        """The level at which this function would be 0."""
        values = self._sign * (self._margin(point, self._sample, self._scales) + self._offset)
        inside = _logistic(values / self._bandwidth)[0] if self._bandwidth else values > 0
        tail = min(float(self._sample.weights @ inside), 1.0)
        return tail if self._sign > 0 else 1 - tail

    def _quantile(self, values: Floats, weights: Floats, bandwidth: float) -> float:
        from scipy.optimize import brentq

        # An outcome whose mass would just use up the allowed failures may fail.
        plain = importance.upper_quantile(values, weights, self._tail - self._sign * 1e-12 * self._tail)
        near = values > plain - 2 * _REACH * bandwidth
        if not bandwidth or not near.any():
            return plain
        scaled, weights = (values[near] - plain) / bandwidth, weights[near]

        def excess(shift: float) -> float:
            return math.log(weights @ _logistic(scaled - shift)[0] / self._tail + 1e-300)

        if excess(-_REACH) <= 0 or excess(_REACH) >= 0:
            return plain
        return plain + bandwidth * float(brentq(excess, -_REACH, _REACH, xtol=1e-10))


def rarer_side(level: float) -> tuple[float, float]:
    """1 and the level if the event is the rarer side, and otherwise −1 and 1 − level."""
    sign, tail = (1.0, level) if level < 0.5 else (-1.0, 1 - level)
    return sign, max(tail, 1e-16)


def rarer_event(event: Node, probability: float) -> Node:
    return event if probability < 0.5 else build.negate(event)


def _logistic(values: Floats) -> tuple[Floats, Floats]:
    """logistic(values) and 1 less it, each to full relative accuracy."""
    odds = np.exp(np.clip(values, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
    outside = 1 / (1 + odds)
    return odds * outside, outside
