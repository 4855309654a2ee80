"""Importance sampling of a rare event, from a mixture of normal laws on the scores.

The mixture is fitted by the cross-entropy method (Rubinstein): draw, keep the elite points, which
have the highest margins, fit to them, and repeat until they are in the event. One such round is
called a level.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node
from chanceopt.model.statement import Statement
from chanceopt.sampling.event import Margin
from chanceopt.sampling.logic import alternatives, without_kinks
from chanceopt.sampling.mixture import Mixture, draw, embedded, fit, standard
from chanceopt.sampling.points import (
    Noise,
    Sample,
    Seed,
    Stream,
    generator,
    power_of_two,
    sobol_scores,
)
from chanceopt.workers import poll

_ELITE_SHARE = 0.1  # of the points of a level, as is usual for this method
_LEAST_ELITE = 3  # points, to fit a mean and a spread
_POINTS_PER_SOURCE = 64  # at each level
_MOST_GROWTH = 8  # of those points with the number of sources
_MOST_LEVELS = 200
_FITS_AT_GOAL = 2  # the second has far more points in the event than the first
_MOST_STALLS = 4  # levels in a row that may fail to halve the probability
_LEAST_PROBABILITY = 1e-290  # that is looked for
_MOST_ALTERNATIVES = 32  # of a union, each of which gets components of its own
_WIDENING = 1.5  # of a mixture whose points all have the same margin
_DEFENSIVE_SHARE = 1 / 16  # drawn from the scores' own law, which bounds every weight (Hesterberg)


def proposal(
    statement: Statement,
    event: Node,
    point: Floats,
    *,
    seed: Seed,
    points: int,
    tail: float | None = None,
) -> Mixture:
    """A mixture that covers the event at this decision, fitted with about `points` at each level.

    With `tail`, it covers instead the highest margins, which together have that probability.
    """
    noise = Noise(statement, event)
    rows = {index: row for row, index in enumerate(noise.laws)}
    points = power_of_two(_POINTS_PER_SOURCE * noise.dimension, points, _MOST_GROWTH * points)
    normals = sobol_scores(noise.dimension, points, generator(seed, Stream.ADAPT))
    parts = [event] if tail else alternatives(without_kinks(event), _MOST_ALTERNATIVES + 1)
    if len(parts) > _MOST_ALTERNATIVES:
        parts = [event]
    fits = []
    for part in (each for each in parts if each.sources):
        margin = Margin(statement, part)
        own = [rows[index] for index in margin.noise.laws]
        rng = generator(seed, Stream.ADAPT, 1)
        mixture, probability = _cross_entropy_fit(margin, point, normals[: len(own)], tail, rng)
        fits.append(([embedded(each, own, noise.dimension) for each in mixture], probability))
    # Square roots keep some points for the lesser parts, whose fits are the least certain.
    total = sum(math.sqrt(probability) for _, probability in fits) or 1.0
    shared = [
        replace(each, share=each.share * math.sqrt(probability) / total)
        for mixture, probability in fits
        for each in mixture
    ]
    return [*shared, standard(noise.dimension, _DEFENSIVE_SHARE if shared else 1.0)]


def weighted_sample(noise: Noise, mixture: Mixture, normals: Floats) -> Sample:
    """A sample from the mixture, made from standard normal points, with its likelihood ratios."""
    return noise.sample(*draw(mixture, normals, noise.edges()))


def _cross_entropy_fit(
    margin: Margin,
    point: Floats,
    normals: Floats,
    tail: float | None,
    rng: np.random.Generator,
) -> tuple[Mixture, float]:
    """The last mixture, and the probability of the points to which it was fitted."""
    dimension, edges = len(normals), margin.noise.edges()
    mixture: Mixture = [standard(dimension)]
    scales = margin.spreads(point, margin.noise.sample(normals))
    reached, probability = -np.inf, 1.0  # the elite's least margin, and its probability
    stalls = fits_at_goal = 0
    for _ in range(_MOST_LEVELS):
        poll()
        # Swapping and mirroring the axes gives new points as even as the first, at no cost.
        fresh = normals[rng.permutation(dimension)] * rng.choice([-1.0, 1.0], (dimension, 1))
        scores, weights = draw(mixture, fresh, edges)
        margins = margin(point, margin.noise.sample(scores, weights), scales)
        if margins.min() == margins.max() < 0 and stalls < _MOST_STALLS:  # a plateau
            mixture = [replace(each, deviations=_WIDENING * each.deviations) for each in mixture]
            stalls += 1
            continue
        goal = 0.0 if tail is None else upper_quantile(margins, weights, tail)
        threshold = np.quantile(margins, 1 - _ELITE_SHARE, method="higher")
        if threshold <= max(reached, margins.min()):  # step off a plateau, or past a poor fit
            threshold = margins[margins > max(reached, margins.min())].min(initial=np.inf)
        reached = min(float(threshold), goal)
        elite = margins >= reached
        mass = float(weights[elite].sum())
        if elite.sum() < _LEAST_ELITE or mass < _LEAST_PROBABILITY:
            break
        stalls = stalls + 1 if mass > probability / 2 else 0
        mixture, probability = fit(scores[:, elite], weights[elite], edges), mass
        fits_at_goal += reached >= goal
        if fits_at_goal == _FITS_AT_GOAL or stalls > _MOST_STALLS:
            break
    return mixture, probability


def upper_quantile(values: Floats, weights: Floats, tail: float) -> float:
    """The largest of the values such that those from it upward weigh at least `tail`."""
    order = np.argsort(-values)
    place = np.searchsorted(np.cumsum(weights[order]), tail)
    return float(values[order[min(int(place), len(order) - 1)]])
