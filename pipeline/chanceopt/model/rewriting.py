"""Events rewritten, exactly, as comparisons of polynomials that are joined by ALL and ANY.

This removes `not`, `abs`, `min`, `max`, `if`, and denominators of known sign. Nothing is expanded.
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
        self._polynomial = {each for each in values if each.op is Op.COLUMN}  # nodes shown to be so
        self._splits = 0

    def event(self, event: Node) -> Node:
        """The event in polynomials. Raises `InputError` for a part that has no such form."""
        return self.run(self._event((event, False)))

    def numerator(self, node: Node) -> Node:
        """A polynomial with the sign of the node, which must have no branches."""
        quotients: dict[Node, tuple[Node, Powers]] = {}
        for each in walk([node], self._needs_rewriting):
            if not self._needs_rewriting(each):
                quotients[each] = each, {}
                continue
            if not (each.op in _ARITHMETIC or each.is_whole_power):
                raise InputError(f"{self.statement.text(each)} is not polynomial")
            quotients[each] = self._quotient(each, [quotients[part] for part in each.args])
            if quotients[each] == (each, {}):
                self._polynomial.add(each)
        return quotients[node][0]

    def _needs_rewriting(self, node: Node) -> bool:
        """Whether the node has yet to be shown to be a polynomial."""
        return not node.is_constant and node not in self._polynomial

    def _event(self, subject: tuple[Node, bool]) -> Steps[Node]:
        """Rewrite an event, or its complement if the flag is set.

        The complement of a comparison is its reverse here, since undefined values are refused.
        """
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
        """Split the node's comparison with 0 into the cases of one branch, if it has any."""
        branches = [each for each in walk([node], self._needs_rewriting) if each.op in _BRANCHES]
        branches = [each for each in branches if not each.is_constant]
        if not branches:
            return None
        branch = branches[-1]  # the outermost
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
        values = list(branch.args)
        if branch.op is Op.ABS:  # |g| is max(g, -g)
            values.append(build.scale(-1, branch.args[0]))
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
        """Refuse a value that may be undefined, before its case can be simplified away."""
        for each in walk([node], lambda each: not each.total):
            if each.total or each.is_constant or each.op in (*_ARITHMETIC, *_BRANCHES):
                continue
            if not each.is_whole_power:
                raise InputError(f"{self.statement.text(each)} is not polynomial")
            if each.data < 0:
                self._sign(each.args[0])  # raises if the denominator may be 0

    def _quotient(self, node: Node, parts: list[tuple[Node, Powers]]) -> tuple[Node, Powers]:
        """The node as a polynomial over a positive denominator, given its arguments as such."""
        if node.op is Op.POWER and node.data < 0:
            (top, bottom), sign, power = parts[0], self._sign(node.args[0]), -int(node.data)
            flipped = build.scale(sign, _product(bottom))
            return build.power(flipped, power), {build.scale(sign, top): power}
        if not any(bottom for _, bottom in parts):
            return build.rebuild(node, [top for top, _ in parts]), {}
        if node.op is Op.POWER:
            (top, bottom), power = parts[0], int(node.data)
            return build.power(top, power), {factor: power * k for factor, k in bottom.items()}
        common: Powers = {}
        for _, bottom in parts:
            for factor, power in bottom.items():
                before = common.get(factor, 0)
                common[factor] = max(before, power) if node.op is Op.SUM else before + power
        if node.op is Op.PRODUCT:
            return build.multiply(*(top for top, _ in parts)), common
        terms = []
        for top, bottom in [(_ONE, {}), *parts]:
            missing = {factor: power - bottom.get(factor, 0) for factor, power in common.items()}
            terms.append(build.multiply(top, _product(missing)))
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
