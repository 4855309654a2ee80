"""From a problem to a semidefinite program, and from its moments back to decisions and probabilities."""

from chanceopt.relaxation.frame import BasisName
from chanceopt.relaxation.paper import Relaxation, build_relaxation, least_order

__all__ = ["BasisName", "Relaxation", "build_relaxation", "least_order"]
