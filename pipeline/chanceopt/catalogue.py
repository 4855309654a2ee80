"""The names of the SDP solvers and of the polynomial bases. Each is registered here alone.

The command line and the workflow's config read these names, so this file imports nothing
numerical. The code behind a name is imported when it is first used.
"""

from __future__ import annotations

from enum import StrEnum
from importlib import import_module
from typing import Any, NamedTuple

from chanceopt.errors import InputError


class SolverEntry(NamedTuple):
    """Where a solver is defined, so that it need not be imported to be listed."""

    module: str  # in `chanceopt.sdp`. It defines SOLVER
    is_ours: bool  # the benchmark compares our solvers with the others


SOLVERS = {
    "alcc": SolverEntry("alcc", is_ours=True),
    "alcc-fast": SolverEntry("fast", is_ours=True),
    "ipm": SolverEntry("ipm", is_ours=True),
    "scs": SolverEntry("scs_adapter", is_ours=False),
}

# Any solver that CVXPY has installed is named by this prefix and its name there.
CVXPY_PREFIX = "cvxpy-"


class BasisName(StrEnum):
    """A basis for the moments. Its value is the name of its module in `chanceopt.algebra.bases`."""

    MONOMIAL = "monomial"
    CHEBYSHEV = "chebyshev"
    ORTHONORMAL = "orthonormal"

    @classmethod
    def named(cls, name: str) -> BasisName:
        """The basis of this name, in any letter case. Raises `InputError` if there is none."""
        try:
            return cls(name.lower())
        except ValueError:
            cause, fix = f"there is no basis '{name}'", f"Use {', '.join(cls)}"
            raise InputError(cause, place="basis", fix=fix) from None

    def family(self, orthonormal: Any) -> Any:
        """This basis's `Family` for a variable whose law has the `orthonormal` family."""
        return import_module(f"chanceopt.algebra.bases.{self}").family(orthonormal)
