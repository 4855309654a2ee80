"""The solvers by name. None is imported before it is asked for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from importlib import import_module
from math import isfinite

from chanceopt.errors import InputError
from chanceopt.sdp.solver import Solver

CVXPY_PREFIX = "cvxpy-"


@dataclass(frozen=True)
class _Entry:
    """`options` gives each option the open interval in which it must lie."""

    module: str
    function: str
    options: Mapping[str, tuple[float, float]]


_POSITIVE, _ABOVE_ONE = (0.0, float("inf")), (1.0, float("inf"))
_ALCC_OPTIONS = {
    "nu0": _POSITIVE,
    "beta": _ABOVE_ONE,
    "c": _POSITIVE,
    "kappa": _POSITIVE,
    "alpha0": _POSITIVE,
    "max_violation": _POSITIVE,
}
_ENTRIES = {
    "alcc": _Entry("alcc", "solve_alcc", _ALCC_OPTIONS),
    "alcc-fast": _Entry("fast", "solve_alcc_fast", {}),
    "ipm": _Entry("ipm", "solve_ipm", {}),
    "scs": _Entry(
        "scs_adapter", "solve_scs", {"scale": _POSITIVE, "rho_x": _POSITIVE, "alpha": (0.0, 2.0)}
    ),
}


def check_solver(name: str, options: Mapping[str, float] | None = None) -> str:
    """The name in lower case, or an InputError unless the solver is there, solves SDPs and has
    these options.
    """
    lowered = name.lower()
    if lowered.startswith(CVXPY_PREFIX):
        from chanceopt.sdp.cvxpy_adapter import check_cvxpy

        check_cvxpy(lowered.removeprefix(CVXPY_PREFIX).upper(), options or {})
    elif lowered in _ENTRIES:
        for option, value in (options or {}).items():
            _check_option(lowered, option, value)
    else:
        guess = "".join(
            f"Did you mean '{close}'? " for close in get_close_matches(lowered, _ENTRIES, n=1)
        )
        raise InputError(
            f"unknown solver '{name}'",
            fix=f"{guess}Choose {', '.join(_ENTRIES)} or {CVXPY_PREFIX}NAME",
        )
    return lowered


def load_solver(name: str) -> Solver:
    """Import the solver of a checked name."""
    if name.startswith(CVXPY_PREFIX):
        from chanceopt.sdp.cvxpy_adapter import solve_cvxpy

        return partial(solve_cvxpy, name.removeprefix(CVXPY_PREFIX).upper())
    entry = _ENTRIES[name]
    return getattr(import_module(f"chanceopt.sdp.{entry.module}"), entry.function)


def _check_option(name: str, option: str, value: float) -> None:
    known = _ENTRIES[name].options
    if option not in known:
        fix = f"Its options are {', '.join(known)}" if known else "It has none"
        raise InputError(f"solver '{name}' has no option '{option}'", fix=fix)
    low, high = known[option]
    if not isinstance(value, int | float) or not low < value < high:
        allowed = f"between {low:g} and {high:g}" if isfinite(high) else f"above {low:g}"
        raise InputError(
            f"option '{option}' of solver '{name}' must be a number {allowed}, not {value!r}"
        )
