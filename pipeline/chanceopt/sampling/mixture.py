"""Mixtures of normal laws on the scores: drawing from one, and fitting one to weighted points."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.sampling.points import power_of_two

_MOST_CORRELATED = 128  # dimensions in which covariances are fitted
_MOST_CLUSTERS = 12
_LEAST_CLUSTER = 24  # points
_LEAST_DRAWN = 16  # points from one component
_ROUNDING_UP = 1.4  # about √2, so that a count goes to its nearest power of two
_LEAST_WEIGHT = 1e-200  # relative, so that no cluster has the weight 0
_LEAST_DEVIATION = 1e-15

# By how many times its sampling noise a figure must stand out in order to be fitted.
_CLEAR_STRETCH = 1.5
_CLEAR_DEVIATION = 2

# Given a convex set, no direction of a standard normal vector has a variance above 1.
# Points with more than this belong to several regions, or to a curved one, and are split.
_SPLIT_VARIANCE = 1.6

Edges = Mapping[int, Floats]  # see `Noise.edges`


@dataclass(frozen=True)
class NormalComponent:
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

    def log_density(self, scores: Floats, edges: Edges) -> Floats:
        """The logarithm of the density, without the factor that all normal laws share.

        A score with atoms counts by the mass of its atom, since its place in it means nothing.
        """
        centred = (scores - self.mean[:, None]) / self.deviations[:, None]
        normals = self._stretch(centred, 1 / self.stretches)
        volume = np.log(self.deviations).sum() + np.log(self.stretches).sum()
        logs = -np.einsum("ij,ij->j", normals, normals) / 2 - volume
        for row, own in edges.items():
            masses = _log_masses((own - self.mean[row]) / self.deviations[row])
            logs += masses[np.searchsorted(own[1:-1], scores[row])]
            logs += normals[row] ** 2 / 2 + math.log(self.deviations[row])
        return logs

    def _stretch(self, points: Floats, factors: Floats) -> Floats:
        if not len(factors):
            return points
        return points + (self.axes * (factors - 1)) @ (self.axes.T @ points)


Mixture = Sequence[NormalComponent]


def standard(dimension: int, share: float = 1.0) -> NormalComponent:
    """The standard normal law, as a component."""
    zeros = np.zeros(dimension)
    return NormalComponent(share, zeros, zeros + 1, np.zeros((dimension, 0)), np.zeros(0))


def draw(mixture: Mixture, normals: Floats, edges: Edges) -> tuple[Floats, Floats]:
    """Scores from the mixture, and their weights by the balance heuristic (Veach and Guibas).

    Each component transforms the first n standard normal points, with n a power of two.
    """
    most = normals.shape[1]
    counts = [
        power_of_two(each.share * most * _ROUNDING_UP, _LEAST_DRAWN, most) for each in mixture
    ]
    pairs = list(zip(mixture, counts, strict=True))
    scores = np.hstack([each.draw(normals[:, :count]) for each, count in pairs])
    logs = np.array([each.log_density(scores, edges) + math.log(count) for each, count in pairs])
    top = logs.max(axis=0)
    target = standard(len(scores)).log_density(scores, edges)
    return scores, np.exp(target - top) / np.exp(logs - top).sum(axis=0)


def fit(scores: Floats, weights: Floats, edges: Edges) -> Mixture:
    """A mixture of normal laws that is fitted to weighted points.

    Each cluster gets a close fit, and a wide one whose tails are no lighter than the target's.
    """
    cap = np.sort(weights)[-math.isqrt(len(weights))]  # so that a few points cannot rule the fit
    weights = np.minimum(weights, cap or np.inf) + _LEAST_WEIGHT * weights.max()
    clusters = _clusters(scores, weights / weights.sum())
    total = sum(math.sqrt(own.sum()) for _, own in clusters)
    mixture = []
    for points, own in clusters:
        share = math.sqrt(own.sum()) / total / 2  # for each of the two fits
        close = _normal_fit(points, own / own.sum(), share, edges)
        deviations, stretches = np.maximum(close.deviations, 1), np.maximum(close.stretches, 1)
        mixture += [close, replace(close, deviations=deviations, stretches=stretches)]
    return mixture


def _clusters(scores: Floats, weights: Floats) -> list[tuple[Floats, Floats]]:
    """The weighted points, halved across their principal axis for as long as that is too wide."""
    waiting = [(scores, weights)]
    done: list[tuple[Floats, Floats]] = []
    while waiting:
        points, own = waiting.pop(0)
        if len(points) <= _MOST_CORRELATED and len(waiting) + len(done) + 1 < _MOST_CLUSTERS:
            shares = own / own.sum()
            centred = points - (points @ shares)[:, None]
            variances, axes = np.linalg.eigh((centred * shares) @ centred.T)
            side = axes[:, -1] @ centred > 0
            error = _sampling_error(len(points), shares)
            too_wide = variances[-1] > _SPLIT_VARIANCE * (1 + error) ** 2
            if too_wide and _LEAST_CLUSTER <= side.sum() <= len(side) - _LEAST_CLUSTER:
                waiting += [(points[:, side], own[side]), (points[:, ~side], own[~side])]
                continue
        done.append((points, own))
    return done


def _normal_fit(points: Floats, weights: Floats, share: float, edges: Edges) -> NormalComponent:
    """A normal law for the weighted points.

    Only what stands out from the sampling noise is fitted. In many dimensions the noise of a full
    covariance matrix would ruin the weights.
    """
    dimension = len(points)
    mean = points @ weights
    centred = points - mean[:, None]
    deviations = np.sqrt(centred**2 @ weights) + _LEAST_DEVIATION
    axes, stretches = np.zeros((dimension, 0)), np.zeros(0)
    error = _sampling_error(dimension, weights)
    if 1 < dimension <= _MOST_CORRELATED and error < 1 and not edges:
        scaled = centred / deviations[:, None]
        _, roots, directions = np.linalg.svd((scaled * np.sqrt(weights)).T, full_matrices=False)
        clear = np.abs(roots - 1) > _CLEAR_STRETCH * error
        axes, stretches = directions[clear].T, roots[clear] + _LEAST_DEVIATION
    if not len(stretches):
        usual = np.median(deviations)
        distances = np.abs(np.log(deviations / usual))
        ordinary = distances < _CLEAR_DEVIATION * _sampling_error(1, weights)
        deviations = np.where(ordinary, usual, deviations)
    return NormalComponent(share, mean, deviations * math.sqrt(1 + 1 / dimension), axes, stretches)


def _log_masses(edges: Floats) -> Floats:
    """The logarithm of the standard normal mass between each two edges, accurate in both tails."""
    from scipy.special import log_ndtr

    upper = edges[:-1] > 0
    near = log_ndtr(np.where(upper, -edges[:-1], edges[1:]))
    far = log_ndtr(np.where(upper, -edges[1:], edges[:-1]))
    with np.errstate(divide="ignore", invalid="ignore"):  # an atom may have no mass
        return np.asarray(near + np.log(-np.expm1(far - near)))


def _sampling_error(dimension: int, weights: Floats) -> float:
    """How far sampling alone moves the principal deviations from 1 (Marchenko and Pastur)."""
    return math.sqrt(dimension * float(weights @ weights))


def embedded(component: NormalComponent, rows: list[int], dimension: int) -> NormalComponent:
    """A component on some of the scores, with the others standard normal."""
    mean, deviations = np.zeros(dimension), np.ones(dimension)
    axes = np.zeros((dimension, len(component.stretches)))
    mean[rows], deviations[rows], axes[rows] = component.mean, component.deviations, component.axes
    return replace(component, mean=mean, deviations=deviations, axes=axes)
