"""Problems of any size, to show how the time of `solve` grows.

The terms of a sum or a product all differ, and follow no law that is closed under the operation.
Each threshold lies about two standard deviations out, so that the probabilities are alike.
"""

from __future__ import annotations

from textwrap import dedent

from chanceopt.experiments.benchmark.solve_config import Family
from chanceopt.model import Problem, parse_problem

_FAMILIES: dict[Family, str] = {
    "sum": """
        define:
          n: 2
          width[i] for i in 1..n: 1 + i/n
        random:
          q[i] for i in 1..n: uniform(-width[i], width[i])
        event: sum(q[i] for i in 1..n) >= 2*sqrt(sum(width[i]^2/3 for i in 1..n))
        """,
    "product": """
        define:
          n: 2
          width[i] for i in 1..n: (1 + i/n)/(4*n)
        random:
          q[i] for i in 1..n: uniform(1 - width[i], 1 + width[i])
        event: prod(q[i] for i in 1..n) >= exp(2*sqrt(sum(width[i]^2/3 for i in 1..n)))
        """,
    # Each variable meets both of its neighbours in a ring, so no part is independent of the rest.
    "tangle": """
        define:
          n: 2
          q[n+1]: q[1]
        random:
          q[i] for i in 1..n: uniform(-1, 1)
        event: sum(q[i] + sin(q[i]*q[i+1]) for i in 1..n) >= 1.3*sqrt(n)
        """,
    "normal_decisions": """
        define: {n: 2}
        decision:
          x[i] for i in 1..n: [0, 1]
        random:
          gain[i] for i in 1..n: normal(1 + i/n, 0.1 + 0.3*i/n)
        minimize: sum((1 + 0.8*i/n)*x[i] for i in 1..n)
        chance:
          - event: sum(gain[i]*x[i] for i in 1..n) >= n/2
            at_least: 0.95
        """,
    "lognormal_decisions": """
        define: {n: 2}
        decision:
          x[i] for i in 1..n: [0, 5]
        random:
          demand[i] for i in 1..n: lognormal(mean=1, sd=0.1 + 0.2*i/n)
        minimize: sum((1 + i/n)*x[i] for i in 1..n)
        chance:
          - event: demand[i] <= x[i] for i in 1..n
            at_least: 0.95
        """,
}


def member(family: Family, size: int) -> Problem:
    """The family's problem with so many random variables, and as many decisions if it has any."""
    return parse_problem(dedent(_FAMILIES[family]), family, {"n": size})
