"""Made-up events on blocks, and their exact probabilities.

Every comparison depends on one value of one block, and changes its truth only at known breaks.
So the probability is a sum over the cells between the breaks.
"""

import itertools
import math
import operator
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from certify.blocks import CLOSED_FORM_ERROR, Discrete
from certify.laws import mp

RELATIONS = {"<=": operator.le, "<": operator.lt, ">=": operator.ge, ">": operator.gt}

# Each compares {s} with {t}, given a constant {c}. Beside it stands the same comparison of
# fractions, as a pair of sides, or None where a side is undefined.
DISGUISES = [
    ("{s}", "{t}", lambda s, t, c: (s, t)),
    ("1e-100*{s}", "1e-100*{t}", lambda s, t, c: (s, t)),
    ("1e100*({s} + 1e9)", "1e109 + 1e100*{t}", lambda s, t, c: (s, t)),
    ("exp({s}/8)", "exp({t}/8)", lambda s, t, c: (s, t)),
    ("atan({s} - {t})", "0", lambda s, t, c: (s, t)),
    ("sinh({t} - {s})", "0", lambda s, t, c: (t, s)),
    ("{s}^3 + {s}", "{t}^3 + {t}", lambda s, t, c: (s, t)),
    ("(1e-40*({s} - {t}))^5", "0", lambda s, t, c: (s, t)),
    ("abs({s} - {c})", "abs({t} - {c})", lambda s, t, c: (abs(s - c), abs(t - c))),
    ("({s} - {c})^2", "({t} - {c})^2", lambda s, t, c: (abs(s - c), abs(t - c))),
    ("{s}*{s} - 2*{c}*{s}", "{t}^2 - 2*{c}*{t}", lambda s, t, c: (abs(s - c), abs(t - c))),
    ("({s} - {c})*({s} - {t})", "0", lambda s, t, c: ((s - c) * (s - t), 0)),
    ("max({s}, {c})", "max({t}, {c})", lambda s, t, c: (max(s, c), max(t, c))),
    ("min({s}, {t})", "{t}", lambda s, t, c: (min(s, t), t)),
    ("if({s} > {c}, {s}, {t})", "{t}", lambda s, t, c: (s if s > c else t, t)),
    ("sqrt({s} - {c})", "sqrt({t} - {c})", lambda s, t, c: (s, t) if min(s, t) >= c else None),
    ("log({s} - {c})", "log({t} - {c})", lambda s, t, c: (s, t) if min(s, t) > c else None),
    ("({s} - {t})/({s} - {c})", "0", lambda s, t, c: ((s - t) / (s - c), 0) if s != c else None),
]
SCALINGS = DISGUISES[:3]  # they leave the comparison linear in {s}


@dataclass(eq=False)
class Comparison:
    text: str
    block: int
    index: int  # of the value in its block
    limit: Callable  # of x
    constant: Fraction
    sides: Callable
    relation: Callable

    def breaks(self, limit):
        return [] if limit is None else [limit, self.constant, 2 * self.constant - limit]

    def holds(self, value, limit):
        sides = None if limit is None else self.sides(value, limit, self.constant)
        return sides is not None and self.relation(*sides)


def comparison(draft, blocks, place, rarity, signs=tuple(RELATIONS), disguises=DISGUISES):
    """One that holds with about the probability `rarity`, or fails with it if that is negative."""
    block = blocks[place]
    index, sign = draft.pick(range(len(block.values))), draft.pick(signs)
    level = mp.mpf(max(abs(rarity), 0 if block.error == CLOSED_FORM_ERROR else 1e-3))
    level = level if (rarity > 0) == ("<" in sign) else 1 - level
    start, spread = block.threshold([Fraction(0)] * len(draft.frames), index, level)
    shift, value = draft.function(may_be_undefined=True)
    left, right, sides = (
        disguises[0] if draft.is_plain or draft.chance(0.3) else draft.pick(disguises)
    )
    relation = RELATIONS[sign]
    if isinstance(block, Discrete) and draft.chance(0.15):
        sign, relation = "==", operator.eq
    constant = start - draft.pick([1, 3]) * spread
    names = {
        "s": draft.shared(block.values[index]),
        "t": f"({start} + ({spread})*{shift})",
        "c": f"({constant})",
    }

    def limit(x):
        return None if (moved := value(x)) is None else start + spread * moved

    text = f"{left} {sign} {right}".format(**names)
    return Comparison(text, place, index, limit, constant, sides, relation)


def formula(draft, blocks, rarity):
    """A comparison, or a dict with the key all, any or not. Each block is used."""
    members = [comparison(draft, blocks, place, rarity) for place in range(len(blocks))]
    for _ in range(draft.pick([0, 0, 1, 2])):
        members.append(comparison(draft, blocks, draft.pick(range(len(blocks))), -0.2))
    while len(members) > 1:
        count, connective = draft.pick([2, 3]), draft.pick(["all", "all", "any"])
        joined = {connective: members[-count:]}
        members[-count:] = [{"not": joined} if draft.chance(0.2) else joined]
    return {"not": members[0]} if draft.chance(0.15) else members[0]


def between_limits(draft, blocks, rarity):
    """A range of the first block's value. Each limit has its own scale and its own shift."""
    tail = draft.pick([min(abs(rarity), 0.3), 0.3, 0.2])
    sides = [(">=", ">"), ("<=", "<")]
    limits = [comparison(draft, blocks, 0, -tail, signs, SCALINGS) for signs in sides]
    return {"all": limits[:: draft.pick([1, -1])]}


def spelled(event):
    if isinstance(event, Comparison):
        return event.text
    ((key, content),) = event.items()
    return {key: spelled(content) if key == "not" else [spelled(each) for each in content]}


def _comparisons(event):
    if isinstance(event, Comparison):
        return [event]
    ((key, content),) = event.items()
    return [
        leaf for each in ([content] if key == "not" else content) for leaf in _comparisons(each)
    ]


def _holds(event, true):
    if isinstance(event, Comparison):
        return event in true
    ((key, content),) = event.items()
    if key == "not":
        return not _holds(content, true)
    return {"all": all, "any": any}[key](_holds(each, true) for each in content)


def probability(event, blocks, x):
    limits, patterns = {each: each.limit(x) for each in _comparisons(event)}, []
    for place, block in enumerate(blocks):
        own, masses = [each for each in limits if each.block == place], Counter()
        breaks = [
            sorted({at for each in own if each.index == index for at in each.breaks(limits[each])})
            for index in range(len(block.values))
        ]
        for values, mass in block.outcomes(x, breaks):
            true = (each for each in own if each.holds(values[each.index], limits[each]))
            masses[frozenset(true)] += mass
        patterns.append(masses.items())
    return sum(
        math.prod(mass for _, mass in cell)
        for cell in itertools.product(*patterns)
        if _holds(event, frozenset().union(*(true for true, _ in cell)))
    )
