"""The soundness run: bounds on made-up problems, against probabilities found another way.

`make soundness` runs it in full. To see one problem and its fault, run
`PYTHONPATH=tests python -m certify.soundness --first SEED --count 1 --solve-every 1`.
"""

import argparse
import math
import sys
import tempfile
import traceback
from collections import Counter
from fractions import Fraction
from pathlib import Path

from certify.boxes import (
    WrongBound,
    check_bounds,
    check_cuts,
    check_levels,
    check_products,
    check_ranges,
    require,
)
from certify.cases import Case, RangeCase
from chanceopt.certify import SolveStatus, solve, storage, verify
from chanceopt.proof.task import Task

FULL_COUNT = 300
SOLVE_SECONDS = 1.0
RIVAL_DISTANCES = (1, 1, 1, 1, 1, 1, 0.3, 0.1, 0.1, 0.03, 0.01, 0.01, 1e-3, 1e-3)
# A decision that is known only within a small box, or only as floats, is judged this loosely.
INEXACT = Fraction(1, 10**6)

# The least number of checks of each kind for every hundred problems, so that none falls silent.
EXPECTED = {
    "flat lower": 1500,
    "flat upper": 1500,
    "sloped lower": 1500,
    "sloped upper": 1500,
    "boxes bounded to 10%": 40,
    "Integrated": 200,
    "Enclosed": 50,
    "NormalPoint": 2,
    "SymmetricPoint": 2,
    "Linearised": 20,
    "LogConcave": 2,
    "Duals": 2,
    "Impossible": 2,
    "combined cuts": 200,
    "centred ranges": 50,
    "centred ranges bounded to 10%": 4,
    "ranges centred twice": 4,
    "levels": 30,
    "products": 600,
}


def check_boxes(case, tally):
    task = Task(case.problem.statement)
    check_bounds(case, task, tally)
    check_cuts(case, task, tally)
    check_levels(case, task, tally)
    check_products(case, tally)


def check_solve(case, tally, seconds=SOLVE_SECONDS):
    """A search that is cut off wherever the limit finds it. Its bracket must hold all the same."""
    with tempfile.TemporaryDirectory() as out:
        result = solve(case.problem, time_limit=seconds, out=out, seed=case.seed, threads=1)
        verdict = verify(out)
        certificate = storage.read(Path(out) / "certificate.h5").certificate
    assert verdict.valid, verdict.reason
    tally[f"searches: {result.status}"] += 1
    is_minimised = case.cost and case.sign > 0
    least = result.lower_bound if is_minimised else -result.upper_bound
    assert least <= certificate.least or result.status is SolveStatus.INFEASIBLE
    reached = case.anchor
    if result.decision is not None:
        reached = _check_decision(case, result, certificate, tally)
    rivals = [case.anchor, *(case.point(reached, distance) for distance in RIVAL_DISTANCES)]
    for x in filter(case.is_feasible, dict.fromkeys(rivals)):
        error = abs(case.theta(x)) / 10**40 if case.cost else case.error
        require(tally, "bound of a search", certificate.least, case.theta(x), error)


def _check_decision(case, result, certificate, tally):
    witness = certificate.witness
    values = witness.point.values if witness else map(Fraction, map(repr, result.decision.values()))
    x = case.plain(values)
    slack = 0 if witness and not witness.point.free else INEXACT
    require(
        tally, "constraint of a decision", max([case.excess(x), *(abs(v) - 1 for v in x)]), 0, slack
    )
    for value, is_whole in zip(result.decision.values(), case.draft.whole, strict=True):
        assert isinstance(value, int) == is_whole
    for index, (report, level) in enumerate(zip(result.chance, case.levels, strict=True)):
        if report.proved:
            error = case.error + slack * min(level, 1 - level)
            require(tally, "chance of a decision", level, case.probability(index, x), error)
    theta = case.theta(x)
    error = abs(theta) * (slack + Fraction(1, 10**40)) + (0 if case.cost else case.error)
    if certificate.achieved < math.inf:
        require(tally, "value of a decision", theta, certificate.achieved, error)
    if not case.cost:  # a sampled bound may fail once in a thousand, but then only by a little
        error += Fraction(result.probability - result.lower_bound) / 2 + Fraction(1, 10**15)
        require(tally, "value of a decision", result.lower_bound, -theta, error)
    return x


def run(seeds, solve_every, stop_at_first=False):
    """The tally, and a line for each problem that failed."""
    tally, faults = Counter(), []
    for seed in seeds:
        case = None
        try:
            case = Case(seed)
            check_boxes(case, tally)
            if solve_every and seed % solve_every == 0:
                check_solve(case, tally)
            case = RangeCase(seed)
            check_ranges(case, Task(case.problem.statement), tally)
        except Exception as error:
            kind = "wrong bound" if isinstance(error, WrongBound) else "failure"
            faults.append(f"seed {seed}: {kind}: {error!r}")
            print(faults[-1], flush=True)
            if len(seeds) == 1:
                print(case and case.arguments, traceback.format_exc(), sep="\n")
            if stop_at_first:
                break
    return tally, faults


def shortfalls(tally, problems):
    """The kinds of which too few were checked."""
    return [kind for kind, count in EXPECTED.items() if tally[kind] < count * problems // 100]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=FULL_COUNT)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--solve-every", type=int, default=7, help="0 for no searches")
    parser.add_argument("--stop-at-first", action="store_true")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    tally, faults = run(seeds, options.solve_every, options.stop_at_first)
    for kind, count in sorted(tally.items()):
        print(f"{count:9,}  {kind}")
    missing = shortfalls(tally, options.count) if options.count >= 100 and not faults else []
    if missing:
        print(f"too few checks of: {', '.join(missing)}")
    print(f"{options.count} problems, {len(faults)} faults")
    return bool(faults or missing)


if __name__ == "__main__":
    sys.exit(main())
