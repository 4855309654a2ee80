"""The discrete laws. Their probabilities are exact, or else rounded down to 60 digits."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from math import comb, lcm

from chanceopt.errors import InputError
from chanceopt.model import limits
from chanceopt.model.law import require_positive
from chanceopt.model.statement import Atoms

_DIGITS = 60  # of weights that are rounded down
_MOST_EXACT_BITS = 4_000  # of the denominator of exact weights
_MOST_VARIANCE = 10**8  # such a law has 300,000 values above the rounding
_WORKING_DIGITS = _DIGITS + 20  # so that the roundings of all those values do not show
_DOWN = Context(prec=_WORKING_DIGITS, rounding=ROUND_FLOOR)
_UP = Context(prec=_WORKING_DIGITS, rounding=ROUND_CEILING)
_NEGLIGIBLE = Decimal("1e-70")  # a mass, relative to the mode's, that rounds to a weight of 0


@dataclass(frozen=True)
class Discrete:
    """A discrete law: its values in increasing order, and their weights."""

    values: tuple[Fraction, ...]
    atoms: Atoms


def discrete(values: list[Fraction], weights: list[Fraction] | None = None) -> Discrete:
    """The weights need not add up to 1. Without them, all values are as likely."""
    weights = [Fraction(1)] * len(values) if weights is None else weights
    if len(values) != len(weights):
        raise InputError(f"there are {len(values)} values and {len(weights)} weights")
    if not values or min(weights) < 0 or not any(weights):
        raise InputError("the weights must not be negative, and not all be zero")
    masses: dict[Fraction, Fraction] = defaultdict(Fraction)
    total = sum(weights)
    for value, weight in zip(values, weights, strict=True):
        masses[value] += weight / total
    return _with_masses(masses)


def bernoulli(p: Fraction) -> Discrete:
    return binomial(Fraction(1), p)


def binomial(n: Fraction, p: Fraction) -> Discrete:
    if n.denominator != 1 or n < 0:
        raise InputError(f"n must be a whole number of 0 or more, not {float(n):g}")
    if not 0 <= p <= 1:
        raise InputError(f"p must lie between 0 and 1, not {float(p):g}", fix="Write 5% as 0.05")
    trials = n.numerator
    if p in (0, 1):
        return _with_masses({n * p: Fraction(1)})
    if trials * p.denominator.bit_length() <= _MOST_EXACT_BITS:
        masses = (comb(trials, k) * p**k * (1 - p) ** (trials - k) for k in range(trials + 1))
        return _with_masses({Fraction(k): mass for k, mass in enumerate(masses)})
    if n * p * (1 - p) > _MOST_VARIANCE:
        raise limits.too_large("the variance", _MOST_VARIANCE, "Use a normal law")
    odds = p / (1 - p)
    return _unimodal(int((n + 1) * p), lambda k: odds * (trials - k) / (k + 1))


def poisson(mean: Fraction) -> Discrete:
    require_positive(mean=mean)
    if mean > _MOST_VARIANCE:
        raise limits.too_large("the mean", _MOST_VARIANCE, "Use a normal law")
    return _unimodal(int(mean), lambda k: mean / (k + 1))


def _with_masses(masses: Mapping[Fraction, Fraction]) -> Discrete:
    """The law with these probabilities, rounded down if their common denominator is long."""
    values = sorted(value for value, mass in masses.items() if mass)
    denominator = 1
    for value in values:
        denominator = lcm(denominator, masses[value].denominator)
        if denominator.bit_length() > _MOST_EXACT_BITS:
            denominator = 10**_DIGITS
            break
    weights = tuple(int(masses[value] * denominator) for value in values)
    return Discrete(tuple(values), Atoms(weights, denominator))


def _unimodal(mode: int, ratio: Callable[[int], Fraction]) -> Discrete:
    """The law on 0, 1, ... in which P(k + 1)/P(k) is `ratio(k)`, which must fall with k.

    Each mass, relative to the mode's, is rounded down, and their total is rounded up.
    """
    masses, total = {mode: Decimal(1)}, Decimal(1)
    for step in (1, -1):
        value, low, high = mode, Decimal(1), Decimal(1)
        while value + step >= 0:
            factor = ratio(value) if step > 0 else 1 / ratio(value - 1)
            if not factor:  # the end of the support
                break
            if high < _NEGLIGIBLE:  # what remains is below a geometric series
                total = _UP.add(total, _times(high, factor / (1 - factor), _UP))
                break
            value += step
            low, high = _times(low, factor, _DOWN), _times(high, factor, _UP)
            masses[value], total = low, _UP.add(total, high)
    shares = {k: _DOWN.divide(masses[k], total) for k in sorted(masses)}
    weights = {k: int(_DOWN.scaleb(share, _DIGITS)) for k, share in shares.items()}
    kept = {Fraction(value): weight for value, weight in weights.items() if weight}
    return Discrete(tuple(kept), Atoms(tuple(kept.values()), 10**_DIGITS))


def _times(number: Decimal, factor: Fraction, context: Context) -> Decimal:
    return context.divide(context.multiply(number, factor.numerator), factor.denominator)


FORMS = {
    "discrete": (discrete,),
    "bernoulli": (bernoulli,),
    "binomial": (binomial,),
    "poisson": (poisson,),
}
SCIPY_NAMES = {
    "bernoulli": "bernoulli({p})",
    "binom": "binomial({n}, {p})",
    "poisson": "poisson({mu})",
    "randint": "discrete([{loc} + _k for _k in {low}..{high} - 1])",
}
