"""Problems, solvers and quantities as a reader of the paper calls them."""

from __future__ import annotations

import re
from collections.abc import Iterable

_SIMPLE_EXAMPLES = {"simple1": "First simple example", "simple2": "Second simple example"}
_SOLVERS = {
    "alcc": "ALCC",
    "gloptipoly": "GloptiPoly",
    "scs": "SCS",
    "cvxpy-clarabel": "Clarabel",
    "cvxpy-scs": "SCS through CVXPY",
}
_QUANTITIES = {
    "n_var": "the number of moments",
    "iterations": "the number of iterations",
    "cpu_s": "the time",
    "P_prime": "P′",
    "P_tilde": "P̃",
    "P_bar": "P̄",
    "P_star": "P*",
}


def split_dimension(problem: str) -> tuple[str, str]:
    """`example5_n20` as ("example5", "20"). Any other problem has an empty dimension."""
    generated = re.fullmatch(r"(example5)_n(\d+)", problem)
    return (generated[1], generated[2]) if generated else (problem, "")


def problem_name(problem: str) -> str:
    """`example1` is "Example 1". A user's problem keeps its name."""
    table, dimension = split_dimension(problem)
    name = _SIMPLE_EXAMPLES.get(table) or re.sub(r"^example([1-5])$", r"Example \1", table)
    return f"{name} with n = {dimension}" if dimension else name


def solver_name(solver: str) -> str:
    return _SOLVERS.get(solver, solver)


def quantity_name(quantity: str) -> str:
    return _QUANTITIES.get(quantity, quantity)


def place(problem: str, solver: str, order: str) -> str:
    """Name a run, as in "Example 1, ALCC, order 3". An empty solver or order is left out."""
    parts = (problem_name(problem), solver_name(solver), order and f"order {order}")
    return ", ".join(filter(None, parts))


def listing(items: Iterable[str]) -> str:
    """Join the items as in "a, b and c", without repeats."""
    *others, last = list(dict.fromkeys(items)) or [""]
    return f"{', '.join(others)} and {last}" if others else last
