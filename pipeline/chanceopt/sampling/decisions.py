"""What the branch and bound takes from sampling, on statements and on vectors in the user's units.

Each function is deterministic, and its effort is fixed by counts.
"""

from chanceopt.sampling.binomial import clopper_pearson
from chanceopt.sampling.cheapest import Candidate, cheapest
from chanceopt.sampling.confidence import contradicts, sure_hits
from chanceopt.sampling.estimates import probability_at
from chanceopt.sampling.probable import most_probable
from chanceopt.sampling.projection import nearest_allowed

__all__ = [
    "Candidate",
    "cheapest",
    "clopper_pearson",
    "contradicts",
    "most_probable",
    "nearest_allowed",
    "probability_at",
    "sure_hits",
]
