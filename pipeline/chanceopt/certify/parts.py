"""A method applied to some of the event's inequalities."""

from __future__ import annotations

from dataclasses import dataclass

from chanceopt.certify.method import Method, MethodName, make_method
from chanceopt.certify.reduction import Reduced, Subset, keep_only
from chanceopt.model.problem import Problem


@dataclass(frozen=True)
class Part:
    name: MethodName
    subset: Subset | None = None  # None for the whole event


class Parts:
    """Builds each part's method once, with the places of the decisions that it uses."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._built: dict[Part, tuple[Method | None, tuple[int, ...]]] = {}

    def __getitem__(self, part: Part) -> tuple[Method | None, tuple[int, ...]]:
        if part not in self._built:
            whole = Reduced(self._problem, tuple(range(len(self._problem.decisions))))
            reduced = whole if part.subset is None else keep_only(self._problem, part.subset)
            self._built[part] = method_for(part.name, reduced.problem), reduced.decisions
        return self._built[part]


def method_for(name: MethodName, problem: Problem) -> Method | None:
    """None if the event is plainly impossible or certain, or has no chance in it for the method to work on."""
    if not problem.event or () in problem.event or not (problem.random or name is MethodName.CELLS):
        return None
    return make_method(name, problem)
