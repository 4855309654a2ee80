"""Made-up problems whose probabilities, costs and constraints are known at every decision."""

import itertools
import math
from fractions import Fraction
from functools import cache

from certify import events
from certify.blocks import BUILDERS, LINEAR_BUILDERS, Discrete
from certify.drafts import MOST_VARIABLES, Draft
from chanceopt import make_problem

RARITIES = [0.5, 0.3, 0.1, -0.3, -0.1, -0.1, -0.01, 1e-4, -1e-4, 1e-9, -1e-9, 1e-14]


def _onto_circle(x):
    a = x[0]
    return (Fraction(4, 5) * (1 - a * a) / (1 + a * a), Fraction(8, 5) * a / (1 + a * a), *x[2:])


# Each with its excess, which is positive where it fails, and a map onto its solutions if they are thin.
CONSTRAINTS = [
    ("{0} + {1} <= 0.5", lambda x: x[0] + x[1] - Fraction(1, 2), None),
    ("{0}^2 + {1}^2 <= 1", lambda x: x[0] ** 2 + x[1] ** 2 - 1, None),
    ("{0}^2 + {1}^2 >= 0.25", lambda x: Fraction(1, 4) - x[0] ** 2 - x[1] ** 2, None),
    (
        "{0} + 3*{1} == 1",
        lambda x: abs(x[0] + 3 * x[1] - 1),
        lambda x: (x[0], (1 - x[0]) / 3, *x[2:]),
    ),
    (
        "{0}^2 + {1}^2 == 0.64",
        lambda x: abs(x[0] ** 2 + x[1] ** 2 - Fraction(16, 25)),
        _onto_circle,
    ),
]


class Case:
    """`events` are those that must be likely: the chance constraints', then the one to maximise."""

    formula = staticmethod(events.formula)

    def __init__(self, seed):
        self.seed = seed
        for attempt in itertools.count():
            if self._make_up(Draft([seed, attempt])):
                break
        self.problem = make_problem(**self.arguments)
        self.probability = cache(self._probability)

    def _make_up(self, draft):
        self.draft, self.rng = draft, draft.rng
        self.blocks = self._blocks(draft)
        if draft.variables > MOST_VARIABLES:
            return False
        self.error = sum(each.error for each in self.blocks)
        self.arguments = {"chance": []}
        self.events, self.levels, self.cost = [], [], None
        self._add_constraint()
        self.anchor = next(x for x in iter(self.point, None) if self.excess(x) <= 0)
        has_cost = bool(draft.frames) and draft.chance(0.4)
        for _ in range(draft.pick([1, 1, 2]) if has_cost else draft.chance(0.1)):
            self._add_chance()
        if has_cost:
            self._add_cost()
        else:
            self.events.append(self.formula(draft, self.blocks, draft.pick(RARITIES)))
            self.arguments["event"] = events.spelled(self.events[-1])
        for key in ("decision", "random", "define", "correlation", "scenarios"):
            self.arguments[key] = getattr(draft, key)
        return True

    def _blocks(self, draft):
        blocks = [BUILDERS[self.seed % len(BUILDERS)](draft)]
        for _ in range(0 if draft.is_plain else draft.pick([0, 0, 1, 1, 2])):
            blocks.append(draft.pick(BUILDERS)(draft))
        return blocks

    def _add_constraint(self):
        draft, self.excess, self._project = self.draft, lambda x: 0, None
        if len(draft.frames) > 1 and draft.chance(0.5):
            options = CONSTRAINTS[:3] if any(draft.whole[:2]) else CONSTRAINTS
            text, self.excess, self._project = draft.pick(options)
            self.arguments["subject_to"] = text.format(*draft.plain_decisions)

    def _add_chance(self):
        """The anchor just meets it. Now and then, a second constraint contradicts it."""
        draft = self.draft
        event = self.formula(draft, self.blocks, draft.pick([0.3, -0.3, -0.1, -0.01, -1e-5]))
        reached = events.probability(event, self.blocks, self.anchor)
        if not 1e-9 < reached < 1 - 1e-9:
            reached = Fraction(1, 2)
        digits = 3 - math.floor(math.log10(min(reached, 1 - reached)))
        level = Fraction(math.floor((reached + self.error) * 10**digits), 10**digits)
        if reached.denominator < 10**6 and all(isinstance(each, Discrete) for each in self.blocks):
            level = reached
        wishes = [(event, level), ({"not": event}, 1 - level * Fraction(9, 10))]
        for wanted, least in wishes[: 1 + draft.chance(0.12)]:
            self.events.append(wanted)
            self.levels.append(least)
            at_least = {"event": events.spelled(wanted), "at_least": str(least)}
            at_most = {"event": events.spelled({"not": wanted}), "at_most": str(1 - least)}
            self.arguments["chance"].append(draft.pick([at_least, at_least, at_most]))

    def _add_cost(self):
        (text, value), unit = self.draft.function(), self.draft.units(60)[1]
        key, self.sign = self.draft.pick([("minimize", 1), ("maximize", -1)])
        self.arguments[key] = f"{unit}*(3 + {text})"
        self.cost = lambda x: self.sign * Fraction(unit) * (3 + value(x))

    def _probability(self, index, x):
        return events.probability(self.events[index], self.blocks, x)

    def point(self, near=None, distance=1.0):
        """A decision in plain units that meets the equalities. Round values are common."""
        x = []
        for index, is_whole in enumerate(self.draft.whole):
            value = (near[index] if near else 0) + distance * self.rng.uniform(-1.1, 1.1)
            steps = 2 if is_whole or (not near and self.draft.chance(0.2)) else 2**40
            x.append(Fraction(round(min(max(value, -1), 1) * steps), steps))
        return self._project(x) if self._project else tuple(x)

    def is_feasible(self, x):
        chances = (self.probability(i, x) >= level for i, level in enumerate(self.levels))
        return self.excess(x) <= 0 and all(chances)

    def theta(self, x):
        """The cost, or minus the probability of the event."""
        return self.cost(x) if self.cost else -self.probability(len(self.levels), x)

    def stated(self, x):
        """From plain units to the problem's."""
        return [c + u * each for (c, u), each in zip(self.draft.frames, x, strict=True)]

    def plain(self, values):
        return tuple((each - c) / u for (c, u), each in zip(self.draft.frames, values, strict=True))


class RangeCase(Case):
    """Each event is a range of one value that is linear in a source, so that centring applies."""

    formula = staticmethod(events.between_limits)

    def _blocks(self, draft):
        return [LINEAR_BUILDERS[self.seed % len(LINEAR_BUILDERS)](draft)]
