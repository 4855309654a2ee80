"""Small problems for the tests of `proof`, stated directly on the graph."""

from fractions import Fraction

import numpy as np

from chanceopt.expression import build
from chanceopt.model.statement import Chance, Decision, Source, Statement
from chanceopt.proof.box import Box
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.probability import Calculation
from chanceopt.proof.task import Task

x, y = build.decision(0), build.decision(1)
q, r, s, t = map(build.source, range(4))

CELLS = Resolution(7.0, 9)
CONVOLVED = Resolution(7.0, 9, 256)


def total(*terms):
    """The sum of numbers, nodes and (weight, node) pairs."""
    pairs = [each if isinstance(each, tuple) else (1, each) for each in terms]
    numbers = (int, float, Fraction)
    return build.weighted_sum(
        (Fraction(weight), build.constant(node) if isinstance(node, numbers) else node)
        for weight, node in pairs
    )


def holds(*terms, strict=False):
    """The event that the terms add up to 0 or more."""
    return build.compare(total(*terms), strict=strict)


def box_of(*ranges):
    return Box(np.array(ranges, dtype=float).reshape(-1, 2))


def sources_of(laws):
    return tuple(Source(f"q{index}", law) for index, law in enumerate(laws))


def task_of(ranges, laws, event, *, level=None, cost=None, whole=(), **more):
    """Maximise the event's probability, or else require it to reach the level."""
    decisions = tuple(
        Decision(f"x{index}", Fraction(low), Fraction(high), index in whole)
        for index, (low, high) in enumerate(ranges)
    )
    if level is not None:
        more |= {"objective": cost, "chance": (Chance("c", event, build.constant(level)),)}
    wanted = event if level is None else None
    return Task(Statement(decisions, sources_of(laws), (), wanted, **more))


def calculated(event, laws, box=None, resolution=CELLS, rounds=8):
    """A calculation in which every open cell was halved in each round, across its widest axis."""
    calculation = Calculation(event, sources_of(laws), box or box_of(), resolution)
    for partition in calculation.partitions:
        for _ in range(rounds if len(partition.is_atoms) else 0):
            widths = np.diff(partition.cells.ranges)[..., 0]
            gaps = partition.cells.bounds[:, 1, 0] - partition.cells.bounds[:, 0, 0]
            widths[:, partition.is_atoms] -= 0.5  # a single atom cannot be halved
            is_open = (widths.max(axis=1) >= 0) & (gaps > 1e-13)
            if len(widths):
                partition.refine(np.where(is_open, widths.argmax(axis=1), -2).astype(np.int16))
    return calculation
