"""Chance optimisation and chance-constrained design, with a proved bracket on the optimum.

Each name is imported when it is first used, so that importing the package is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from chanceopt.api import describe, evaluate, relax, solve, sweep, to_cvxpy, verify
    from chanceopt.certify import Result, Verification
    from chanceopt.errors import ChanceoptError, InputError
    from chanceopt.experiments.sweeping import Sweep
    from chanceopt.model import Problem, load, make_problem
    from chanceopt.relaxation import Evaluation, RelaxResult

__version__ = "0.1.0"

__all__ = [
    "ChanceoptError",
    "Evaluation",
    "InputError",
    "Problem",
    "RelaxResult",
    "Result",
    "Sweep",
    "Verification",
    "describe",
    "evaluate",
    "load",
    "make_problem",
    "relax",
    "solve",
    "sweep",
    "to_cvxpy",
    "verify",
]

_EXPORTS = {
    "api": ("describe", "evaluate", "relax", "solve", "sweep", "to_cvxpy", "verify"),
    "certify": ("Result", "Verification"),
    "errors": ("ChanceoptError", "InputError"),
    "experiments.sweeping": ("Sweep",),
    "model": ("Problem", "load", "make_problem"),
    "relaxation": ("RelaxResult",),
    "sampling.evaluation": ("Evaluation",),
}

if not TYPE_CHECKING:  # a type checker that saw __getattr__ would accept any name

    def __getattr__(name: str) -> object:
        for module, names in _EXPORTS.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
