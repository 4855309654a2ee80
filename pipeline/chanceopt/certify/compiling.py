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
_SAMPLE = """
decision: {x: [0, 1]}
random: {a: "gamma(9, 1)", b: "uniform(1, 2)", z: "normal(0, 1)"}
event: [a*b + x >= 9, z <= 2 - x]
"""
_STEPS = 3


@cache
def compile_kernels() -> None:
    """Does next to nothing if the first kernel that it needs is found compiled."""
    enclose([build.constant(1)], {})
    if not seconds_compiling():
        return
    task = Task(parse_problem(_SAMPLE).statement)
    Refiner(task.events[0], task.sources, task.root, Resolution(4.0, 7, 64)).refine(0.1)
    search = Search(task, Gap(), 0, tuple(MethodName))
    search.incumbent.assess(task.root.high)
    for _ in range(_STEPS):
        if not search.is_closed:
            search.step()
