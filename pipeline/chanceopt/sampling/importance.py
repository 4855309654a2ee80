"""Importance sampling of a rare event, from a mixture of normal laws on the scores.

The mixture is fitted by the cross-entropy method (Rubinstein): draw, keep the points with the
highest margins, fit to them, and repeat until the kept points are in the event.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node
from chanceopt.model.statement import Statement
from chanceopt.sampling.event import Margin, alternatives
from chanceopt.sampling.points import (
    Noise,
    Sample,
    Seed,
    Stream,
    generator,
    power_of_two,
    sobol_block,
)

_KEPT_SHARE = 0.1
_MOST_LEVELS = 200
_MOST_STALLS = 4  # levels in a row that may fail to halve the probability
_SMALLEST = 1e-290  # probability that is looked for
_MOST_ALTERNATIVES = 32  # of a union, each of which gets components of its own
_MOST_CORRELATED = 128  # dimensions in which covariances are fitted
_MOST_CLUSTERS = 12
_LEAST_CLUSTER = 24  # points
_LEAST_DRAWN = 16  # points from one component
_PLAIN_SHARE = 1 / 16  # drawn from the scores' own law, which bounds every weight

# Given a convex set, no direction of a standard normal vector has a variance above 1.
# Points with more than this belong to several regions, or to a curved one, and are split.
_SPLIT_VARIANCE = 1.6


@dataclass(frozen=True)
class Component:
    """The law of mean + deviations·(u + axes·(stretches − 1)·axesᵀ·u) for standard normal u."""

    share: float
    mean: Floats
    deviations: Floats
    axes: Floats
    stretches: Floats

    def draw(self, normals: Floats) -> Floats:
        # A reflection points the first Sobol coordinate, which is the most even, at the mean.
        mirror = self.mean / (np.linalg.norm(self.mean) or 1.0)
        mirror[0] += math.copysign(1.0, mirror[0])
        normals = normals - np.outer(2 * mirror / (mirror @ mirror), mirror @ normals)
        stretched = self._stretch(normals, self.stretches)
        return self.mean[:, None] + self.deviations[:, None] * stretched

    def log_density(self, scores: Floats) -> Floats:
        """Without the factor that all normal laws share."""
        centred = (scores - self.mean[:, None]) / self.deviations[:, None]
        normals = self._stretch(centred, 1 / self.stretches)
        volume = np.log(self.deviations).sum() + np.log(self.stretches).sum()
        return -np.einsum("ij,ij->j", normals, normals) / 2 - volume

    def _stretch(self, points: Floats, factors: Floats) -> Floats:
        if not len(factors):
            return points
        return points + (self.axes * (factors - 1)) @ (self.axes.T @ points)


Mixture = Sequence[Component]


def standard(dimension: int, share: float = 1.0) -> Component:
    zeros = np.zeros(dimension)
    return Component(share, zeros, zeros + 1, np.zeros((dimension, 0)), np.zeros(0))


def draw(mixture: Mixture, normals: Floats) -> tuple[Floats, Floats]:
    """Scores and their weights. Each component takes a power of two of the Sobol points."""
    most = normals.shape[1]
    counts = [power_of_two(each.share * most * 1.4, _LEAST_DRAWN, most) for each in mixture]
    pairs = list(zip(mixture, counts, strict=True))
    scores = np.hstack([each.draw(normals[:, :count]) for each, count in pairs])
    logs = np.array([each.log_density(scores) + math.log(count) for each, count in pairs])
    top = logs.max(axis=0)
    own = -np.einsum("ij,ij->j", scores, scores) / 2
    return scores, np.exp(own - top) / np.exp(logs - top).sum(axis=0)


def proposal(
    statement: Statement,
    event: Node,
    point: Floats,
    *,
    seed: Seed,
    points: int,
    poll: Callable[[], None],
    tail: float | None = None,
) -> Mixture:
    """A mixture that covers the event at this decision, fitted with about `points` at each level.

    With `tail`, it covers instead the highest margins, which together have that probability.
    """
    noise = Noise(statement, event)
    rows = {index: row for row, index in enumerate(noise.laws)}
    points = power_of_two(64 * noise.dimension, points, 8 * points)
    normals = sobol_block(noise.dimension, points, generator(seed, Stream.ADAPT))
    parts = alternatives(event, _MOST_ALTERNATIVES + 1)
    if tail is not None or len(parts) > _MOST_ALTERNATIVES:
        parts = [event]
    fits = []
    for part in (each for each in parts if each.sources):
        margin = Margin(statement, part)
        own = [rows[index] for index in margin.noise.laws]
        rng = generator(seed, Stream.ADAPT, 1)
        mixture, probability = _adapt(margin, point, normals[: len(own)], tail, rng, poll)
        fits.append(([_embedded(each, own, noise.dimension) for each in mixture], probability))
    # Square roots keep some points for the lesser parts, whose fits are the least certain.
    total = sum(math.sqrt(probability) for _, probability in fits) or 1.0
    shared = [
        replace(each, share=each.share * math.sqrt(probability) / total)
        for mixture, probability in fits
        for each in mixture
    ]
    return [*shared, standard(noise.dimension, _PLAIN_SHARE if shared else 1.0)]


def weighted_sample(noise: Noise, mixture: Mixture, normals: Floats) -> Sample:
    return noise.sample(*draw(mixture, normals))


def _adapt(
    margin: Margin,
    point: Floats,
    normals: Floats,
    tail: float | None,
    rng: np.random.Generator,
    poll: Callable[[], None],
) -> tuple[Mixture, float]:
    """The last mixture, and the probability of the points to which it was fitted."""
    dimension = len(normals)
    mixture: Mixture = [standard(dimension)]
    scales = margin.spreads(point, margin.noise.sample(normals))
    reached, probability, stalls, arrivals = -np.inf, 1.0, 0, 0
    for _ in range(_MOST_LEVELS):
        poll()
        fresh = normals[rng.permutation(dimension)] * rng.choice([-1.0, 1.0], (dimension, 1))
        scores, weights = draw(mixture, fresh)
        margins = margin(point, margin.noise.sample(scores, weights), scales)
        goal = 0.0 if tail is None else upper_quantile(margins, weights, tail)
        threshold = np.quantile(margins, 1 - _KEPT_SHARE, method="higher")
        if threshold <= max(reached, margins.min()):  # step off a plateau, or past a poor fit
            threshold = margins[margins > max(reached, margins.min())].min(initial=np.inf)
        reached = min(float(threshold), goal)
        kept = margins >= reached
        mass = float(weights[kept].sum())
        if kept.sum() < 3 or mass < _SMALLEST:
            break
        stalls = stalls + 1 if mass > probability / 2 else 0
        mixture, probability = _fit(scores[:, kept], weights[kept]), mass
        arrivals += reached >= goal
        if arrivals == 2 or stalls > _MOST_STALLS:  # the second fit has the more points
            break
    return mixture, probability


def upper_quantile(values: Floats, weights: Floats, tail: float) -> float:
    """The largest of the values such that those from it upward weigh at least `tail`."""
    order = np.argsort(-values)
    place = np.searchsorted(np.cumsum(weights[order]), tail)
    return float(values[order[min(int(place), len(order) - 1)]])


def _fit(scores: Floats, weights: Floats) -> Mixture:
    """For each cluster a close fit, and a wide one whose tails are no lighter than the target's."""
    cap = np.sort(weights)[-math.isqrt(len(weights))]  # so that a few points cannot rule the fit
    weights = np.minimum(weights, cap or np.inf) + _SMALLEST * weights.max()
    clusters = _clusters(scores, weights / weights.sum())
    total = sum(math.sqrt(own.sum()) for _, own in clusters)
    mixture = []
    for points, own in clusters:
        close = _normal_fit(points, own / own.sum(), math.sqrt(own.sum()) / total / 2)
        deviations, stretches = np.maximum(close.deviations, 1), np.maximum(close.stretches, 1)
        mixture += [close, replace(close, deviations=deviations, stretches=stretches)]
    return mixture


def _clusters(scores: Floats, weights: Floats) -> list[tuple[Floats, Floats]]:
    waiting = [(scores, weights)]
    done: list[tuple[Floats, Floats]] = []
    while waiting:
        points, own = waiting.pop(0)
        if len(points) <= _MOST_CORRELATED and len(waiting) + len(done) + 1 < _MOST_CLUSTERS:
            shares = own / own.sum()
            centred = points - (points @ shares)[:, None]
            variances, axes = np.linalg.eigh((centred * shares) @ centred.T)
            side = axes[:, -1] @ centred > 0
            too_wide = variances[-1] > _SPLIT_VARIANCE * (1 + _noise(len(points), shares)) ** 2
            if too_wide and _LEAST_CLUSTER <= side.sum() <= len(side) - _LEAST_CLUSTER:
                waiting += [(points[:, side], own[side]), (points[:, ~side], own[~side])]
                continue
        done.append((points, own))
    return done


def _normal_fit(points: Floats, weights: Floats, share: float) -> Component:
    """Only what stands out from the sampling noise is fitted, as many dimensions require."""
    dimension = len(points)
    mean = points @ weights
    centred = points - mean[:, None]
    deviations = np.sqrt(centred**2 @ weights) + 1e-15
    axes, stretches = np.zeros((dimension, 0)), np.zeros(0)
    if 1 < dimension <= _MOST_CORRELATED and (noise := _noise(dimension, weights)) < 1:
        scaled = centred / deviations[:, None]
        _, roots, directions = np.linalg.svd((scaled * np.sqrt(weights)).T, full_matrices=False)
        clear = np.abs(roots - 1) > 1.5 * noise
        axes, stretches = directions[clear].T, roots[clear] + 1e-15
    if not len(stretches):
        usual = np.median(deviations)
        ordinary = np.abs(np.log(deviations / usual)) < 2 * _noise(1, weights)
        deviations = np.where(ordinary, usual, deviations)
    return Component(share, mean, deviations * math.sqrt(1 + 1 / dimension), axes, stretches)


def _noise(dimension: int, weights: Floats) -> float:
    """By how much a sample's principal deviations stray from 1 (Marchenko and Pastur)."""
    return math.sqrt(dimension * float(weights @ weights))


def _embedded(component: Component, rows: list[int], dimension: int) -> Component:
    """A component on some of the scores, with the others standard normal."""
    mean, deviations = np.zeros(dimension), np.ones(dimension)
    axes = np.zeros((dimension, len(component.stretches)))
    mean[rows], deviations[rows], axes[rows] = component.mean, component.deviations, component.axes
    return replace(component, mean=mean, deviations=deviations, axes=axes)
