"""The runs that the config lists: one for each problem, solver, basis and order."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

from chanceopt.experiments.config import (
    LEAST,
    Config,
    ProblemEntry,
    RunEntry,
    SolverSettings,
    overlaid,
)
from chanceopt.experiments.layers import Keys, Layers

FULL = "results"
QUICK = "results/quick"

Wildcards = Any  # Snakemake's object, with an attribute for each wildcard of a job

_QUICK_DIMENSIONS = 2  # how many of Example 5's dimensions `quick` takes
_DIMENSIONS_PER_ORDER = 50  # so many more dimensions lengthen a run about as one more order does

# The tables that the rules write beside those of the problems.
_OWN_TABLES = (
    "audit",
    "audit_optima",
    "audit_solvers",
    "benchmark",
    "benchmark_ratios",
    "benchmark_solve_cost",
    "benchmark_solve_growth",
    "benchmark_solve_probability",
    "beyond",
    "brackets",
    "brackets_chance",
    "capacity",
    "cases",
    "optima",
    "resources",
)


@dataclass(frozen=True)
class Instance:
    """A problem file, or Example 5 in one dimension."""

    table: str
    dimension: int | None
    entry: ProblemEntry

    @property
    def name(self) -> str:
        return self.table if self.dimension is None else f"{self.table}_n{self.dimension}"


@dataclass(frozen=True)
class PlannedRun:
    """A row of a table. `keys` lead to its entry in the config."""

    instance: Instance
    solver: str
    basis: str
    order: int | str
    label: str | None
    settings: SolverSettings
    keys: Keys

    @property
    def table(self) -> str:
        return self.instance.table

    @property
    def problem(self) -> str:
        return self.instance.name

    @cached_property
    def name(self) -> str:
        return "-".join(filter(None, (self.solver, self.basis, f"d{self.order}", self.label)))

    @cached_property
    def relaxation(self) -> str:
        """The name of the relaxation's file, which runs with different solvers share."""
        name, weight = f"{self.basis}-d{self.order}", self.settings.trace_weight
        return f"{name}-w{weight!r}".replace(".", "p").replace("+", "") if weight else name

    @property
    def rank(self) -> float:
        """A guess that rises with the run's length, so that long runs start first."""
        return _order_number(self.order) + (self.instance.dimension or 0) / _DIMENSIONS_PER_ORDER

    def solution_path(self, out: str) -> str:
        return f"{out}/solutions/{self.problem}/{self.name}.h5"


class RunSet:
    """Runs, with the indexes that keep planning linear in their number."""

    def __init__(self, runs: list[PlannedRun]) -> None:
        self.runs = {(run.problem, run.name): run for run in runs}
        self.relaxations = {(run.problem, run.relaxation): run for run in runs}
        self.by_table: dict[str, list[PlannedRun]] = {}
        self.by_problem: dict[str, list[PlannedRun]] = {}
        for run in runs:
            self.by_table.setdefault(run.table, []).append(run)
            self.by_problem.setdefault(run.problem, []).append(run)

    def lowest(self) -> RunSet:
        """The runs of `quick`: those at each table's lowest order, in its lowest dimensions."""
        kept = []
        for runs in self.by_table.values():
            order = min(_order_number(run.order) for run in runs)
            dimensions = sorted({run.instance.dimension or 0 for run in runs})[:_QUICK_DIMENSIONS]
            kept += [
                run
                for run in runs
                if run.instance.entry.in_quick
                and _order_number(run.order) == order
                and (run.instance.dimension or 0) in dimensions
            ]
        return RunSet(kept)


def expand(config: Config, layers: Layers, without_runs: Collection[str] = ()) -> RunSet:
    """All runs of the config, but for the problems `without_runs`, which get only brackets.

    Names whose files would collide are refused.
    """
    runs: dict[tuple[str, str], PlannedRun] = {}
    owners: dict[str, str] = {}
    for table, entry in config.problems.items():
        if entry is None:
            continue
        if table.lower() in _OWN_TABLES:
            cause = "is the name of one of the workflow's own tables"
            raise layers.error(("problems", table), cause, "Rename it")
        if entry.vary and config.problems.get(f"{table}_sweep"):
            cause = f"would share its table with the sweep of '{table}'"
            raise layers.error(("problems", f"{table}_sweep"), cause, "Rename it")
        for run in _runs_of(table, entry, config, layers):
            if (owner := owners.setdefault(run.problem.lower(), table)) != table:
                cause = f"would share its files with '{owner}'"
                raise layers.error(("problems", table), cause, "Rename one of them")
            if runs.setdefault((run.problem, run.name), run) is not run:
                cause = f"the run {run.name} of {run.problem} is listed twice"
                raise layers.error(run.keys, cause, "Remove one, or give one a 'label'")
    if not runs:
        raise layers.error(("problems",), "lists no problem")
    return RunSet([run for run in runs.values() if run.table not in without_runs])


def _runs_of(
    table: str, entry: ProblemEntry, config: Config, layers: Layers
) -> Iterator[PlannedRun]:
    for index, own in enumerate(entry.runs):
        keys: Keys = ("problems", table)
        if "runs" in entry.model_fields_set:
            keys += ("runs", index)
        if own.dimensions and entry.file:
            raise layers.error((*keys, "dimensions"), "has no meaning for a problem file")
        whole = overlaid(RunEntry, entry, own)
        choices = product(whole.solver, whole.basis, whole.order, whole.dimensions or [0])
        for solver, basis, order, dimension in choices:
            settings = overlaid(SolverSettings, config.solvers.get(solver), entry, own)
            instance = Instance(table, dimension or None, entry)
            yield PlannedRun(instance, solver, basis, order, whole.label, settings, keys)


def _order_number(order: int | str) -> int:
    """A key for sorting orders, by which `least` comes first."""
    return 0 if order == LEAST else int(order)
