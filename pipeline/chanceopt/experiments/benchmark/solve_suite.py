"""Time `solve` on one thread, beside sampling tools and on problems of growing size."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping
from statistics import NormalDist, geometric_mean
from typing import Any, get_args

from chanceopt.certify import Result, SolveStatus, solve
from chanceopt.errors import ChanceoptError
from chanceopt.experiments.benchmark import families, openturns_peer
from chanceopt.experiments.benchmark.sample_average import sample_average
from chanceopt.experiments.benchmark.solve_config import Family, SolveBenchmark
from chanceopt.experiments.brackets import FAILED, decision_text
from chanceopt.interval.compiled import seconds_compiling
from chanceopt.model import Problem
from chanceopt.sampling.evaluation import evaluate

Row = dict[str, Any]

_BRACKET = ("status", "seconds", "lower_bound", "upper_bound", "relative_width")
_ESTIMATE = ("estimate", "error", "deviation", "measured_s", "speedup", "message")
_DECISION = ("objective", "check", "worst_risk_ratio", "decision", "message")
COLUMNS = {
    "probability": ("problem", "method", *_BRACKET, *_ESTIMATE),
    "cost": ("problem", "method", *_BRACKET, *_DECISION),
    "growth": ("family", "size", *_BRACKET, "boxes", "message"),
}

_INTERVAL_WIDTH = 2 * NormalDist().inv_cdf(0.9995)  # of a 99.9% interval, in standard deviations
_LARGEST_ERROR = 0.1  # an estimate that is further off, relatively, does not count
_WARM_UP_SIZE, _WARM_UP_GAP, _WARM_UP_SECONDS = 3, 0.02, 2.0  # enough to reach every method
_COUNTS = "counts"  # the status of a peer's estimate that is good enough to be compared


class SolveBench:
    """Runs the benchmark. `probabilities`, `costs` and `growth` each yield a table's rows."""

    def __init__(
        self, suite: SolveBenchmark, problems: Mapping[str, Problem], seed: int, has_openturns: bool
    ) -> None:
        self._suite, self._problems, self._seed = suite, problems, seed
        self._has_openturns = has_openturns

    def warm_up(self) -> None:
        """Import the libraries and load the compiled code, on problems that are not timed."""
        for family in get_args(Family):
            self._search(families.member(family, _WARM_UP_SIZE), _WARM_UP_GAP, _WARM_UP_SECONDS)

    def probabilities(self) -> Iterator[Row]:
        """For each reliability case, our row and one for each of OpenTURNS's methods.

        `speedup` is the peer's time over ours. In our own row it is against the best peer.
        """
        speedups: list[float] = []
        for name in self._suite.probabilities:
            ours, result = self._case(name)
            peers = list(self._peers(name, result))
            for peer in peers:
                if peer["status"] == _COUNTS and ours["status"] == SolveStatus.OPTIMAL:
                    peer["speedup"] = peer["seconds"] / ours["seconds"]
            if ratios := [peer["speedup"] for peer in peers if "speedup" in peer]:
                ours["speedup"] = min(ratios)
                speedups.append(min(ratios))
            yield from ({"problem": name, **row} for row in (ours, *peers))
        if speedups:
            counted = f"over {len(speedups)} of {len(self._suite.probabilities)} problems"
            mean = {"speedup": geometric_mean(speedups), "message": counted}
            yield {"problem": "geometric mean", "method": "solve", **mean}

    def costs(self) -> Iterator[Row]:
        """For each design case, our row and that of the sample-average model."""
        for name in self._suite.costs:
            ours, result = self._case(name)
            if result and result.decision is not None:
                ours |= self._checked(self._problems[name], result.decision)
                if all(each.proved for each in result.chance):
                    is_refuted = ours["check"] == "missed"
                    ours["check"] = "missed, though proved" if is_refuted else "proved"
            yield {"problem": name, **ours}
            if name in self._problems:
                yield {"problem": name, "method": "sample average", **self._sample_average(name)}

    def growth(self) -> Iterator[Row]:
        """A row for each family and size. After one misses its gap, larger ones are not tried."""
        for family, sizes in self._suite.growth.items():
            row: Row = {"status": SolveStatus.OPTIMAL}
            for size in sorted(sizes):
                if row["status"] == SolveStatus.OPTIMAL:
                    row = self._timed(families.member(family, size))[0]
                else:
                    row = {"status": "not tried"}
                yield {"family": family, "size": size, **row}

    def _case(self, name: str) -> tuple[Row, Result | None]:
        if name not in self._problems:
            return {"method": "solve", "status": "absent", "message": "there is no such case"}, None
        row, result = self._timed(self._problems[name])
        return {"method": "solve", **row}, result

    def _timed(self, problem: Problem) -> tuple[Row, Result | None]:
        has_cost = problem.statement.cost is not None
        gap = self._suite.relative_cost_gap if has_cost else self._suite.relative_gap
        began = time.perf_counter() - seconds_compiling()
        result = self._search(problem, gap, self._suite.time_limit)
        seconds = time.perf_counter() - seconds_compiling() - began
        if isinstance(result, str):
            return {"status": FAILED, "message": result}, None
        names = ("status", "lower_bound", "upper_bound", "boxes", "message")
        size = min(abs(result.lower_bound), abs(result.upper_bound))
        width = result.gap / size if 0 < size < math.inf else None
        row = {name: getattr(result, name) for name in names}
        return row | {"seconds": seconds, "relative_width": width}, result

    def _search(self, problem: Problem, gap: float, seconds: float) -> Result | str:
        try:
            return solve(problem, relative_gap=gap, time_limit=seconds, seed=self._seed, threads=1)
        except ChanceoptError as error:
            return str(error)

    def _peers(self, name: str, result: Result | None) -> Iterator[Row]:
        model = openturns_peer.MODELS.get(name)
        if not (self._has_openturns and model and result):
            why = "it has no model of this problem, or no bracket to be judged by"
            why = why if self._has_openturns else "OpenTURNS is not installed"
            for method in openturns_peer.METHODS:
                yield {"method": method, "status": "absent", "message": why}
            return
        bracket = result.lower_bound, result.upper_bound
        for run in openturns_peer.runs(model, self._suite.sampling_seconds, self._seed):
            yield judged(run, bracket, self._suite.relative_gap)

    def _sample_average(self, name: str) -> Row:
        problem, began = self._problems[name], time.perf_counter()
        try:
            decision, converged = sample_average(
                problem.statement, self._suite.scenarios, self._seed
            )
        except ValueError as error:
            return {"status": FAILED, "message": str(error)}
        row = {
            "status": "converged" if converged else "stopped",
            "seconds": time.perf_counter() - began,
        }
        return row | self._checked(problem, decision)

    def _checked(self, problem: Problem, decision: Mapping[str, float]) -> Row:
        """Check a decision on fresh samples.

        A constraint's risk ratio is its probability of failing, over the one that it allows.
        """
        found = evaluate(problem, decision, seed=self._seed + 1)
        ratios = []
        for chance, own in zip(problem.statement.chance, found.chance or (), strict=True):
            risk = own.probability if chance.at_most else 1 - own.probability
            allowed = own.required if chance.at_most else 1 - own.required
            ratios += [risk / allowed] if allowed else []
        check = {True: "met", False: "missed", None: "undecided"}[found.feasible]
        row = {"objective": found.objective, "decision": decision_text(decision), "check": check}
        return row | {"worst_risk_ratio": max(ratios, default=None)}


def judged(run: openturns_peer.PeerRun, bracket: tuple[float, float], relative_width: float) -> Row:
    """A peer's row, with the `seconds` it would need for a 99.9% interval of `relative_width`.

    They are extrapolated from its short run, on the assumption that variance falls as 1/time.
    `error` and `deviation` are relative. The error is the distance from the proved bracket, so a
    wide bracket favours the peer.
    """
    row: Row = {"method": run.method, "measured_s": run.fixed_s + run.sampling_s}
    if run.estimate is None:
        return {"method": run.method, "status": FAILED, "message": run.failure}
    lower, upper = bracket
    nearest = min(max(run.estimate, lower), upper)
    error = run.estimate / nearest - 1 if nearest else 0.0
    row |= {"estimate": run.estimate, "error": error}
    if run.deviation is None:
        return row | {"status": "no interval"}
    if run.method == "crude":
        # It is unbiased and its variance is known, even where a short run sees no failure.
        deviation = math.sqrt((1 - upper) / (upper * run.samples))
    elif abs(error) > _LARGEST_ERROR or not run.estimate:
        return row | {"status": "off", "deviation": run.estimate and run.deviation / run.estimate}
    else:
        deviation = run.deviation / run.estimate
    seconds = run.fixed_s + run.sampling_s * (_INTERVAL_WIDTH * deviation / relative_width) ** 2
    return row | {"status": _COUNTS, "deviation": deviation, "seconds": seconds}
