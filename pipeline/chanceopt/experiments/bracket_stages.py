"""The settings and resources of the jobs that call `solve` for the config's `vary` and `cases`."""

from __future__ import annotations

from typing import Any, NamedTuple

from chanceopt.experiments.budget import OVERHEAD_MB, Budget
from chanceopt.experiments.config import BracketSettings, bracket_settings
from chanceopt.experiments.console import told_plainly
from chanceopt.experiments.planning import Plan, case_key
from chanceopt.experiments.runs import FULL, Wildcards
from chanceopt.experiments.values import file_name

_REQUESTED_MB = 2000  # for the first attempt


def search_budget(plan: Plan, settings: BracketSettings) -> Budget:
    """The resources of one call of `solve`, and of `verify`, which may take as long again."""
    seconds = 2 * settings.time_limit
    return Budget(_REQUESTED_MB - OVERHEAD_MB, seconds, seconds, plan.limits)


class _Variation(NamedTuple):
    constant: str
    values: dict[str, str]  # by the names of their files


class VariedProblems:
    """The targets, inputs and job settings of the problems that have `vary`."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._varied: dict[str, _Variation] = {}
        for problem, entry in plan.config.problems.items():
            for constant, values in entry.vary.items() if entry else ():
                by_file = {file_name(value): value for value in values}
                self._varied[problem] = _Variation(constant, by_file)

    def targets(self, *problems: str) -> list[str]:
        """The tables of those problems that are varied, each with its plot."""
        files = ("tables/{}_sweep.csv", "figures/{}_sweep.png")
        varied = [problem for problem in problems if problem in self._varied]
        return [f"{FULL}/{file.format(problem)}" for problem in varied for file in files]

    def report_images(self, w: Wildcards) -> list[str]:
        """The plots that the report shows. A quick run has none."""
        files = self.targets(*self._plan.brackets()) if w.out == FULL else []
        return [file for file in files if file.endswith(".png")]

    @property
    def problems(self) -> list[str]:
        return list(self._varied)

    def records(self, w: Wildcards) -> list[str]:
        return [f"{FULL}/vary/{w.problem}/{each}.json" for each in self._varied[w.problem].values]

    def value_job(self, w: Wildcards) -> str:
        name, values = self._varied[w.problem]
        if w.value not in values:
            with told_plainly():
                keys = ("problems", w.problem, "vary")
                raise self._plan.layers.error(keys, f"lists no value for the file {w.value}")
        change = {name: values[w.value]}
        file, seed = self._plan.files[w.problem].settings(), self._plan.seed("bracket", w.problem)
        search = self._plan.bracket_settings(w.problem).model_dump(exclude={"threads"})
        return self._plan.job(
            "bracket", problem=w.problem, file=file, set=change, seed=seed, **search
        )

    def table_job(self, w: Wildcards) -> str:
        name, values = self._varied[w.problem]
        return self._plan.job("varied", constant=name, values=list(values.values()))


class Cases:
    """The job settings of the config's `cases`, which are problems with a published answer."""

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
        """The frozen problem file of each named case. A name that the config lacks is left out."""
        listed = [name for name in names if name in self._entries]
        return {name: self._plan.files[case_key(name)].settings() for name in listed}
