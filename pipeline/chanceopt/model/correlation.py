"""The key `correlation`: a Gaussian copula that gives pairs of variables their correlations."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import NamedTuple

from chanceopt.documents import Item, suggestion
from chanceopt.errors import InputError
from chanceopt.expression import Node, syntax
from chanceopt.expression.tokens import excerpt
from chanceopt.model import dependence, limits
from chanceopt.model.distributions import Law
from chanceopt.model.expressions import Bindings, Element
from chanceopt.model.law import Shape
from chanceopt.model.operations import as_number
from chanceopt.model.parameters import Continuous
from chanceopt.model.scope import Scope
from chanceopt.model.sections import Located, keyed, listed, one_of, text_of
from chanceopt.model.stated import Correlation
from chanceopt.model.tasks import Steps
from chanceopt.model.unbounded import Lognormal

_KINDS = ("pearson", "spearman")


class _StatedPair(NamedTuple):
    kind: str  # pearson or spearman
    coefficient: Fraction
    item: Item  # that states it, for messages


@dataclass(eq=False)
class _LinkedGroup:
    """Variables that stated correlations link, directly or through others."""

    members: list[Element]
    pairs: dict[tuple[Element, Element], _StatedPair] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"the correlations of {self.members[0]}"


class Copula:
    """The normal scores of the correlated variables. Pairs that are not stated are uncorrelated."""

    def __init__(
        self,
        section: Item | None,
        scope: Scope,
        sources: Mapping[Element, int],
        law: Callable[[Element], Steps[Law]],
    ) -> None:
        """`sources` has the position of each random variable, and the task `law` reads its law."""
        self.section, self.scope, self.sources, self.law = section, scope, sources, law
        self._pairs: dict[tuple[Element, Element], _StatedPair] = {}

    def check(self) -> Steps[None]:
        """Read the section, even if no variable has needed it."""
        yield from self.scope.need(self._groups, "correlation")

    def stated(self) -> tuple[Correlation, ...]:
        return tuple(
            Correlation((str(first), str(second)), pair.kind, float(pair.coefficient))
            for (first, second), pair in self._pairs.items()
        )

    def score(self, element: Element) -> Steps[Node | None]:
        """The variable's standard normal score, or None if it is correlated with nothing."""
        if self.section is None:
            return None
        groups = yield from self.scope.need(self._groups, "correlation")
        if element not in groups:
            return None
        scores = yield from self.scope.need(self._scores, groups[element])
        return scores[element]

    def _groups(self, _: str) -> Steps[dict[Element, _LinkedGroup]]:
        """Read the section, and map each correlated variable to its connected component."""
        for item in listed(self.section) if self.section else ():
            with Located(item, "correlation"):
                yield from self._read_item(item)
        correlated = {key: pair for key, pair in self._pairs.items() if pair.coefficient}
        groups: dict[Element, _LinkedGroup] = {}
        for key in correlated:
            found = (groups.setdefault(each, _LinkedGroup([each])) for each in key)
            smaller, larger = sorted(found, key=lambda group: len(group.members))
            if smaller is not larger:
                larger.members += smaller.members
                groups |= dict.fromkeys(smaller.members, larger)
        for group in set(groups.values()):
            group.members.sort(key=self.sources.__getitem__)
        for key, pair in correlated.items():
            groups[key[0]].pairs[key] = pair
        return groups

    def _read_item(self, item: Item) -> Steps[None]:
        """Record the pair that the item states, or one for each pass of its loops."""
        entries = keyed(item, ("between", *_KINDS, "for"), "{between: [a, b], pearson: 0.5}")
        kind = one_of(entries, _KINDS)
        names = listed(entries.get("between", Item([])))
        if len(names) != 2:
            fix = 'Write between: [a, b], with quotes around a name such as "r[1]"'
            raise InputError("two random variables are needed", fix=fix)
        trees = [self.scope.parse(text_of(each, "a name")) for each in names]
        coefficient = self.scope.parse(text_of(entries[kind], "a number"))
        for bindings in (yield from self.scope.passes(entries.get("for"), [*trees, coefficient])):
            first = yield from self._element(trees[0], bindings)
            second = yield from self._element(trees[1], bindings)
            value = as_number((yield from self.scope.value(coefficient, bindings)))
            if first == second:
                raise InputError(f"'{first}' is paired with itself")
            if (first, second) in self._pairs or (second, first) in self._pairs:
                raise InputError(f"the correlation of '{first}' and '{second}' is given twice")
            if abs(value) > 1:
                cause = f"a correlation lies between -1 and 1, and this is {float(value):g}"
                raise InputError(cause)
            self._pairs[first, second] = _StatedPair(kind, value, item)

    def _element(self, tree: syntax.Tree, bindings: Bindings) -> Steps[Element]:
        if not isinstance(tree, syntax.Name):
            raise InputError("between: takes the names of two random variables")
        element = yield from self.scope.element(tree, bindings)
        if element not in self.sources:
            fix = suggestion(str(element), map(str, self.sources))
            raise InputError(f"{excerpt(str(element))} is not declared under random:", fix=fix)
        return element

    def _scores(self, group: _LinkedGroup) -> Steps[dict[Element, Node]]:
        """Each member's score, as its row of L·z, where L·Lᵀ is the scores' correlation matrix."""
        assert self.section is not None
        members = {element: k for k, element in enumerate(group.members)}
        with Located(self.section, "correlation"):
            if len(members) > limits.MAX_CORRELATED:
                raise limits.too_large("the number of linked variables", limits.MAX_CORRELATED)
            matrix = [[Fraction(0)] * len(members) for _ in members]
            for k in members.values():
                matrix[k][k] = Fraction(1)
            for (first, second), pair in group.pairs.items():
                with Located(pair.item, "correlation"):
                    i, j = members[first], members[second]
                    matrix[i][j] = matrix[j][i] = yield from self._of_scores(first, second, pair)
            factor = dependence.cholesky(matrix, "correlation")
        sources = [self.sources[element] for element in members]
        return {each: dependence.combination(factor[k], sources) for each, k in members.items()}

    def _of_scores(self, first: Element, second: Element, pair: _StatedPair) -> Steps[Fraction]:
        """The correlation of the normal scores that gives the variables the stated one."""
        shapes: list[Shape] = []
        for element in (first, second):
            law = yield from self.scope.need(self.law, element)
            if not isinstance(law, Continuous):
                cause = f"'{element}' is discrete or part of a multinormal vector"
                fix = "Correlate continuous variables that are declared singly"
                raise InputError(cause, fix=fix)
            if law.location.sources or law.scale.sources:
                raise InputError(f"the law of '{element}' already depends on a random variable")
            if law.exponentiated and pair.kind == "pearson":
                if not law.scale.is_constant:
                    cause = f"the shape of '{element}' changes with a decision"
                    raise InputError(cause, fix="Give spearman: instead")
                shapes.append(Lognormal(as_number(law.scale)))
            else:
                shapes.append(law.shape)
        if pair.kind == "spearman":
            return dependence.from_spearman(pair.coefficient)
        return dependence.from_pearson(pair.coefficient, *shapes)
