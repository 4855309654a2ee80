"""Monte Carlo estimates of a probability, and the searches for a good decision.

Samples:      sobol, points, mixture, importance
Events:       logic, event
Estimates:    estimates, evaluation, and the statistical bounds of binomial, confidence and audited
Constraints:  constraints, region and projection, on top of the local solver in local
Searches:     probable with smooth, cheapest with quantiles, and their public forms in searches
"""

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
