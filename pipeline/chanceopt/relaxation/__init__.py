"""From a problem to a semidefinite program, and from its moments back to decisions."""

from chanceopt.catalogue import BasisName
from chanceopt.relaxation.decisions import Candidate
from chanceopt.relaxation.evaluation import Evaluation, evaluate
from chanceopt.relaxation.held import HeldValue, held_value
from chanceopt.relaxation.paper import Relaxation, build_relaxation, least_order
from chanceopt.relaxation.sizing import check_fits, relaxation_size
from chanceopt.relaxation.solving import RelaxResult, relax
from chanceopt.relaxation.volume import Volume, majorant, volume_bound, weighted_volume

__all__ = [
    "BasisName",
    "Candidate",
    "Evaluation",
    "HeldValue",
    "RelaxResult",
    "Relaxation",
    "Volume",
    "build_relaxation",
    "check_fits",
    "evaluate",
    "held_value",
    "least_order",
    "majorant",
    "relax",
    "relaxation_size",
    "volume_bound",
    "weighted_volume",
]
