"""The settings and resources of the jobs that call `solve`: on a problem, a value or a case."""

from __future__ import annotations

from typing import Any

from chanceopt.experiments.budget import OVERHEAD_MB, Budget
from chanceopt.experiments.config import BracketSettings, bracket_settings
from chanceopt.experiments.console import told_plainly
from chanceopt.experiments.planning import Plan, case_key
from chanceopt.experiments.runs import FULL
from chanceopt.experiments.values import file_name

Wildcards = Any

_REQUESTED_MB = 2000  # for the first attempt


def search_budget(plan: Plan, settings: BracketSettings) -> Budget:
    """What to request for one search. Checking its certificate may take as long again."""
    seconds = 2 * settings.time_limit
    return Budget(_REQUESTED_MB - OVERHEAD_MB, seconds, seconds, plan.limits)


class Sweeps:
    """The problems that have `vary`."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._varied: dict[str, tuple[str, dict[str, str]]] = {}  # values go by their files' names
        for problem, entry in plan.config.problems.items():
            for name, values in entry.vary.items() if entry else ():
                self._varied[problem] = name, {file_name(value): value for value in values}

    def targets(self, *problems: str) -> list[str]:
        """The tables of those problems that are varied, each with its plot."""
        files = ("tables/{}_sweep.csv", "figures/{}_sweep.png")
        varied = [problem for problem in problems if problem in self._varied]
        return [f"{FULL}/{file.format(problem)}" for problem in varied for file in files]

    def report_images(self, w: Wildcards) -> list[str]:
        """A quick run has no brackets."""
        files = self.targets(*self._plan.brackets()) if w.out == FULL else []
        return [file for file in files if file.endswith(".png")]

    @property
    def problems(self) -> list[str]:
        return list(self._varied)

    def records(self, w: Wildcards) -> list[str]:
        return [f"{FULL}/vary/{w.problem}/{each}.json" for each in self._varied[w.problem][1]]

    def settings(self, w: Wildcards) -> BracketSettings:
        entry = self._plan.instance(w.problem).entry
        return bracket_settings(self._plan.config.brackets, entry.brackets)

    def value_job(self, w: Wildcards) -> str:
        name, values = self._varied[w.problem]
        if w.value not in values:
            with told_plainly():
                keys = ("problems", w.problem, "vary")
                raise self._plan.layers.error(keys, f"lists no value for the file {w.value}")
        change = {name: values[w.value]}
        file, seed = self._plan.files[w.problem].settings(), self._plan.seed("bracket", w.problem)
        search = self.settings(w).model_dump(exclude={"threads"})
        return self._plan.job(
            "bracket", problem=w.problem, file=file, set=change, seed=seed, **search
        )

    def table_job(self, w: Wildcards) -> str:
        name, values = self._varied[w.problem]
        return self._plan.job("varied", constant=name, values=list(values.values()))


class Cases:
    """The config's `cases`."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._section = plan, plan.config.cases
        self._entries = {name: entry for name, entry in self._section.problems.items() if entry}

    @property
    def names(self) -> list[str]:
        return list(self._entries)

    def settings(self, w: Wildcards) -> BracketSettings:
        return bracket_settings(self._section.brackets, self._entries[w.case].brackets)

    def case_job(self, w: Wildcards) -> str:
        file, seed = self._plan.files[case_key(w.case)].settings(), self._plan.seed("case", w.case)
        search = self.settings(w).model_dump(exclude={"threads"})
        return self._plan.job("bracket", problem=w.case, file=file, seed=seed, **search)

    def table_job(self, _w: Wildcards) -> str:
        shown = {"published", "kind", "source"}
        cases = [(name, entry.model_dump(include=shown)) for name, entry in self._entries.items()]
        return self._plan.job("cases", cases=cases)

    def files(self, names: list[str]) -> dict[str, Any]:
        """The frozen files of those of these cases that the config lists."""
        listed = [name for name in names if name in self._entries]
        return {name: self._plan.files[case_key(name)].settings() for name in listed}
