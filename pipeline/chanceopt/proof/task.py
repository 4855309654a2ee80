"""What a certificate is about: the least value of θ over the feasible decisions.

θ is the cost, or minus the probability of the event. Each other condition is a requirement that
some event has at least a certain probability. For `subject_to`, that probability is 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chanceopt.expression import Node, Op, build, walk
from chanceopt.expression.enclosure import enclose_constant
from chanceopt.expression.forms import sum_of, terms_of
from chanceopt.expression.graph import COMPARISONS
from chanceopt.model.statement import Statement
from chanceopt.proof.box import Box, enclose_on
from chanceopt.proof.rewriting import members_of, simplify, split_shift
from chanceopt.proof.squares import with_squares_completed


@dataclass(frozen=True)
class Requirement:
    """All members hold together with a probability of at least `level`, or of −θ if that is None."""

    members: tuple[Node, ...]
    level: float | None


class Task:
    """The coordinates of a box are the decisions, followed by `forms`, which are functions of them.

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
        self.events = [build.all_of(members_of(simplify(each, self.whole))) for each in events]
        members = [self._in_forms(members_of(each)) for each in self.events]
        zeros = [*statement.equalities, *(build.subtract(*pair) for pair in self.forms.items())]
        both_signs = [build.compare(build.scale(sign, each)) for each in zeros for sign in (1, -1)]
        allowed = simplify(build.all_of([*statement.inequalities, *both_signs]), self.whole)
        self.requirements = [Requirement(members_of(allowed), 1.0), *map(Requirement, members, levels)]

    @property
    def trivial_bound(self) -> float:
        return -1.0 if self.cost is None else -np.inf

    def _in_forms(self, members: Sequence[Node]) -> tuple[Node, ...]:
        tests = (each for each in walk(members) if each.op in COMPARISONS and each.sources)
        shifts = {}
        for test in tests:
            terms = terms_of(split_shift(test.args[0])[2])[1]
            varying = {term: weight for term, weight in terms.items() if term.decisions}
            if lead := next(filter(None, varying.values()), None):
                form = sum_of({term: weight / lead for term, weight in varying.items()})
                if form.decisions.bit_count() > 1 and self._is_bounded(form):
                    shifts[test] = lead, form

        def replaced(forms: dict[Node, Node]) -> list[Node]:
            tests = {}
            for test, (lead, form) in shifts.items():
                value = build.weighted_sum([(1, test.args[0]), (-lead, form), (lead, forms[form])])
                offset, terms = terms_of(value)
                tests[test] = build.rebuild(test, [sum_of(terms, offset)])
            return build.substitute(members, tests)

        forms = dict(self.forms)
        for _, form in shifts.values():
            forms.setdefault(form, build.decision(len(self.statement.decisions) + len(forms)))
        if _decisions_with_chance(replaced(forms)) >= _decisions_with_chance(members):
            return tuple(members)
        for form in [*forms][len(self.forms) :]:
            found = enclose_on([form], self.root)
            self.root = Box(np.vstack([self.root.ranges, [found.low.item(), found.high.item()]]))
        self.forms = forms
        return tuple(replaced(forms))

    def _is_bounded(self, form: Node) -> bool:
        found = enclose_on([form], self.root)
        return bool(form.total and np.isfinite([found.low, found.high]).all())


def _decisions_with_chance(members: Sequence[Node]) -> int:
    return Node(Op.ALL, tuple(each for each in members if each.sources)).decisions.bit_count()
