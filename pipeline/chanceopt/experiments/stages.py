"""The inputs, settings and resources of each stage's jobs, from Snakemake's wildcards."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from chanceopt.errors import ChanceoptError
from chanceopt.experiments.bracket_stages import search_budget
from chanceopt.experiments.budget import RELAX_TIME_LIMIT, Budget
from chanceopt.experiments.config import (
    AUTOMATIC,
    BracketSettings,
    EstimateSettings,
    SamplingSettings,
    overlaid,
)
from chanceopt.experiments.console import told_plainly
from chanceopt.experiments.planning import Plan
from chanceopt.experiments.records import digest, read_record
from chanceopt.experiments.runs import QUICK, PlannedRun, Wildcards

# A job's hash follows its script's imports, but not into the estimates of cost. These jobs do
# depend on them: they choose the solver of an `auto` run, and they make the table of capacity.
SOLVER_CODE = ("sdp/cost.py",)
COST_CODE = ("sdp", "relaxation", "experiments/costs.py")
# Rules from release 0.1.0 import these lists, which the imports have replaced.
MODEL_CODE = RELAXATION_CODE = SAMPLING_CODE = TABLE_CODE = ()

_UNKNOWN_NEED = (600.0, 60.0)  # MB and seconds, until the problem is stored and can be sized


class Stages:
    """The functions of the wildcards that the rules use for their inputs, params and resources.

    A method that has a rule's name returns the settings of that rule's job, as JSON.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def is_local(self, stage: str) -> bool:
        """Whether the stage's jobs stay off the cluster.

        Most take seconds, which is less than a scheduler takes to start them.
        """
        return stage not in self.plan.config.jobs.submit

    def run(self, w: Wildcards) -> PlannedRun:
        """The run that the wildcards name, or one that uses the relaxation they name."""
        suite = self.plan.suites[w.out]
        name, known = (w.run, suite.runs) if w.get("run") else (w.relaxation, suite.relaxations)
        with told_plainly():
            if (w.problem, name) not in known:
                raise self.plan.layers.error(
                    ("problems",), f"lists nothing called {name} for {w.problem}"
                )
        return known[w.problem, name]

    def problem_file(self, w: Wildcards) -> list[str]:
        file = self.plan.files.get(self.plan.instance(w.problem).table)
        return [self.plan.path(file.path)] if file else []

    def relaxation_file(self, w: Wildcards) -> str:
        return f"{w.out}/relaxations/{w.problem}/{self.run(w).relaxation}.h5"

    def problem(self, w: Wildcards) -> str:
        instance = self.plan.instance(w.problem)
        if instance.dimension:
            return self.plan.job("problem", dimension=instance.dimension)
        return self.plan.job("problem", **self.plan.files[instance.table].settings())

    def relax(self, w: Wildcards) -> str:
        run = self.run(w)
        weight = run.settings.trace_weight
        return self.plan.job("relax", order=run.order, basis=run.basis, trace_weight=weight)

    def solve(self, w: Wildcards) -> str:
        run = self.run(w)
        settings = {
            "run": run.name,
            "solver": _solver_or_none(run.solver),
            "basis": run.basis,
            "order": run.order,
            **run.settings.model_dump(),
            "problem": run.problem,
            "table": run.table,
            "n": run.instance.dimension,
            # This ties a checkpoint to the problem's text and the code that built its relaxation.
            "made_from": digest([self.problem(w), self.relax(w)]),
        }
        return self.plan.job("solve", SOLVER_CODE, **settings)

    def sample(self, w: Wildcards) -> str:
        seed = self.plan.seed("sample", w.problem, w.run)
        return self.plan.job("sample", seed=seed, samples=self._sampling(w)["samples"])

    def search(self, w: Wildcards) -> str:
        instance, seed = self.plan.instance(w.problem), self.plan.seed("search", w.problem)
        settings = {
            "problem": w.problem,
            "n": instance.dimension,
            "seed": seed,
            **self._sampling(w),
        }
        return self.plan.job("search", **settings)

    def estimate(self, w: Wildcards) -> str:
        settings = self._estimates(w)
        solver = _solver_or_none(settings.solver)
        return self.plan.job("estimate", SOLVER_CODE, solver=solver, time_limit=settings.time_limit)

    def bracket_settings(self, w: Wildcards) -> BracketSettings:
        return self.plan.bracket_settings(w.problem)

    def bracket(self, w: Wildcards) -> str:
        settings = self.bracket_settings(w).model_dump(exclude={"threads"})
        seed, made_from = self.plan.seed("bracket", w.problem), digest(self.problem(w))
        settings |= {"problem": w.problem, "seed": seed, "made_from": made_from}
        return self.plan.job("bracket", **settings)

    def records(self, w: Wildcards) -> dict[str, list[str]]:
        """The inputs of one table, or of all, in the order of the rows."""
        suite = self.plan.suites[w.out]
        runs = suite.by_table[w.table] if w.get("table") else list(suite.runs.values())
        stages = ("solutions", "samples", "estimates")
        records = {
            stage: [f"{w.out}/{stage}/{run.problem}/{run.name}.json" for run in runs]
            for stage in stages
        }
        problems = dict.fromkeys(run.problem for run in runs)
        records["optima"] = [f"{w.out}/optima/{problem}.json" for problem in problems]
        return records

    def table(self, w: Wildcards) -> str:
        return self.plan.job("table", rows=digest(self.records(w)))

    def collect(self, w: Wildcards) -> str:
        return self.plan.job("collect", rows=digest(self.records(w)), seed=self.plan.config.seed)

    def budget(self, w: Wildcards, stage: str) -> Budget:
        """The memory, time and threads of a job.

        Snakemake asks once more when the job is ready, and by then the problem is stored.
        """
        run, path = self.run(w), self._file(f"{w.out}/problems/{w.problem}.json")
        solver = self._estimates(w).solver if stage == "estimate" else run.solver
        mb, seconds = _UNKNOWN_NEED
        with suppress(OSError, ChanceoptError):  # the job will say what is wrong
            if not self._follows_failure(w, stage):
                modified = path.stat().st_mtime_ns
                mb, seconds = _need(stage, path, modified, run.order, run.basis, solver)
        limits = {"solve": run.settings.time_limit, "estimate": 2 * self._estimates(w).time_limit}
        return Budget(mb, seconds, limits.get(stage, RELAX_TIME_LIMIT), self.plan.limits)

    def bracket_budget(self, w: Wildcards) -> Budget:
        return search_budget(self.plan, self.bracket_settings(w))

    def _follows_failure(self, w: Wildcards, stage: str) -> bool:
        """Whether the job will only pass an earlier failure on, and so needs no resources."""
        if stage == "solve" and (relaxation := self._file(self.relaxation_file(w))).exists():
            from chanceopt.experiments.store import read_notes

            return bool(read_notes(relaxation, "relaxation")["failure"])
        if stage == "estimate":
            sample = self._file(f"{w.out}/samples/{w.problem}/{w.run}.json")
            return sample.exists() and read_record(sample, "sample")["decision"] is None
        return False

    def _file(self, result: str) -> Path:
        return Path(self.plan.on_disk(result))

    def _estimates(self, w: Wildcards) -> EstimateSettings:
        entry = self.plan.instance(w.problem).entry
        return overlaid(EstimateSettings, self.plan.config.estimates, entry.estimates)

    def _sampling(self, w: Wildcards) -> dict[str, Any]:
        config, entry = self.plan.config, self.plan.instance(w.problem).entry
        settings = overlaid(SamplingSettings, config.sampling, entry.sampling)
        return settings.model_dump() | ({"samples": config.quick.samples} if w.out == QUICK else {})


def report_failures(_jobs: Iterable[Any]) -> None:
    """The Snakefile of release 0.1.0 calls this. Every run now ends with a summary by itself."""


def _solver_or_none(solver: str) -> str | None:
    return None if solver == AUTOMATIC else solver


@cache
def _need(
    stage: str, path: Path, _modified: int, order: int | str, basis: str, solver: str
) -> tuple[float, float]:
    """The megabytes and seconds of `costs.need`, cached until the stored problem is modified."""
    from chanceopt.experiments.costs import need
    from chanceopt.experiments.store import read_problem

    return need(stage, read_problem(path), order, basis, _solver_or_none(solver))
