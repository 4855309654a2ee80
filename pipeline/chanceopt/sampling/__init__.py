"""Monte Carlo estimates of the event's probability, and the search for a good decision."""

from chanceopt.sampling.confidence import lower_confidence_bound
from chanceopt.sampling.estimates import Estimate, estimate, probabilities
from chanceopt.sampling.projection import project, violation
from chanceopt.sampling.searches import Optimum, grid_search, refine, search

__all__ = [
    "Estimate",
    "Optimum",
    "estimate",
    "grid_search",
    "lower_confidence_bound",
    "probabilities",
    "project",
    "refine",
    "search",
    "violation",
]
