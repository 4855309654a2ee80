"""A problem while it is made up: its variables in odd units, and functions of its decisions."""

from fractions import Fraction

import numpy as np

from certify.laws import exact, mp, real

MOST_VARIABLES = 8


def _smooth(function):
    return lambda a, b: exact(function(real(a), real(b)))


# Functions of two decisions in [-1, 1]. None stands for an undefined value.
TOTAL_FUNCTIONS = [
    ("{a}", lambda a, b: a),
    ("{a} - {b}/2", lambda a, b: a - b / 2),
    ("{a}*{b}", lambda a, b: a * b),
    ("1 - 2*({a} - 0.25)^2", lambda a, b: 1 - 2 * (a - Fraction(1, 4)) ** 2),
    ("{a}^2 + {a}*{b} + {b}^2 - 1", lambda a, b: a * a + a * b + b * b - 1),
    ("4*{a}^3 - 3*{a}", lambda a, b: 4 * a**3 - 3 * a),
    ("abs({a} - 0.5) - abs({b})", lambda a, b: abs(a - Fraction(1, 2)) - abs(b)),
    ("min({a}, -{b}, 0.5)", lambda a, b: min(a, -b, Fraction(1, 2))),
    ("max({a}, {b}^2)", lambda a, b: max(a, b * b)),
    ("if({a} >= 0.5, {b}, -{a})", lambda a, b: b if 2 * a >= 1 else -a),
    ("1/(2 + {a})", lambda a, b: 1 / (2 + a)),
    ("sin(4*{a}) + cos({b})", _smooth(lambda a, b: mp.sin(4 * a) + mp.cos(b))),
    ("exp({a}) - cosh({b})", _smooth(lambda a, b: mp.exp(a) - mp.cosh(b))),
    ("log(2 + {a}) + sqrt(2 - {b})", _smooth(lambda a, b: mp.log(2 + a) + mp.sqrt(2 - b))),
    ("tanh(3*{a}) + acos({b}/2) - 1", _smooth(lambda a, b: mp.tanh(3 * a) + mp.acos(b / 2) - 1)),
    ("(2 + {a})^{b} - 1", _smooth(lambda a, b: (2 + a) ** b - 1)),
]
PARTIAL_FUNCTIONS = [
    ("sqrt({a} + 0.5)", lambda a, b: exact(mp.sqrt(real(a) + 0.5)) if 2 * a >= -1 else None),
    ("log10(1 - 2*{a})", lambda a, b: exact(mp.log10(real(1 - 2 * a))) if 2 * a < 1 else None),
    ("{b}/(4*{a})", lambda a, b: b / (4 * a) if a else None),
    ("0*sqrt({a})", lambda a, b: Fraction(0) if a >= 0 else None),
]


class Draft:
    """A plain draft has no disguises and no bends, so that the methods for special forms apply."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.is_plain = self.chance(0.35)
        self.decision, self.random, self.define = {}, {}, {}
        self.correlation, self.scenarios, self.variables = [], None, 0
        self.frames = []  # a decision is centre + unit·x
        self.whole = []
        self.plain_decisions = [self._decision(i) for i in range(self.pick([0, 1, 1, 2, 2, 2, 3]))]

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def chance(self, probability):
        return self.rng.random() < probability

    def count(self, fewest, most):
        """A number of variables for which there is room, if there is any."""
        return self.pick(range(fewest, max(min(most, MOST_VARIABLES - self.variables), fewest) + 1))

    def units(self, widest):
        """A centre and a unit, as texts."""
        if self.is_plain or self.chance(0.5):
            return "0", "1"
        power = self.pick([-widest, widest, *self.rng.integers(-widest, widest, 2).tolist()])
        far = self.pick([0, 3, 9])
        return (f"7e{power + far}" if power + far < 98 and self.chance(0.5) else "0"), f"1e{power}"

    def declare(self, law, variables=1):
        self.variables += variables
        self.random[name := f"q{len(self.random)}"] = law
        return name

    def variable(self, law, widest=30):
        """A new variable in odd units. Returns its value in plain ones."""
        centre, unit = self.units(min(widest, 80) if "lognormal" in law else widest)
        name = self.declare(law.format(c=centre, u=unit))
        return f"(({name} - {centre if '{c}' in law else 0})/{unit})"

    def shared(self, text):
        """The expression under a name, or written out."""
        if self.chance(0.5):
            return f"({text})"
        self.define[name := f"d{len(self.define)}"] = text
        return name

    def coefficient(self):
        """An affine function of one decision, as a text and as a function of x."""
        offset = self.pick([Fraction(3, 10), Fraction(-7, 10), Fraction(3, 2)])
        if not self.plain_decisions or self.chance(0.2):
            return f"({offset})", lambda x: offset
        i = self.pick(range(len(self.plain_decisions)))
        return f"({self.plain_decisions[i]} + {offset})", lambda x: x[i] + offset

    def function(self, may_be_undefined=False):
        """Any function of the decisions, likewise."""
        if not self.plain_decisions:
            return "0", lambda x: Fraction(0)
        options = PARTIAL_FUNCTIONS if may_be_undefined and self.chance(0.15) else TOTAL_FUNCTIONS
        text, value = self.pick(TOTAL_FUNCTIONS[:4] if self.is_plain else options)
        i, j = self.rng.permutation(2 * [*range(len(self.plain_decisions))])[:2]
        text = text.format(a=self.plain_decisions[i], b=self.plain_decisions[j])
        return self.shared(text), lambda x: value(x[i], x[j])

    def _decision(self, index):
        is_whole = self.chance(0.2)
        centre, unit = (
            (self.pick(["0", "1000"]), "2") if is_whole else self.units(self.pick([9, 60]))
        )
        ends = f"{centre} - {unit}", f"{centre} + {unit}"
        self.decision[f"x{index}"] = "integer({}, {})".format(*ends) if is_whole else ends
        self.frames.append((Fraction(centre), Fraction(unit)))
        self.whole.append(is_whole)
        return f"((x{index} - {centre})/{unit})"
