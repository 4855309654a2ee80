"""The expectation of a polynomial in the random variables, as an expression in the decisions."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from chanceopt.errors import InputError
from chanceopt.expression import Node, Op, build, walk
from chanceopt.expression.forms import linear_in_sources, linked_groups, terms_of
from chanceopt.model import constants, limits
from chanceopt.model.law import Shape
from chanceopt.model.statement import Atoms
from chanceopt.model.unbounded import Normal

# A product of powers of random factors, as sorted pairs (the factor's position, its power).
Monomial = tuple[tuple[int, int], ...]
_Terms = dict[Monomial, Node]  # each with its coefficient, which uses no source

_ONE = build.constant(1)
_MOST_PRODUCTS = 1_000_000  # of two terms, in one mean
_WEIGHTS_ERROR = Fraction(1, 10**45)  # relative, of a mean over weights with 60 digits
_ROUNDING = Fraction(1, 10**55)  # relative, of a product of moments and parameters with 60 digits
_LONGEST_EXACT = 10**50  # a number with a longer numerator may have been rounded
_SIMPLE_DENOMINATOR = 10**20  # such fractions lie too far apart to be hit by chance


def expectation(node: Node, laws: Mapping[int, Shape | Atoms]) -> Node:
    """E[node], given each source's law. Raises `InputError` if it is no polynomial in them."""
    return _Expectation(laws).of(node)


class _Expectation:
    """Expands an expression in its random factors, and replaces each monomial by its moment.

    A random factor is a node with sources that is no sum, product or whole power.
    """

    def __init__(self, laws: Mapping[int, Shape | Atoms]) -> None:
        self.laws = laws
        self.factors: list[Node] = []
        self.expansions: dict[Node, _Terms] = {}
        self.moments: dict[Monomial, Node] = {}
        self.products = 0

    def of(self, node: Node) -> Node:
        offset, terms = terms_of(node)
        parts = [(offset, _ONE)]
        for term, weight in terms.items():
            parts += [(weight, part) for part in self._parts_of_mean(term)]
        return _sum_without_rounding(parts)

    def _parts_of_mean(self, term: Node) -> list[Node]:
        """Nodes whose sum is E[term]."""
        if not term.sources:
            return [term]
        if term.op is Op.POWER and term.data == 2 and (square := self._of_square(term.args[0])):
            return square
        for node in walk([term], self._is_unexpanded):
            if node not in self.expansions:
                self.expansions[node] = self._expanded(node)
        pairs = self.expansions[term].items()
        return [build.multiply(self._moment(key), value) for key, value in pairs]

    def _is_unexpanded(self, node: Node) -> bool:
        return node not in self.expansions and _is_arithmetic(node)

    def _of_square(self, node: Node) -> list[Node] | None:
        """The parts of E[node²] = mean² + variance, if the node is linear.

        Written so, a convex cost looks convex.
        """
        if (form := linear_in_sources(node)) is None:
            return None
        mean, variances = [(Fraction(1), form.offset)], []
        for index, slope in form.slopes.items():
            law = self.laws[index]
            assert isinstance(law, Shape)
            mean.append((law.moment(1), slope))
            # The slope's size may be rounded, so it is kept out of the square.
            size = next(filter(None, terms_of(slope)[1].values()), Fraction(1))
            square = build.power(_sum_without_rounding([(1 / size, slope)]), 2)
            variances.append(build.scale((law.moment(2) - law.moment(1) ** 2) * size**2, square))
        return [build.power(_sum_without_rounding(mean), 2), *variances]

    def _expanded(self, node: Node) -> _Terms:
        """The node as a polynomial in the random factors. Its arguments are already expanded."""
        if not node.sources:
            return {(): node}
        if not _is_arithmetic(node):
            self.factors.append(node)
            return {((len(self.factors) - 1, 1),): _ONE}
        parts = [self.expansions[each] for each in node.args]
        if node.op is Op.SUM:
            parts.insert(0, {(): _ONE})
            weighted = zip((node.offset, *node.weights), parts, strict=True)
            self._spend(sum(map(len, parts)))
            return _collected((key, w, c) for w, part in weighted for key, c in part.items())
        if node.op is Op.POWER and node.data > limits.MAX_DEGREE:
            raise limits.too_large("the degree inside mean()", limits.MAX_DEGREE)
        product, *others = parts * int(node.data) if node.op is Op.POWER else parts
        for part in others:
            self._spend(len(product) * len(part))
            product = _collected(
                (_merged(left, right), 1, build.multiply(a, b))
                for left, a in product.items()
                for right, b in part.items()
            )
        return product

    def _spend(self, products: int) -> None:
        self.products += products
        if self.products > _MOST_PRODUCTS:
            raise limits.too_large("the number of operations on terms in mean()", _MOST_PRODUCTS)

    def _moment(self, monomial: Monomial) -> Node:
        """E[monomial], as a product over groups of factors that share no source."""
        if monomial not in self.moments:
            powers = {self.factors[position]: power for position, power in monomial}
            if max(powers.values(), default=0) > limits.MAX_DEGREE:
                raise limits.too_large("the degree inside mean()", limits.MAX_DEGREE)
            groups = linked_groups(powers, lambda each: each.sources)
            moments = (self._joint({each: powers[each] for each in group}) for group in groups)
            self.moments[monomial] = build.multiply(*moments)
        return self.moments[monomial]

    def _joint(self, powers: Mapping[Node, int]) -> Node:
        """The mean of a product of factors that share sources, given the power of each."""
        first, power = next(iter(powers.items()))
        last_source = first.sources.bit_length() - 1
        law: Any = first.data if first.op is Op.QUANTILE else self.laws[last_source]
        if len(powers) == 1 and first.op in (Op.SOURCE, Op.QUANTILE):
            return build.constant(law.moment(power))
        if all(each.op is Op.COLUMN for each in powers):
            return build.constant(_over_atoms(law, powers))
        if moment := self._lognormal(powers):
            return moment
        if any(each.op is Op.QUANTILE for each in powers):
            cause = "mean() of a product of correlated variables needs normal or lognormal laws"
            raise InputError(cause)
        fix = "Decisions may enter in any way. To bound a random cost, use chance:"
        raise InputError("mean() takes a polynomial in the random variables", fix=fix)

    def _lognormal(self, powers: Mapping[Node, int]) -> Node | None:
        """The mean of a product of this form in standard normal sources z, or None for another.

        E[exp(a + b·z)·Π zᵢ^kᵢ] = exp(a + |b|²/2)·Π E[(zᵢ + bᵢ)^kᵢ]
        """
        exponents = ((k, each.args[0]) for each, k in powers.items() if each.op is Op.EXP)
        exponent = linear_in_sources(build.weighted_sum(exponents))
        if exponent is None or any(each.op not in (Op.EXP, Op.SOURCE) for each in powers):
            return None
        source_powers = {each.data: k for each, k in powers.items() if each.op is Op.SOURCE}
        # A source may have cancelled from the exponent, as in exp(u)·exp(-u)·u.
        if any(self.laws[index] != Normal() for index in (*exponent.slopes, *source_powers)):
            return None
        variance = [(Fraction(1, 2), build.power(slope, 2)) for slope in exponent.slopes.values()]
        factors = [build.apply(Op.EXP, build.weighted_sum([(1, exponent.offset), *variance]))]
        for index, power in source_powers.items():
            shift = exponent.slopes.get(index, build.constant(0))
            binomial = (
                (math.comb(power, k) * Normal().moment(power - k), build.power(shift, k))
                for k in range(power + 1)
            )
            factors.append(build.weighted_sum(binomial))
        return build.multiply(*factors)


def _sum_without_rounding(parts: Iterable[tuple[Fraction, Node]]) -> Node:
    """Σ weight·node, in which a coefficient that is simple but for rounding is made simple.

    The mean of lognormal(mean=2, sd=1) is computed from rounded numbers. Unless it comes out as
    exactly 2, their last digits would decide a constraint such as mean(a) <= 2.
    """
    totals: dict[Node, Fraction] = defaultdict(Fraction)
    sizes: dict[Node, Fraction] = defaultdict(Fraction)
    for weight, part in parts:
        offset, terms = terms_of(part)
        for term, coefficient in ((_ONE, offset), *terms.items()):
            summand = weight * coefficient
            totals[term] += summand
            if abs(summand.numerator) > _LONGEST_EXACT:
                sizes[term] += abs(summand)
    return build.weighted_sum((_simplified(totals[each], sizes[each]), each) for each in totals)


def _simplified(total: Fraction, size: Fraction) -> Fraction:
    """A simple fraction near the total, whose rounded terms have this size, or else the total."""
    if not size or total.denominator <= _SIMPLE_DENOMINATOR:
        return total
    unit = Fraction(10) ** round(constants.log2(size) * math.log10(2))
    simple = (total / unit).limit_denominator(_SIMPLE_DENOMINATOR) * unit
    return simple if abs(simple - total) <= _ROUNDING * size else total


def _is_arithmetic(node: Node) -> bool:
    """Whether it is a random sum, product or power that can be multiplied out."""
    is_power = node.is_whole_power and node.data > 0
    return bool(node.sources) and (is_power or node.op in (Op.SUM, Op.PRODUCT))


def _merged(left: Monomial, right: Monomial) -> Monomial:
    return tuple(sorted((Counter(dict(left)) + Counter(dict(right))).items()))


def _collected(terms: Iterable[tuple[Monomial, Fraction | int, Node]]) -> _Terms:
    sums = defaultdict(list)
    for monomial, weight, coefficient in terms:
        sums[monomial].append((weight, coefficient))
    return {monomial: build.weighted_sum(parts) for monomial, parts in sums.items()}


def _over_atoms(atoms: Atoms, powers: Mapping[Node, int]) -> Fraction:
    """The mean of a product of powers of one source's columns.

    It is exact if the weights are. Rounded weights give a simple fraction, if one is near.
    """
    terms, denominator = list(atoms.weights), sum(atoms.weights)
    for column, power in powers.items():
        unit = math.lcm(*{value.denominator for value in column.data.values})
        whole = (value.numerator * (unit // value.denominator) for value in column.data.values)
        terms = [term * value**power for term, value in zip(terms, whole, strict=True)]
        denominator *= unit**power
    mean = Fraction(sum(terms), denominator)
    return constants.simplest(mean, abs(mean) * _WEIGHTS_ERROR) if atoms.missing else mean
