"""Random small problems on which every bound is compared with a probability found another way.

The reference integrates the last random variable exactly, between the roots of the polynomials, and the others
by a midpoint rule. Run `python tests/certify/soundness.py --count 500` for the long version of the test.
"""

import argparse
import itertools
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy import stats

from chanceopt.certify import MethodName, solve, verify
from chanceopt.certify.method import Box
from chanceopt.certify.parts import Part
from chanceopt.certify.search.workshop import Workshop
from chanceopt.model import parse_problem

LAWS = {
    "uniform(-1, 1)": stats.uniform(-1, 2),
    "uniform(0.2, 0.9)": stats.uniform(0.2, 0.7),
    "beta(2, 5, -1, 1)": stats.beta(2, 5, -1, 2),
    "beta(0.5, 0.7)": stats.beta(0.5, 0.7),
    "normal(0.1, 0.5)": stats.norm(0.1, 0.5),
    "truncnormal(0, 0.6, -1, 0.5)": stats.truncnorm(-1 / 0.6, 0.5 / 0.6, 0, 0.6),
    "exponential(2)": stats.expon(scale=0.5),
    "gamma(6, 0.1)": stats.gamma(6, scale=0.1),
    "triangular(-1, 0.5, 1)": stats.triang(0.75, -1, 2),
    "lognormal(-1, 0.6)": stats.lognorm(0.6, scale=np.exp(-1)),
    "weibull(2, 0.7)": stats.weibull_min(2, scale=0.7),
}
# Each with a map from any point of [-1, 1]² to a decision that satisfies it.
CONSTRAINTS = {
    "x0 + 2*x1 == 0.5": lambda x: np.array([x[0], (0.5 - x[0]) / 2]),
    "x0^2 + x1^2 == 0.64": lambda x: 0.8 * x / np.linalg.norm(x),
    "x0 + x1 <= -0.2": lambda x: np.minimum(x, [0.8, -0.2 - min(x[0], 0.8)]),
    "x0^2 + x1^2 >= 0.25": lambda x: x * max(1, 0.5 / np.linalg.norm(x)),
}
NODES = {1: 1, 2: 3000, 3: 110}  # on each axis of the midpoint rule
ERROR = {1: 1e-7, 2: 1e-3, 3: 8e-3}  # of the reference


@dataclass
class Case:
    """An inequality is a list of terms (coefficient, exponents) whose sum is at least 0."""

    decisions: int
    laws: list[str]
    constraint: str | None
    event: tuple  # ("all" | "any", parts), ("not", part) or ("holds", terms)

    @property
    def text(self):
        lines = ["decision: {" + ", ".join(f"x{i}: [-1, 1]" for i in range(self.decisions)) + "}"] * (
            self.decisions > 0
        )
        lines += [
            "random:",
            *(f"  q{i}: {law}" for i, law in enumerate(self.laws)),
            f"event: {self._spell(self.event)}",
        ]
        return "\n".join(lines + [f"subject_to: {self.constraint}"] * bool(self.constraint))

    def _spell(self, node):
        kind, content = node
        if kind == "not":
            return f"{{not: {self._spell(content)}}}"
        if kind != "holds":
            return f"{{{kind}: [{', '.join(map(self._spell, content))}]}}"
        names = [f"x{i}" for i in range(self.decisions)] + [f"q{i}" for i in range(len(self.laws))]
        products = ("*".join([f"({c})", *(f"{n}^{k}" for n, k in zip(names, e, strict=True) if k)]) for c, e in content)
        return " + ".join(products) + " >= 0"

    def feasible(self, point):
        return CONSTRAINTS[self.constraint](point) if self.constraint else point

    def probability(self, decision):
        levels = (np.arange(NODES[len(self.laws)]) + 0.5) / NODES[len(self.laws)]
        others = [each.ravel() for each in np.meshgrid(*(LAWS[law].ppf(levels) for law in self.laws[:-1]))]
        rows = len(others[0]) if others else 1

        def quadratic(terms):
            coefficients = np.zeros((3, rows, 1))
            for c, exponents in terms:
                factors = (value**k for value, k in zip([*decision, *others], exponents, strict=False))
                coefficients[exponents[-1], :, 0] += c * np.prod(np.broadcast_arrays(1.0, *factors), axis=0)
            return coefficients

        roots = [np.full((rows, 1), end) for end in (-1e6, 1e6)]
        with np.errstate(all="ignore"):
            for c, b, a in map(quadratic, _inequalities(self.event)):
                half = -(b + np.where(b < 0, -1, 1) * np.sqrt(b * b - 4 * a * c)) / 2
                roots += [half / a, c / half]
        cuts = np.sort(np.clip(np.nan_to_num(np.hstack(roots), nan=1e6), -1e6, 1e6), axis=1)
        middles = 0.43 * cuts[:, 1:] + 0.57 * cuts[:, :-1]

        def holds(node):
            kind, content = node
            if kind == "holds":
                c, b, a = quadratic(content)
                return c + middles * (b + middles * a) >= 0
            return ~holds(content) if kind == "not" else getattr(np, kind)([holds(each) for each in content], axis=0)

        return float((holds(self.event) * np.diff(LAWS[self.laws[-1]].cdf(cuts), axis=1)).sum(axis=1).mean())


def _inequalities(node):
    kind, content = node
    if kind == "holds":
        return [content]
    return _inequalities(content) if kind == "not" else [each for part in content for each in _inequalities(part)]


def random_case(seed):
    rng = np.random.default_rng(seed)
    decisions, random = rng.choice([0, 1, 1, 2, 2, 2]), rng.choice([1, 1, 2, 2, 2, 3])
    laws = [str(law) for law in rng.choice(list(LAWS), random)]
    separable, constant = rng.random() < 0.6, (0,) * (decisions + random)
    monomials = [
        exponents
        for exponents in itertools.product(*[range(5)] * decisions, *[range(4)] * (random - 1), range(3))
        if 0 < sum(exponents) <= 3 + (not any(exponents[decisions:]))
        and (not separable or np.count_nonzero(exponents[decisions:]) < 2)
    ]

    def terms(pool):
        chosen = rng.choice(len(pool), min(len(pool), rng.integers(2, 7)), replace=False)
        return [(round(float(rng.normal()), 2) or 0.5, pool[index]) for index in chosen]

    def leaf():
        own, kind = terms(monomials), rng.random()
        if kind < 0.1 and decisions:
            own = terms([each for each in monomials if not any(each[decisions:])])
        elif kind < 0.6:  # a band, so that the best decision is seldom a corner; its width may vary
            low = round(float(rng.uniform(0.05, 0.6)), 2)
            varying = [(0.2, (1, *constant[1:]))] * bool(decisions and kind < 0.2)
            sides = [[*own, (low, constant)], [*((-c, e) for c, e in own), (0.3, constant), *varying]]
            return "all", [("holds", side) for side in sides]
        return "holds", [*own, (round(float(rng.normal(-0.1, 0.3)), 2) or 0.1, constant)]

    def formula(depth):
        kind = rng.choice(["leaf", "all", "any", "not"], p=[0.3, 0.3, 0.3, 0.1]) if depth else "leaf"
        if kind == "leaf":
            return leaf()
        return ("not", formula(depth - 1)) if kind == "not" else (str(kind), [formula(depth - 1), formula(0)])

    constraint = str(rng.choice(list(CONSTRAINTS))) if decisions == 2 and rng.random() < 0.5 else None
    return Case(int(decisions), laws, constraint, formula(rng.integers(1, 3)))


def check_boxes(seed, names=(MethodName.CELLS, MethodName.CONVOLUTION), levels=(0, 3, 6), seconds=60.0):
    """Each method on boxes of several sizes about a feasible decision, and on the opposite event there."""
    case, rng = random_case(seed), np.random.default_rng([seed, 1])
    workshop, error, checked = Workshop(parse_problem(case.text)), ERROR[len(case.laws)], 0
    point = case.feasible(rng.uniform(-1, 1, case.decisions))
    truth, kept = case.probability(point), list(workshop.reduced.decisions)
    for name, level in itertools.product(names, levels):
        method, _ = workshop.parts[Part(name)]
        if method is None:
            assert workshop.reduced.problem.event or truth <= error, f"seed {seed}: wrongly reduced to nothing"
            continue
        if method.cost(level) is None:
            continue
        # The decision is near a corner, where a bound that is linear in the decisions is easiest to get wrong.
        reach = rng.choice([-1, 1], case.decisions) * 10 ** rng.uniform(-3, 0.3) * rng.uniform(0.3, 1, case.decisions)
        low, high = np.clip(np.sort([point - 1e-9 * np.sign(reach), point + reach], axis=0), -1, 1)
        box = Box(low, high).over(kept)
        outcome = method.run(level, box, truth, time.monotonic() + seconds)
        if outcome is not None:
            assert outcome.bound >= truth - error, f"seed {seed}: {name} {level} gives {outcome.bound} < {truth}"
            assert abs(method.recheck(box, outcome.evidence) - outcome.bound) <= 1e-9, f"seed {seed}: {name} recheck"
            checked += 1
        floor = workshop.floor(name, level, _named(point), truth, time.monotonic() + seconds)
        assert floor is None or floor <= truth + error, f"seed {seed}: {name} {level} gives a floor {floor} > {truth}"
    return checked


def check_solve(seed, seconds):
    """The whole search, with one method or all, cut off wherever the limit finds it."""
    case, rng = random_case(seed), np.random.default_rng([seed, 2])
    method, error = [MethodName.CELLS, MethodName.CONVOLUTION, None][seed % 3], ERROR[len(case.laws)]
    with tempfile.TemporaryDirectory() as out, warnings.catch_warnings():
        warnings.simplefilter("error")
        result = solve(parse_problem(case.text), time_limit=seconds, method=method, out=out, seed=seed, threads=1)
        checked = verify(out)
    assert checked.valid and checked.upper_bound == result.upper_bound, f"seed {seed}: {checked.reason}"
    point = np.array(list(result.decision.values()))
    assert np.allclose(case.feasible(point), point, atol=1e-8), f"seed {seed}: the decision is not feasible"
    reached = case.probability(point)
    rivals = [case.feasible(rng.uniform(-1, 1, case.decisions)) for _ in range(4 * case.decisions)]
    best = max([reached, *map(case.probability, rivals)])
    assert result.upper_bound >= best - error, f"seed {seed}: {result.upper_bound} < {best}"
    assert (result.proved_lower_bound or 0) <= reached + error, f"seed {seed}: the proved lower bound is too high"
    # The sampled bound may fail once in a thousand, but then only by a little.
    assert result.lower_bound <= reached + error + 0.5 * max(result.probability - result.lower_bound, 0), f"seed {seed}"
    return result


def _named(point):
    return {f"x{index}": float(value) for index, value in enumerate(point)}


def _check(seed):
    try:
        bounds = check_boxes(seed)
        bounds += check_boxes(seed, [MethodName.MOMENTS], levels=[seed % 2], seconds=[0.01, 0.3][seed % 4 // 2])
        return bounds, check_solve(seed, 0.6).status == "optimal", None
    except Exception as error:
        return 0, False, f"seed {seed}: {error!r}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.processes) as pool:
        bounds, closed, faults = zip(
            *pool.map(_check, range(options.first, options.first + options.count)), strict=True
        )
    failures = list(filter(None, faults))
    print(*failures, sep="\n", end="\n" * bool(failures))
    print(f"{options.count} problems, {sum(bounds)} bounds on boxes, {sum(closed)} searches closed, ", end="")
    print(f"{len(failures)} failures")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main())
