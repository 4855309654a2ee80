"""What a certificate is about: the least value of θ over the feasible decisions.

θ is the cost, or minus the probability of the event. Each other condition is a requirement that
some event has at least a certain probability. For `subject_to`, that probability is 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from chanceopt.expression import Node, Op, build, indices, walk
from chanceopt.expression.enclosure import enclose_constant
from chanceopt.expression.forms import sum_of, terms_of
from chanceopt.expression.graph import COMPARISONS
from chanceopt.model.law import Shape
from chanceopt.model.statement import Atoms, Statement
from chanceopt.proof.box import Box, enclose_on
from chanceopt.proof.rewriting import members_of, simplify, split_shift
from chanceopt.proof.spheres import with_spheres_joined
from chanceopt.proof.squares import with_squares_completed


@dataclass(frozen=True)
class Requirement:
    """All members hold together with a probability of at least `level`.

    The event to be maximised has no level. Its probability is −θ.
    """

    members: tuple[Node, ...]
    level: float | None


class Task:
    """A problem in the form in which it is bounded: a first box, a cost, and requirements.

    The coordinates of a box are the decisions, followed by `forms`, which are functions of them.
    Where an event depends on many decisions only through a few forms, those replace them in it.
    Requirement 0 is `subject_to` and the forms' definitions. The chance constraints follow,
    and then the event to be maximised. `events` are theirs, in the decisions alone.
    """

    def __init__(self, statement: Statement) -> None:
        self.statement, self.sources = statement, statement.sources
        self.whole = {index for index, each in enumerate(statement.decisions) if each.integer}
        self.cost = None if statement.cost is None else with_squares_completed(statement.cost)
        self.root = Box.around((each.low, each.high) for each in statement.decisions)
        self.forms: dict[Node, Node] = {}

        levels: list[float | None] = [enclose_constant(each.level)[0] for each in statement.chance]
        events = [each.wanted for each in statement.chance]
        if statement.event is not None:
            levels.append(None)
            events.append(statement.event)
        self.events = [self._rewritten(each) for each in events]
        members = [self._in_forms(members_of(each)) for each in self.events]
        zeros = [*statement.equalities, *(build.subtract(*pair) for pair in self.forms.items())]
        both_signs = [build.compare(build.scale(sign, each)) for each in zeros for sign in (1, -1)]
        allowed = simplify(build.all_of([*statement.inequalities, *both_signs]), self.whole)
        self.requirements = [
            Requirement(members_of(allowed), 1.0),
            *map(Requirement, members, levels),
        ]

    @property
    def trivial_bound(self) -> float:
        """The bound on θ that needs no evidence."""
        return -1.0 if self.cost is None else -np.inf

    def laws_of(self, node: Node) -> list[Shape | Atoms]:
        """The law of each source on which the node depends."""
        return [self.sources[index].law for index in indices(node.sources)]

    def _rewritten(self, event: Node) -> Node:
        simplified = simplify(event, self.whole)
        if (joined := with_spheres_joined(simplified, self.sources)) is not simplified:
            simplified = simplify(joined, self.whole)
        return build.all_of(members_of(simplified))

    def _in_forms(self, members: Sequence[Node]) -> tuple[Node, ...]:
        """The members with new coordinates in place of forms, if they then use fewer coordinates.

        In that case the new forms are added to `forms`, and their ranges to `root`.
        """
        shifts, powers = self._forms_in(members)
        forms = dict(self.forms)
        for form in (*(form for _, form in shifts.values()), *powers):
            forms.setdefault(form, build.decision(len(self.statement.decisions) + len(forms)))
        tests = {}
        for test, (lead, form) in shifts.items():
            value = build.weighted_sum([(1, test.args[0]), (-lead, form), (lead, forms[form])])
            offset, terms = terms_of(value)
            tests[test] = build.rebuild(test, [sum_of(terms, offset)])
        shifted = build.substitute(members, tests)
        replaced = build.substitute(shifted, {each: forms[each] for each in powers})
        if _decisions_with_chance(replaced) >= _decisions_with_chance(members):
            return tuple(members)
        for form in [*forms][len(self.forms) :]:
            found = enclose_on([form], self.root)
            self.root = Box(np.vstack([self.root.ranges, [found.low.item(), found.high.item()]]))
        self.forms = forms
        return tuple(replaced)

    def _forms_in(
        self, members: Sequence[Node]
    ) -> tuple[dict[Node, tuple[Fraction, Node]], list[Node]]:
        """The two kinds of form, in the random parts of the members.

        First, by comparison, the (weight, form) whose product is the decisions' part of its shift.
        Second, the powers that are added to something random, such as a norm.
        """
        shifts: dict[Node, tuple[Fraction, Node]] = {}
        powers: list[Node] = []
        for node in (each for each in walk(members) if each.sources):
            if node.op is Op.SUM:
                added_powers = (each for each in node.args if each.op is Op.POWER)
                powers += filter(self._is_form, added_powers)
            elif node.op in COMPARISONS:
                terms = terms_of(split_shift(node.args[0])[2])[1]
                varying = {term: weight for term, weight in terms.items() if term.decisions}
                lead = next(filter(None, varying.values()), Fraction(1))
                form = sum_of({term: weight / lead for term, weight in varying.items()})
                if self._is_form(form):
                    shifts[node] = lead, form
        return shifts, powers

    def _is_form(self, form: Node) -> bool:
        """Whether it is a bounded function of several decisions alone, and always defined."""
        if form.sources or form.decisions.bit_count() < 2 or not form.total:
            return False
        found = enclose_on([form], self.root)
        return bool(np.isfinite([found.low, found.high]).all())


def _decisions_with_chance(members: Sequence[Node]) -> int:
    return Node(Op.ALL, tuple(each for each in members if each.sources)).decisions.bit_count()
