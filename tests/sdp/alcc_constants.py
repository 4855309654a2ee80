"""Choose the constants that the paper leaves open in ALCC, on problems that are not the paper's.

The rule is to take the fewest steps in all. β and κ are chosen on a grid, and then c. A run that
ends further than 0.01 from feasible, or with a value more than 0.01 below that of `ipm`, counts as
twice the limit on its steps.

python tests/sdp/alcc_constants.py
"""

from functools import cache
from itertools import product

import numpy as np

from chanceopt.model import parse_problem
from chanceopt.relaxation import build_relaxation
from chanceopt.sdp import Settings, solve

BETAS, KAPPAS, EXPONENTS = (1.1, 1.2, 1.5), (0.01, 0.03, 0.1), (0.25, 0.05, 1.1)
PENALTIES = (1, 3e-2, 1e-3)  # ν₀, over the range that the paper uses
TOLERANCES = (1e-2, 1e-3)  # the paper's two
ACCURACY = 0.01
STEP_LIMIT = 2000
ORDERS = (1, 1, 2, 2, 2, 2)  # one for each problem
NAMES = ("x1", "x2", "x3", "q1", "q2", "q3")


def ellipsoid(rng):
    """A random one in the decisions and the random variables together."""
    shape = np.eye(6) + rng.uniform(-0.3, 0.3, (6, 6))
    squares = []
    for row, centre in zip(shape, rng.uniform(-0.4, 0.4, 6), strict=True):
        terms = " + ".join(
            f"({weight:.2f})*{name}" for weight, name in zip(row, NAMES, strict=True)
        )
        squares.append(f"({terms} - ({centre:.2f}))^2")
    return f"{' + '.join(squares)} <= {rng.uniform(0.8, 1.6):.2f}"


def relaxation(seed):
    """Unions and intersections of two ellipsoids by turns."""
    rng = np.random.default_rng(seed)
    text = f"""
decision: {{x1: [-1, 1], x2: [-1, 1], x3: [-1, 1]}}
random: {{q1: "uniform(-1, 1)", q2: "beta(2, 3, -1, 1)", q3: "uniform(0, 1)"}}
event: {{{("any", "all")[seed % 2]}: ["{ellipsoid(rng)}", "{ellipsoid(rng)}"]}}
"""
    return build_relaxation(parse_problem(text), ORDERS[seed])


def steps(relaxed, optimum, tolerance, options):
    options = options | {"max_violation": ACCURACY}
    settings = Settings(tolerance, max_iterations=STEP_LIMIT, threads=1, options=options)
    solution = solve(relaxed.sdp, "alcc", settings)
    violation = solution.history[-1].primal_residual  # the distance from the cone
    early = relaxed.value(solution.iterate.point) < optimum - ACCURACY
    return 2 * STEP_LIMIT if early or violation > ACCURACY else solution.iterations


def main():
    runs = []
    for seed in range(len(ORDERS)):
        relaxed = relaxation(seed)
        optimum = relaxed.value(solve(relaxed.sdp, "ipm").iterate.point)
        runs += [(relaxed, optimum, TOLERANCES[seed // 2 % 2], nu0) for nu0 in PENALTIES]

    @cache
    def total(constants):
        options = dict(zip(("beta", "kappa", "c"), constants, strict=True))
        counts = [steps(*run, options | {"nu0": nu0}) for *run, nu0 in runs]
        print(f"{options}: {sum(counts)} steps: {counts}", flush=True)
        return sum(counts)

    beta, kappa, _ = min(product(BETAS, KAPPAS, EXPONENTS[:1]), key=total)
    print("β, κ and c:", min(product([beta], [kappa], EXPONENTS), key=total))


if __name__ == "__main__":
    main()
