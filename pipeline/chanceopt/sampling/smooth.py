"""Fixed samples for an optimiser, and a smooth stand-in for a probability on them.

The indicator of margin > 0 is replaced by logistic(margin / bandwidth). That has a slope even where
no point of the sample is in the event.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node
from chanceopt.model.statement import Statement
from chanceopt.sampling import importance
from chanceopt.sampling.estimates import SampleSize
from chanceopt.sampling.event import Margin
from chanceopt.sampling.points import Noise, Sample, Seed, Stream, generator, sobol_scores
from chanceopt.workers import poll

FINE_SIZE = SampleSize(floats=1 << 20, least=1 << 10, most=1 << 14)  # for a search's last climbs
NEGLIGIBLE = 1e-300  # keeps a mass or a slope off 0, before a division or a logarithm

_LEAST_SMOOTHED = 24  # points within the bandwidth. With fewer the slope is noise.
_LEAST_RARER_SHARE = 1 / 128  # of the sample, that the rarer side counts for in the bandwidth
_LEAST_BANDWIDTH = 1e-12  # where all the nearest margins are ties
_REACH = 30  # bandwidths, beyond which the logistic function is an exponential to rounding
_LARGEST_EXPONENT = 300.0  # so that products of two exponentials stay within floating point
_MOST_ENUMERATED = 1 << 17  # outcomes that an optimiser takes in place of a sample
_OUTCOMES_PER_POINT = 32  # so many more outcomes than points are worth the lack of noise
_ADAPTATION_POINTS = 1 << 10  # at each level of the fit of an importance sample


class FixedSamples:
    """The samples of one optimisation, which stay fixed: common random numbers."""

    def __init__(self, statement: Statement, seed: Seed) -> None:
        self._statement, self._seed = statement, seed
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
    def enumerates(noise: Noise, count: int = _MOST_ENUMERATED) -> bool:
        """Whether all outcomes take the place of a sample of this size."""
        return noise.outcomes <= min(_OUTCOMES_PER_POINT * count, _MOST_ENUMERATED)

    def importance_sampler(
        self, event: Node, point: Floats, tail: float | None = None
    ) -> Callable[[int], Sample]:
        """A function that gives an importance sample of any size. See `importance.proposal`."""
        noise = Noise(self._statement, event)
        if self.enumerates(noise):
            return lambda _: self.plain(event, _MOST_ENUMERATED)
        mixture = importance.proposal(
            self._statement, event, point, seed=self._seed, points=_ADAPTATION_POINTS, tail=tail
        )

        def sample(count: int) -> Sample:
            poll()
            return importance.weighted_sample(noise, mixture, self._sobol(noise.dimension, count))

        return sample

    def _sobol(self, dimension: int, count: int) -> Floats:
        if (dimension, count) not in self._normals:
            rng = generator(self._seed, Stream.CLIMB)
            self._normals[dimension, count] = sobol_scores(dimension, count, rng)
        return self._normals[dimension, count]


class SmoothOdds:
    """log((1 − S)/S) for the smoothed probability S, which resolves both a tiny S and a tiny 1 − S.

    The bandwidth is set at the start, so that it spans `smoothing` times as many points as there
    are hits, or misses if those are fewer.
    """

    def __init__(self, margin: Margin, sample: Sample, start: Floats, smoothing: float) -> None:
        self._margin, self._sample = margin, sample
        spreads = margin.spreads(start, sample)
        margins = margin(start, sample, spreads)
        hits, count = int(np.count_nonzero(margins > 0)), len(margins)
        rarer = max(min(hits, count - hits), int(_LEAST_RARER_SHARE * count))
        spanned = min(max(int(smoothing * rarer), _LEAST_SMOOTHED), count - 1)
        farthest_spanned = float(np.partition(np.abs(margins), spanned)[spanned])
        self.bandwidth = max(farthest_spanned / 2, _LEAST_BANDWIDTH)
        self._scales = spreads * self.bandwidth
        slopes = margin.sensitivities(start, sample, spreads) / max(self.bandwidth, 1.0)
        self.lengths = 1 / np.maximum(slopes, NEGLIGIBLE)  # over which the margin moves by a spread

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        margins, gradient = self._margin.with_gradient(point, self._sample, self._scales)
        # Far from the edge the log-odds move one for one with the margin, so a shift loses nothing.
        shift = min(margins.max() + _REACH, 0.0) + max(margins.min() - _REACH, 0.0)
        inside, outside = logistic(margins - shift)
        weights = self._sample.weights
        hit, missed = weights @ inside + NEGLIGIBLE, weights @ outside + NEGLIGIBLE
        slopes = weights * inside * outside * (1 / hit + 1 / missed)
        return math.log(missed) - math.log(hit) - shift, -gradient(slopes)


def logistic(values: Floats) -> tuple[Floats, Floats]:
    """logistic(values) and its complement to 1, each to full relative accuracy."""
    odds = np.exp(np.clip(values, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
    outside = 1 / (1 + odds)
    return odds * outside, outside
