"""The paper's Example 5, a problem of any dimension."""

from chanceopt.model import Problem, parse_problem


def example5(dimension: int) -> Problem:
    """The chance that q, uniform on [-1, 1]ⁿ, lies within 0.9 of x.

    The paper names no law for q.
    """
    axes = range(1, dimension + 1)
    lines = [
        f"title: Example 5, a ball in dimension {dimension}",
        "decision:",
        *(f"  x{axis}: [-1, 1]" for axis in axes),
        "random:",
        *(f"  q{axis}: uniform(-1, 1)" for axis in axes),
        f"event: 0.81 - {' - '.join(f'(x{axis} - q{axis})^2' for axis in axes)} >= 0",
    ]
    return parse_problem("\n".join(lines), source=f"Example 5 with n = {dimension}")
