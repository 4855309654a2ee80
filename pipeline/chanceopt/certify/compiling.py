"""Compiling all kernels at one go, so that no later problem has to wait for one more."""

from __future__ import annotations

from functools import cache

from chanceopt.certify.gaps import Gap
from chanceopt.certify.refining import Refiner
from chanceopt.certify.result import MethodName
from chanceopt.certify.search import Search
from chanceopt.expression import build
from chanceopt.expression.enclosure import enclose
from chanceopt.interval.compiled import seconds_compiling
from chanceopt.model import parse_problem
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.task import Task

# It has a table, a convolved product, and a linear normal value.
_SMALL_PROBLEM = """
decision: {x: [0, 1]}
random: {a: "gamma(9, 1)", b: "uniform(1, 2)", z: "normal(0, 1)"}
event: [a*b + x >= 9, z <= 2 - x]
"""
_STEPS = 3
_COARSE = Resolution(reach=4.0, bits=7, bins=64)
_TOLERANCE = 0.1


@cache
def compile_kernels() -> None:
    """Solve a small problem that uses every kernel, unless Numba's cache has the first kernel."""
    enclose([build.constant(1)], {})
    if not seconds_compiling():
        return
    task = Task(parse_problem(_SMALL_PROBLEM).statement)
    Refiner(task.events[0], task.sources, task.root, _COARSE).refine(_TOLERANCE)
    search = Search(task, Gap(), 0, tuple(MethodName))
    search.incumbent.assess(task.root.high)
    for _ in range(_STEPS):
        if not search.is_closed:
            search.step()
