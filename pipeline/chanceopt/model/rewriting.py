"""Events rewritten, exactly, as comparisons of polynomials that are joined by ALL and ANY.

That takes in `not`, `abs`, `min`, `max`, `if`, and denominators of known sign. Nothing is expanded.
"""

from __future__ import annotations

from fractions import Fraction

from chanceopt.errors import InputError
from chanceopt.expression import Node, Op, build, walk
from chanceopt.expression.forms import sum_of, terms_of
from chanceopt.expression.graph import COMPARISONS
from chanceopt.model import limits
from chanceopt.model.ranges import Ranges
from chanceopt.model.statement import Statement
from chanceopt.model.tasks import Steps, Tasks

_BRANCHES = (Op.ABS, Op.MIN, Op.MAX, Op.IF)
_ARITHMETIC = (Op.DECISION, Op.SOURCE, Op.SUM, Op.PRODUCT)
_ONE = build.constant(1)

Powers = dict[Node, int]  # a denominator, as the powers of its positive factors


class Rewriting(Tasks):
    """Rewrites the events of one statement. A branch is an `abs`, `min`, `max` or `if`."""

    def __init__(self, statement: Statement) -> None:
        super().__init__()
        self.statement, self.ranges = statement, Ranges(statement)
        values = (each.value for each in statement.variables)
        self._polynomial = {each for each in values if each.op is Op.COLUMN}  # known to be so
        self._splits = 0

    def event(self, event: Node) -> Node:
        """The event in polynomials. Raises `InputError` for a part that has no such form."""
        return self.run(self._event((event, False)))

    def numerator(self, node: Node) -> Node:
        """A polynomial with the sign of the node, which must have no branches."""
        quotients: dict[Node, tuple[Node, Powers]] = {}
        for each in walk([node], self._is_open):
            if not self._is_open(each):
                quotients[each] = each, {}
                continue
            if not (each.op in _ARITHMETIC or each.is_whole_power):
                raise InputError(f"{self.statement.text(each)} is not polynomial")
            quotients[each] = self._quotient(each, [quotients[part] for part in each.args])
            if quotients[each] == (each, {}):
                self._polynomial.add(each)
        return quotients[node][0]

    def _is_open(self, node: Node) -> bool:
        """Whether the node has yet to be shown to be a polynomial."""
        return not node.is_constant and node not in self._polynomial

    def _event(self, subject: tuple[Node, bool]) -> Steps[Node]:
        """An event or its opposite. A comparison can be reversed, as its value must be defined."""
        event, negated = subject
        if event.op is Op.NOT:
            return (yield from self.need(self._event, (event.args[0], not negated)))
        if event.op in COMPARISONS:
            node = build.scale(-1, event.args[0]) if negated else event.args[0]
            strict = (event.op is Op.POSITIVE) != negated
            if (split := self._split(node, strict)) is None:
                return build.compare(self.numerator(node), strict=strict)
            return (yield from self.need(self._event, (split, False)))
        parts = []
        for each in event.args:
            parts.append((yield from self.need(self._event, (each, negated))))
        return build.all_of(parts) if (event.op is Op.ALL) != negated else build.any_of(parts)

    def _split(self, node: Node, strict: bool) -> Node | None:
        """The comparison of the node with 0, with one branch fewer. None if it has no branches."""
        branches = [each for each in walk([node], self._is_open) if each.op in _BRANCHES]
        branches = [each for each in branches if not each.is_constant]
        if not branches:
            return None
        branch = branches[-1]  # no other holds it
        self._splits += len(branch.args) + len(branches)
        if self._splits > limits.MAX_INEQUALITIES:
            what = "with abs, min, max and if written out, the number of inequalities"
            raise limits.too_large(what, limits.MAX_INEQUALITIES)

        def given(value: Node) -> Node:
            return build.compare(build.substitute([node], {branch: value})[0], strict=strict)

        if branch.op is Op.IF:
            condition, then, otherwise = branch.args
            cases = [(condition, then), (build.negate(condition), otherwise)]
            return build.any_of(build.all_of([where, given(value)]) for where, value in cases)
        values = [*branch.args, *([build.scale(-1, branch.args[0])] if branch.op is Op.ABS else [])]
        for value in values:
            self._require_defined(value)
        if slope := _slope(node, branch):
            # A rising function of a maximum is the maximum of its values.
            any_suffices = (slope > 0) == (branch.op is not Op.MIN)
            return (build.any_of if any_suffices else build.all_of)(map(given, values))
        sign = -1 if branch.op is Op.MIN else 1
        return build.any_of(
            build.all_of([*(_at_least(value, other, sign) for other in values), given(value)])
            for value in values
        )

    def _require_defined(self, node: Node) -> None:
        """Refuse a value that may be undefined, which a case that constants decide would hide."""
        for each in walk([node], lambda each: not each.total):
            if each.total or each.is_constant or each.op in (*_ARITHMETIC, *_BRANCHES):
                continue
            if not each.is_whole_power:
                raise InputError(f"{self.statement.text(each)} is not polynomial")
            if each.data < 0:
                self._sign(each.args[0])

    def _quotient(self, node: Node, parts: list[tuple[Node, Powers]]) -> tuple[Node, Powers]:
        """The node as a polynomial over a positive denominator, given its arguments as such."""
        if node.op is Op.POWER and node.data < 0:
            (above, below), sign, power = parts[0], self._sign(node.args[0]), -int(node.data)
            flipped = build.scale(sign, _product(below))
            return build.power(flipped, power), {build.scale(sign, above): power}
        if not any(below for _, below in parts):
            return build.rebuild(node, [above for above, _ in parts]), {}
        if node.op is Op.POWER:
            (above, below), power = parts[0], int(node.data)
            return build.power(above, power), {factor: power * k for factor, k in below.items()}
        common: Powers = {}
        for _, below in parts:
            for factor, power in below.items():
                before = common.get(factor, 0)
                common[factor] = max(before, power) if node.op is Op.SUM else before + power
        if node.op is Op.PRODUCT:
            return build.multiply(*(above for above, _ in parts)), common
        terms = []
        for above, below in [(_ONE, {}), *parts]:
            missing = {factor: power - below.get(factor, 0) for factor, power in common.items()}
            terms.append(build.multiply(above, _product(missing)))
        return build.weighted_sum(zip((node.offset, *node.weights), terms, strict=True)), common

    def _sign(self, denominator: Node) -> int:
        if sign := self.ranges.sign(denominator):
            return sign
        text = self.statement.text(denominator)
        raise InputError(f"the denominator {text} is not of one known sign")


def _product(powers: Powers) -> Node:
    return build.multiply(*(build.power(factor, k) for factor, k in powers.items() if k))


def _at_least(value: Node, other: Node, sign: int) -> Node:
    """The event sign·value ≥ sign·other."""
    if value is other:
        return build.TRUE
    return build.compare(build.weighted_sum([(sign, value), (-sign, other)]))


def _slope(node: Node, part: Node) -> Fraction | None:
    """The weight of the part in the node, if that is a sum in which it stands nowhere else."""
    offset, terms = terms_of(node)
    weight = terms.pop(part, None)
    return None if part in set(walk([sum_of(terms, offset)])) else weight
