"""Memoised evaluation on demand, without recursion, so that definitions may nest to any depth.

A task is a generator function of one argument. Where it would call another task, it writes
`yield from tasks.need(other, subject)`. `Tasks.run` keeps the stack of suspended tasks, and so
finds cycles. `Steps[T]` is the type of such a generator whose result is a T.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Hashable
from typing import Any, TypeAlias, TypeVar

from chanceopt.errors import InputError

T = TypeVar("T")
Request: TypeAlias = tuple[Callable[[Any], Any], Hashable]
Steps: TypeAlias = Generator[Request, Any, T]

_MOST_NAMED = 6  # links of a cycle that its message shows


class Tasks:
    """Runs each task once, and keeps its result."""

    def __init__(self) -> None:
        self._results: dict[Request, Any] = {}

    def need(self, task: Callable[[Any], Steps[T]], subject: Hashable) -> Steps[T]:
        """The result of `task(subject)`. The subject's text names it in the message of a cycle."""
        request = (task, subject)
        if request in self._results:
            return self._results[request]
        return (yield request)

    def run(self, steps: Steps[T]) -> T:
        """Carry out the steps, and each task that they need."""
        waiting: dict[Request, Steps[Any]] = {}  # each running task, and the steps that wait for it
        result = None
        while True:
            try:
                request = steps.send(result)
                if request in waiting:
                    steps.throw(_cycle(list(waiting), request))
            except StopIteration as finished:
                result = finished.value
                if not waiting:
                    return result
                request, steps = waiting.popitem()
                self._results[request] = result
            else:
                waiting[request] = steps
                steps, result = request[0](request[1]), None


def _cycle(running: list[Request], repeated: Request) -> InputError:
    names = list(dict.fromkeys(str(subject) for _, subject in running[running.index(repeated) :]))
    if len(names) > _MOST_NAMED:
        names = [*names[: _MOST_NAMED - 2], "...", names[-1]]
    cause = f"the definitions form a cycle: {' needs '.join([*names, names[0]])}"
    return InputError(cause, fix="A recurrence needs a first value, such as s[0], and then s[t-1]")
