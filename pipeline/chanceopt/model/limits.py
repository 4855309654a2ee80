"""How large a problem may be. The table in docs/problem-file.md states the same limits."""

from chanceopt.errors import InputError

MAX_VARIABLES = 1_000
MAX_TOKENS = 200_000  # names, numbers and signs in one expression
MAX_BRACKETS = 64  # nested in one expression
MAX_DEGREE = 100
MAX_TERMS = 50_000  # of one polynomial, also after its variables are centred
MAX_SETS = 1_000  # intersections in the event, written as a union
MAX_INEQUALITIES = 20_000  # over all those intersections
MAX_DIGITS = 4_000  # of a numerator or denominator
MAX_MAGNITUDE = 100  # coefficients, ranges and parameters are zero or lie within 1e-100 to 1e100
MAX_WORK = 4_000_000  # operations on terms, for a whole problem


def too_large(what: str, limit: int, fix: str | None = None) -> InputError:
    return InputError(f"{what} exceeds the limit of {limit:,}", fix=fix)


class Budget:
    """The work left for reading one problem. Each step pays before it starts."""

    def __init__(self, variables: int) -> None:
        self._left = float(MAX_WORK)
        self._width = 1 + variables / 50  # a monomial holds an exponent for every variable

    def spend(self, operations: float, bits: int = 0) -> None:
        self._left -= operations * (self._width + bits / 300 + (bits / 1000) ** 2)
        if self._left < 0:
            fix = "Lower the degree or the number of terms"
            raise too_large("the number of operations needed to expand the problem", MAX_WORK, fix)
