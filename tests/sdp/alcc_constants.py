"""Choose the constants that the paper leaves open in ALCC, on problems that are not the paper's.

Each β and κ of a grid gets a fixed number of steps on every problem. Of those whose runs all end
within 0.01 of feasible, the rule takes the pair whose decisions have the highest mean probability,
to two decimals. A tie goes to the smaller error of P_d against `ipm`.

python tests/sdp/alcc_constants.py
"""

from itertools import product
from statistics import mean

import numpy as np

from chanceopt.model import parse_problem
from chanceopt.relaxation import build_relaxation
from chanceopt.sampling import probabilities, project
from chanceopt.sdp import Settings, solve

BETAS, KAPPAS = (1.2, 2, 3), (0.01, 0.1, 1, 10)
PENALTIES = (3e-2, 1e-3)  # ν₀, in the range that the paper uses above order 1
ACCURACY = 0.01
STEPS = 3000  # as in the config
PROBLEMS, ORDER = 4, 2
NAMES = ("x1", "x2", "x3", "x4", "q1", "q2", "q3", "q4")


def ellipsoid(rng, centres):
    """A random one in the decisions and the random variables together."""
    shape = np.eye(len(NAMES)) + rng.uniform(-0.3, 0.3, (len(NAMES), len(NAMES)))
    squares = []
    for row, centre in zip(shape, shape @ centres, strict=True):
        terms = " + ".join(f"({each:.2f})*{name}" for each, name in zip(row, NAMES, strict=True))
        squares.append(f"({terms} - ({centre:.2f}))^2")
    return f"{' + '.join(squares)} <= {rng.uniform(1.2, 2):.2f}"


def random_problem(seed):
    """Unions and intersections of two ellipsoids by turns, around a decision away from zero."""
    rng = np.random.default_rng(seed)
    centres = np.concatenate([rng.uniform(-0.8, 0.8, 4), np.zeros(4)])
    events = [ellipsoid(rng, centres) for _ in range(2)]
    return parse_problem(f"""
decision: {{x1: [-1, 1], x2: [-1, 1], x3: [-1, 1], x4: [-1, 1]}}
random: {{q1: "uniform(-1, 1)", q2: "beta(2, 3, -1, 1)", q3: "uniform(0, 1)", q4: "uniform(-1, 0)"}}
event: {{{("any", "all")[seed % 2]}: {events}}}
""")


def outcome(problem, relaxed, optimum, options):
    """The run's distance from feasible, the error of its value, and its decision's probability."""
    options = options | {"max_violation": ACCURACY}
    solution = solve(
        relaxed.sdp, "alcc", Settings(max_iterations=STEPS, threads=1, options=options)
    )
    point = solution.iterate.point
    decision = project(problem, problem.named_decision(relaxed.decision(point)))
    error = abs(relaxed.value(point) - optimum)
    return solution.judgement.primal_residual, error, probabilities(problem, [decision])[0]


def main():
    solved = []
    for problem in map(random_problem, range(PROBLEMS)):
        relaxed = build_relaxation(problem, ORDER)
        solved.append((problem, relaxed, relaxed.value(solve(relaxed.sdp, "ipm").iterate.point)))

    scores = {}
    for beta, kappa in product(BETAS, KAPPAS):
        options = [{"beta": beta, "kappa": kappa, "nu0": nu0} for nu0 in PENALTIES]
        runs = [outcome(*each, own) for each in solved for own in options]
        distances, errors, reached = zip(*runs, strict=True)
        print(
            f"β = {beta}, κ = {kappa}: at most {max(distances):.4f} from feasible, "
            f"mean error {mean(errors):.4f}, mean probability {mean(reached):.4f}",
            flush=True,
        )
        if max(distances) <= ACCURACY:
            scores[beta, kappa] = round(mean(reached), 2), -mean(errors)
    print("β and κ:", max(scores, key=scores.get))


if __name__ == "__main__":
    main()
