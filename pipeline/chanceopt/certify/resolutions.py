"""How finely to tabulate an event's laws, and whether to convolve its terms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

from chanceopt.certify.scales import TINY
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import Node
from chanceopt.model.statement import Source
from chanceopt.proof.box import Box
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.parts import Parts
from chanceopt.proof.rewriting import simplify
from chanceopt.proof.sources import in_basic_sources

_BELOW_ONE = math.nextafter(1.0, 0.0)


def reliability_index(tail: float) -> float:
    """The standard normal score with this mass above it."""
    return -NormalDist().inv_cdf(min(max(tail, TINY), _BELOW_ONE))


def resolution_for(event: Node, tolerance: float, probability: float, bins: int) -> Resolution:
    """A resolution for bounds that are about `tolerance` apart, around roughly this probability."""
    sources = max(event.sources.bit_count(), 1)
    needed = reliability_index(SETTINGS.tail_share * tolerance / (2 * sources))
    reach = next((each for each in SETTINGS.reaches if each >= needed), SETTINGS.reaches[-1])
    rarer = max(min(probability, 1 - probability), tolerance, TINY)
    # A step of the grid moves the probability by the density there, for each of about √n sources.
    density = NormalDist().pdf(reliability_index(min(rarer, 0.5))) * math.sqrt(sources)
    step = max(SETTINGS.table_share * tolerance / density, TINY)
    doublings = max(math.ceil(math.log2(reach / SETTINGS.longest_fine_reach)), 0)
    bits = max(math.ceil(-math.log2(step)), SETTINGS.fewest_bits)
    return Resolution(reach, min(bits, SETTINGS.most_bits - doublings), bins)


def convolution_work(terms: int, bins: int) -> float:
    """The work of convolving so many terms."""
    return terms * bins * (SETTINGS.work_per_bin + SETTINGS.work_per_product * bins)


class EventDimensions(NamedTuple):
    """How many sources an event has, before and after convolution."""

    axes: int
    convolved_axes: int
    hides_decisions: bool  # in convolved terms, whose bound is of first order in the box's width

    @property
    def favours_convolution(self) -> bool:
        """Whether convolution removes an axis, of more than cells alone could take."""
        plain_axes = SETTINGS.plain_axes * (2 if self.hides_decisions else 1)
        return self.axes > max(self.convolved_axes, plain_axes)


def dimensions_of(event: Node, sources: Sequence[Source], box: Box) -> EventDimensions:
    """Count the event's axes, without tabulating any sum."""
    event, kinds = in_basic_sources(event, sources)
    event, coarse = simplify(event), Resolution(SETTINGS.reaches[1], SETTINGS.fewest_bits)
    plain = Parts(event, kinds, box, coarse)
    convolved = Parts(event, kinds, box, replace(coarse, bins=SETTINGS.fewest_bins))
    axes, convolved_axes = (each.event.sources.bit_count() for each in (plain, convolved))
    return EventDimensions(axes, convolved_axes, bool(convolved.convolved_decisions))
