"""The measures that stand for an event, and what is true of them.

Fix a decision x and let λ = δ_x × μ_q. Each unknown measure is λ restricted to some set, and every
statement here holds for those measures. Strict inequalities count as closed, which can only enlarge
the event.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from chanceopt.algebra import Polynomial

Polynomials = tuple[Polynomial, ...]
_MOST_SETS_FOR_PATTERNS = 3  # k sets have 2ᵏ − 1 patterns, but only k + 1 measures in a cover


@dataclass(frozen=True)
class Support:
    """Σ added - Σ removed is a positive measure that lives where the polynomials are nonnegative.

    With `added` None, it is λ - Σ removed.
    """

    added: tuple[int, ...] | None
    removed: tuple[int, ...]
    where: Polynomials


@dataclass(frozen=True)
class StokesRegion:
    """Σ parts is λ restricted to the whole of {all polynomials ≥ 0}, as Stokes' theorem needs."""

    parts: tuple[int, ...]
    polynomials: Polynomials


@dataclass(frozen=True)
class Pieces:
    """The `count` unknown measures of a relaxation, which are named by their indices."""

    count: int
    event: tuple[int, ...]  # the measures whose masses add up to the event's probability
    supports: tuple[Support, ...]
    regions: tuple[StokesRegion, ...]


def pieces_of(sets: Sequence[Polynomials]) -> Pieces:
    """The measures for a union of sets, each given by the polynomials that are ≥ 0 on it."""
    return _sign_patterns(sets) if len(sets) <= _MOST_SETS_FOR_PATTERNS else _cover(sets)


def _sign_patterns(sets: Sequence[Polynomials]) -> Pieces:
    """A measure for each way of lying in some of the sets and outside the others."""
    numbers = range(len(sets))
    patterns = [set(chosen) for size in numbers for chosen in combinations(numbers, size + 1)]
    everything = tuple(range(len(patterns)))

    def where(pattern: set[int]) -> Polynomials:
        return _joined([_inside(sets[k]) if k in pattern else _outside(sets[k]) for k in numbers])

    supports = [Support((index,), (), where(pattern)) for index, pattern in enumerate(patterns)]
    regions = [
        StokesRegion(
            tuple(i for i in everything if pattern <= patterns[i]),
            _joined([sets[k] for k in sorted(pattern)]),
        )
        for pattern in patterns
    ]
    return Pieces(
        len(patterns),
        everything,
        (*supports, Support(None, everything, where(set()))),
        tuple(regions),
    )


def _cover(sets: Sequence[Polynomials]) -> Pieces:
    """A measure on each set, and one on their union that lies below both their sum and λ."""
    union = len(sets)
    supports = [
        Support((union,), (), ()),
        Support(tuple(range(union)), (union,), ()),
        Support(None, (union,), _joined([_outside(each) for each in sets])),
    ]
    for index, each in enumerate(sets):
        supports += [Support((index,), (), _inside(each)), Support(None, (index,), _outside(each))]
    return Pieces(
        union + 1,
        (union,),
        tuple(supports),
        tuple(StokesRegion((i,), each) for i, each in enumerate(sets)),
    )


def _inside(polynomials: Polynomials) -> Polynomials:
    return _joined([polynomials, tuple(-each for each in _outside(polynomials))])


def _outside(polynomials: Polynomials) -> Polynomials:
    """A polynomial that is nonnegative outside the set, if one inequality describes the set."""
    if len(polynomials) == 1:
        return (-polynomials[0],)
    if len(polynomials) == 2 and _never_both_negative(*polynomials):
        return (-(polynomials[0] * polynomials[1]),)
    return ()


def _never_both_negative(first: Polynomial, second: Polynomial) -> bool:
    """True for a ≤ g ≤ b with a < b: a positive combination of the two is a positive constant."""
    monomial = max(first.terms, key=sum, default=None)
    if monomial is None or monomial not in second.terms:
        return False
    weight = -first.terms[monomial] / second.terms[monomial]
    combination = first + second * weight
    return weight > 0 and combination.degree == 0 and combination.constant_term > 0


def _joined(groups: Sequence[Polynomials]) -> Polynomials:
    return tuple(dict.fromkeys(polynomial for group in groups for polynomial in group))
