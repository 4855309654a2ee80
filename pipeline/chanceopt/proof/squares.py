"""Completing squares, exactly. A square has a tight enclosure, and is plainly convex."""

from __future__ import annotations

from collections import defaultdict
from fractions import Fraction

from chanceopt.expression import Node, Op, build
from chanceopt.expression.forms import linked_groups, sum_of, terms_of

Terms = dict[Node, Fraction]

# Exact elimination takes cubic time in the number of atoms, on ever longer fractions.
_MOST_ATOMS = 40
_ONE = build.constant(1)


def with_squares_completed(node: Node) -> Node:
    """The same expression, with each definite quadratic part of its sum written as squares.

    A quadratic term is a product of two sums. Their terms, the atoms, serve as its variables.
    Quadratic terms that share no atom are treated apart.
    """
    offset, terms = terms_of(node)
    factors = {term: pair for term in terms if (pair := _two_factors(term))}
    atoms = dict.fromkeys(atom for pair in factors.values() for each in pair for atom in each)
    atoms.pop(_ONE, None)
    bits = {atom: 1 << index for index, atom in enumerate(atoms)}

    def atom_bits(term: Node) -> int:
        return sum({bits.get(atom, 0) for each in factors[term] for atom in each})

    for group in linked_groups(factors, atom_bits):
        used = dict.fromkeys(atom for term in group for each in factors[term] for atom in each)
        members = [atom for atom in used if atom is not _ONE]
        linear = {atom: terms[atom] for atom in members if atom in terms and atom not in factors}
        signs = {terms[term] > 0 for term in group}
        is_done = not linear and len(signs) == 1 and all(term.op is Op.POWER for term in group)
        if is_done or len(members) > _MOST_ATOMS:
            continue
        products = [(terms[term], *factors[term]) for term in group]
        products += [
            (weight, {atom: Fraction(1)}, {_ONE: Fraction(1)}) for atom, weight in linear.items()
        ]
        if (squares := _as_squares(products, members)) is not None:
            for term in (*group, *linear):
                del terms[term]
            terms[squares] = terms.get(squares, 0) + Fraction(1)
    offset, terms = terms_of(sum_of(terms, offset))
    return sum_of(terms, offset)


def _two_factors(term: Node) -> tuple[Terms, Terms] | None:
    """The sums whose product is the term. A constant is a multiple of the atom 1."""
    is_square = term.op is Op.POWER and term.data == 2
    is_product = term.op is Op.PRODUCT and len(term.args) == 2
    if not (is_square or is_product) or not term.total or any(a.is_constant for a in term.args):
        return None
    first, second = (
        {**terms, _ONE: offset} for offset, terms in map(terms_of, (term.args * 2)[:2])
    )
    return first, second


def _as_squares(products: list[tuple[Fraction, Terms, Terms]], atoms: list[Node]) -> Node | None:
    """Lagrange's reduction of Σ weight·first·second. None unless its squares have one sign."""
    matrix: dict[Node, Terms] = defaultdict(lambda: defaultdict(Fraction))
    for weight, first, second in products:
        for left, left_weight in first.items():
            for right, right_weight in second.items():
                half = weight * left_weight * right_weight / 2
                matrix[left][right] += half
                matrix[right][left] += half
    squares: list[tuple[Fraction, Node]] = []
    for atom in atoms:
        pivot = matrix[atom][atom]
        if pivot:
            row = {other: entry / pivot for other, entry in matrix[atom].items() if entry}
            squares.append((pivot, build.power(sum_of(row), 2)))
            for left, left_weight in row.items():
                for right, right_weight in row.items():
                    matrix[left][right] -= pivot * left_weight * right_weight
    has_cross_terms = any(matrix[left][right] for left in atoms for right in atoms)
    if has_cross_terms or len({weight > 0 for weight, _ in squares}) > 1:
        return None
    linear = [(2 * matrix[atom][_ONE], atom) for atom in atoms]
    return build.weighted_sum([*squares, *linear], matrix[_ONE][_ONE])
