"""The solvers by name. None is imported before it is asked for."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import import_module
from math import isfinite

from chanceopt.catalogue import CVXPY_PREFIX, SOLVERS
from chanceopt.errors import InputError
from chanceopt.sdp.cvxpy_adapter import check_cvxpy, cvxpy_solver
from chanceopt.sdp.solver import Solver


def check_solver(name: str, options: Mapping[str, float] | None = None) -> str:
    """Check that a solver is installed, solves SDPs and takes these options.

    Args:
        name: a registered solver, or cvxpy-NAME, in any letter case.
        options: the solver's own options.

    Returns:
        The name in lower case.

    Raises:
        InputError: if the check fails.
    """
    lowered = name.lower()
    if lowered.startswith(CVXPY_PREFIX):
        check_cvxpy(lowered.removeprefix(CVXPY_PREFIX).upper(), options or {})
    elif lowered in SOLVERS:
        for option, value in (options or {}).items():
            _check_option(lowered, option, value)
    else:
        from chanceopt.documents import suggestion

        fix = f"Choose {', '.join(SOLVERS)} or {CVXPY_PREFIX}NAME"
        if question := suggestion(name, SOLVERS):
            fix = f"{question} {fix}"
        raise InputError(f"unknown solver '{name}'", fix=fix)
    return lowered


def load_solver(name: str) -> Solver:
    """Import the solver whose name `check_solver` has returned."""
    if name.startswith(CVXPY_PREFIX):
        return cvxpy_solver(name.removeprefix(CVXPY_PREFIX).upper())
    return import_module(f"chanceopt.sdp.{SOLVERS[name].module}").SOLVER


def _check_option(name: str, option: str, value: float) -> None:
    known = load_solver(name).options
    if option not in known:
        fix = f"Its options are {', '.join(known)}" if known else "It has none"
        raise InputError(f"solver '{name}' has no option '{option}'", fix=fix)
    low, high = known[option]
    if not isinstance(value, int | float) or not low < value < high:
        allowed = f"between {low:g} and {high:g}" if isfinite(high) else f"above {low:g}"
        raise InputError(
            f"option '{option}' of solver '{name}' must be a number {allowed}, not {value!r}"
        )
