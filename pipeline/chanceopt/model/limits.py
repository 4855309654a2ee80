"""How large a problem may be. The tables in docs/problem-file.md state the same limits."""

from typing import NamedTuple

from chanceopt.errors import InputError

MAX_VARIABLES = 50_000
MAX_STEPS = 5_000_000  # names, numbers and operations in a problem, with its loops written out
MAX_LOOPS = 8  # nested in one another
MAX_CHANCE = 10_000  # chance constraints
MAX_ROWS = 1_000_000  # of a CSV file
MAX_CSV_BYTES = 200_000_000
MAX_CORRELATED = 1_000  # variables in one covariance or correlation matrix
MAX_DIGITS = 4_000  # of a numerator or denominator
MAX_MAGNITUDE = 100  # ranges and parameters are zero or lie within 1e-100 to 1e100
LARGEST_LOG2 = 997  # a coefficient lies within 1e-300 to 1e300: a float with room for sums

# These apply only where polynomials are expanded.
MAX_EXPANDED_VARIABLES = 1_000
MAX_DEGREE = 100
MAX_TERMS = 50_000  # of one polynomial, also after its variables are centred
MAX_SETS = 1_000  # intersections in the event, written as a union
MAX_INEQUALITIES = 20_000  # over all those intersections
MAX_WORK = 4_000_000  # operations on terms, for a whole problem

# How the cost of an operation on a term grows. A short term in few variables costs 1.
_VARIABLES_PER_UNIT = 50  # a monomial holds an exponent for every variable
_BITS_PER_UNIT = 300  # sums take linear time
_QUADRATIC_BITS = 1000  # and products and common divisors take quadratic time


class Limit(NamedTuple):
    what: str  # is counted, in the words of a message
    most: int


def too_large(what: str, limit: int, fix: str | None = None) -> InputError:
    """The error that `what` exceeds its limit."""
    return InputError(f"{what} exceeds the limit of {limit:,}", fix=fix)


def outside_floating_point() -> InputError:
    cause = "a term is too large or too small for floating point: the limits are 1e-300 and 1e300"
    return InputError(cause, fix="Change the units")


class WorkBudget:
    """The work left for expanding one problem. Each step pays before it starts."""

    def __init__(self, variables: int) -> None:
        self._left = float(MAX_WORK)
        self._width = 1 + variables / _VARIABLES_PER_UNIT

    def spend(self, operations: float, bits: int = 0) -> None:
        """Pay for operations on numbers of this length. Raises `InputError` if nothing is left."""
        each = self._width + bits / _BITS_PER_UNIT + (bits / _QUADRATIC_BITS) ** 2
        self._left -= operations * each
        if self._left < 0:
            fix = "Lower the degree or the number of terms"
            raise too_large("the number of operations needed to expand the problem", MAX_WORK, fix)
