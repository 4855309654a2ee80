"""The search for a bracket on the optimum.

A fault here cannot make `verify` accept a wrong bound: see `proof`. Sampled bounds, and results
that are not verified, do rely on this package.

The run:          solving, with clock, interruption, history, diagnosis, compiling and reporting
Branch and bound: search, tree, gaps and settings
One box:          bounding, job, linear, tightening, branching, scales and deterministic
Its methods:      methods/, with cones, widening, members, fourier and moment_size
A probability:    measuring, refining and resolutions
Decisions:        incumbent, assessing, exact and backing_off
The directory:    directory, storage, encoding, checkpoint, verification, claims and reproving

The functions are imported when they are first used, since they load the compiled arithmetic.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from chanceopt.certify.result import ChanceReport, MethodName, Progress, Result, SolveStatus

if TYPE_CHECKING:
    from chanceopt.certify.applicable import applicable_methods
    from chanceopt.certify.solving import solve
    from chanceopt.certify.verification import Verification, verify

__all__ = [
    "ChanceReport",
    "MethodName",
    "Progress",
    "Result",
    "SolveStatus",
    "Verification",
    "applicable_methods",
    "solve",
    "verify",
]

_MODULES = {
    "applicable_methods": "applicable",
    "solve": "solving",
    "Verification": "verification",
    "verify": "verification",
}

if not TYPE_CHECKING:  # a type checker that saw __getattr__ would accept any name

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
