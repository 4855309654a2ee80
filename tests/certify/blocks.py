"""Independent groups of random values whose joint law is known, in many disguises.

Each builder declares its variables in a `Draft` and returns a block. The vector x holds the
decisions in plain units, as fractions in [-1, 1].
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from certify import laws
from certify.laws import CONTINUOUS, NORMAL, UNIFORM, exact, mp, real

CLOSED_FORM_ERROR = Fraction(1, 10**42)
QUADRATURE_ERROR = Fraction(1, 10**16)
QUADRATURE_DIGITS = 20


@dataclass
class Continuous:
    """cdf(x, *limits) is the chance that each value is below its limit. None is no limit."""

    values: list[str]
    cdf: Callable
    error: Fraction = CLOSED_FORM_ERROR

    def outcomes(self, x, breaks):
        """Values that stand for the cells between the breaks, each with its cell's mass."""
        totals = np.zeros([len(each) + 2 for each in breaks], dtype=object)
        for corner in itertools.product(*(enumerate([*each, None], start=1) for each in breaks)):
            limits = [None if limit is None else real(limit) for _, limit in corner]
            is_whole = all(limit is None for limit in limits)
            totals[tuple(i for i, _ in corner)] = 1 if is_whole else exact(self.cdf(x, *limits))
        for axis in range(len(breaks)):
            totals = np.diff(totals, axis=axis)
        edges = [[each[0] - 1, *each, each[-1] + 1] if each else [0, 0] for each in breaks]
        middles = [[(a + b) / 2 for a, b in itertools.pairwise(each)] for each in edges]
        return list(zip(itertools.product(*middles), totals.ravel(), strict=True))

    def threshold(self, x, index, level):
        """Roughly a quantile of one value, and the distance to one that is farther out."""
        is_cheap = self.error == CLOSED_FORM_ERROR

        def quantile(level):
            low, high = (-40, 40) if is_cheap else (-4, 4)
            for _ in range(50 if is_cheap else 8):
                middle, limits = (low + high) / 2, [None] * len(self.values)
                limits[index] = mp.sinh(middle)
                low, high = (middle, high) if self.cdf(x, *limits) < level else (low, middle)
            return math.sinh(high)

        near = quantile(level)
        far = quantile(level / 3 if level < 0.5 else 1 - (1 - level) / 3)
        digits = 1 - math.floor(math.log10(abs(far - near) or 0.1))
        return round(Fraction(near), digits + 1), round(Fraction(abs(far - near) or 0.1), digits)


@dataclass
class Discrete:
    values: list[str]
    atoms: list  # pairs of a tuple of values and its mass
    error: Fraction = CLOSED_FORM_ERROR

    def outcomes(self, x, breaks):
        return self.atoms

    def threshold(self, x, index, level):
        """An atom, so that ties are common."""
        atoms = sorted((values[index], mass) for values, mass in self.atoms)
        totals = itertools.accumulate(mass for _, mass in atoms)
        reached = (v for (v, _), total in zip(atoms, totals, strict=True) if real(total) >= level)
        return Fraction(next(reached, atoms[-1][0])), Fraction(2)


def one_law(draft):
    law = draft.pick(list(CONTINUOUS))
    return Continuous([draft.variable(law, widest=98)], lambda x, t: CONTINUOUS[law](t))


def scaled_law(draft):
    """A decision scales the variable, by a factor that changes sign."""
    law, (factor, value) = draft.pick(list(CONTINUOUS)), draft.coefficient()

    def cdf(x, t):
        if not (scale := real(value(x))):
            return mp.mpf(t >= 0)
        return CONTINUOUS[law](t / scale) if scale > 0 else 1 - CONTINUOUS[law](t / scale)

    return Continuous([f"{factor}*{draft.variable(law)}"], cdf)


def normal_portfolio(draft):
    pairs = [draft.coefficient() for _ in range(draft.count(1, 7))]
    terms = [f"{factor}*{draft.variable(NORMAL)}" for factor, _ in pairs]

    def cdf(x, t):
        return laws.normal(t / mp.sqrt(real(1 + sum(value(x) ** 2 for _, value in pairs))))

    return Continuous([" + ".join([draft.variable(NORMAL), *terms])], cdf)


def uniform_portfolio(draft):
    """By inclusion and exclusion over the corners of the cube, in fractions."""
    pairs = [("1", lambda x: 1), *(draft.coefficient() for _ in range(draft.count(1, 4)))]

    def cdf(x, t):
        sides, t = [abs(value(x)) for _, value in pairs if value(x)], exact(t)
        corners = (
            math.prod(signs) * max(t + np.dot(signs, np.array(sides, object)), 0) ** len(sides)
            for signs in itertools.product((1, -1), repeat=len(sides))
        )
        volume = math.factorial(len(sides)) * math.prod(2 * side for side in sides)
        return real(Fraction(sum(corners)) / volume)

    terms = [f"{factor}*{draft.variable(UNIFORM)}" for factor, _ in pairs]
    return Continuous([" + ".join(terms)], cdf)


def rotated(draft, count):
    """Independent standard normal values, each of which uses all of the variables."""
    names = [draft.variable(NORMAL) for _ in range(count)]
    v = [draft.pick([-3, -1, 2, 5]) for _ in names]
    norm = sum(each**2 for each in v)
    rows = (
        [(i == j) - Fraction(2 * a * b, norm) for j, b in enumerate(v)] for i, a in enumerate(v)
    )
    terms = (" + ".join(f"({w})*{q}" for w, q in zip(row, names, strict=True)) for row in rows)
    return [draft.shared(each) for each in terms]


def rotated_pair(draft):
    def cdf(x, *limits):
        return math.prod(laws.normal(t) for t in limits if t is not None)

    return Continuous(rotated(draft, draft.count(2, 5))[:2], cdf)


def chi_square(draft):
    count = draft.count(2, 8)
    is_rotated = count < 4 and draft.chance(0.5)
    scores = rotated(draft, count) if is_rotated else [draft.variable(NORMAL) for _ in range(count)]
    cdf = laws.gamma(count / 2)
    return Continuous([" + ".join(f"{z}^2" for z in scores)], lambda x, t: cdf(t / 2))


def moved_ball(draft):
    """The squared distance of three normal variables from a point that the decisions move."""
    shifts = [
        draft.pick([draft.coefficient(), draft.coefficient(), ("0", lambda x: 0)]) for _ in range(3)
    ]

    def cdf(x, t):
        r, m = mp.sqrt(max(t, 0)), mp.norm([real(value(x)) for _, value in shifts])
        if not m:
            return laws.gamma(1.5)(t / 2)
        with mp.extradps(40):
            return laws.normal(r - m) - laws.normal(-r - m) - (mp.npdf(r - m) - mp.npdf(r + m)) / m

    square = draft.pick(["({0} - {1})^2", "({0} - {1})*({0} - {1})", "{0}^2 - 2*{0}*{1} + {1}^2"])
    squares = (square.format(draft.variable(NORMAL), shift) for shift, _ in shifts)
    return Continuous([" + ".join(squares)], cdf)


def shifted_sum(draft):
    """Its comparisons are left plain, and so its probability is often log-concave."""
    draft.is_plain = True
    count, (shift, value) = draft.count(1, 3), draft.coefficient()
    total = " + ".join([*(draft.variable(NORMAL) for _ in range(count)), shift])
    return Continuous([total], lambda x, t: laws.normal((t - real(value(x))) / mp.sqrt(count)))


def gamma_sum(draft):
    shapes = [draft.pick([0.5, 1, 3]) for _ in range(draft.count(2, 8))]
    total = " + ".join(draft.variable(f"gamma({shape}, {{u}})") for shape in shapes)
    return Continuous([total], lambda x, t: laws.gamma(sum(shapes))(t))


def lognormal_product(draft):
    powers = [draft.pick([1, 1, -1, 2, 0.5]) for _ in range(draft.count(2, 8))]
    factors = (f"{draft.variable('lognormal(log({u}), 0.25)', 9)}^({k})" for k in powers)
    cdf = laws.lognormal(0, mp.norm(powers) / 4)
    return Continuous(["*".join(factors)], lambda x, t: cdf(t))


def uniform_product(draft):
    count = draft.count(2, 6)
    product = "*".join(draft.variable("uniform({c}, {c} + {u})", 9) for _ in range(count))
    return Continuous([product], lambda x, t: 1 - laws.gamma(count)(-mp.log(laws.clip(t))))


def extreme(draft):
    chosen = [draft.pick(list(CONTINUOUS)) for _ in range(draft.count(2, 5))]
    names = ", ".join(map(draft.variable, chosen))
    if draft.chance(0.5):
        return Continuous(
            [f"max({names})"], lambda x, t: mp.fprod(CONTINUOUS[k](t) for k in chosen)
        )
    return Continuous(
        [f"min({names})"], lambda x, t: 1 - mp.fprod(1 - CONTINUOUS[k](t) for k in chosen)
    )


def identity(draft):
    """Functions of normal variables whose laws have names."""
    text, cdf = draft.pick(
        [
            ("{0}/{1}", CONTINUOUS["student_t(1, {c}, {u})"]),
            ("{0}*{1} + {2}*{3}", laws.laplace),
            ("sqrt({0}^2 + {1}^2)/sqrt(2)", CONTINUOUS["weibull(2, {u})"]),
            ("erf({0}/sqrt(2))", CONTINUOUS[UNIFORM]),
            ("2*atan({0}/{1})/pi", CONTINUOUS[UNIFORM]),
            ("cos(pi*erf({0}/sqrt(2)))", lambda t: 0.5 + mp.asin(laws.clip(t, -1, 1)) / mp.pi),
            ("sin(2*pi*erf({0}/sqrt(2)))", lambda t: 0.5 + mp.asin(laws.clip(t, -1, 1)) / mp.pi),
            ("tan(pi*erf({0}/sqrt(2)))", CONTINUOUS["student_t(1, {c}, {u})"]),
            (
                "2*asin(erf({0}/sqrt(2)))",
                lambda t: (1 + mp.sin(laws.clip(t / 2, -mp.pi / 2, mp.pi / 2))) / 2,
            ),
            ("if({0} > 0, {1}, -{2})", laws.normal),
            ("({0} + {1}*{2})/sqrt(1 + {1}^2)", laws.normal),
        ]
    )
    names = [draft.variable(NORMAL) for index in range(4) if f"{{{index}}}" in text]
    return Continuous([text.format(*names)], lambda x, t: cdf(t))


def random_slopes(draft):
    """The value is linear in some normal variables, with slopes that depend on others."""
    text, cdf = draft.pick(
        [
            ("{0}*{1} + {2}*{3}", laws.laplace),
            ("({0}*({1} + {2}) + {3}*({1} - {2}))/sqrt(2)", laws.laplace),
            ("({0} + {1}*{2})/sqrt(1 + {1}^2)", laws.normal),
            ("{0}/{1}", CONTINUOUS["student_t(1, {c}, {u})"]),  # undefined where {1} is 0
        ]
    )
    names = [draft.variable(NORMAL) for index in range(4) if f"{{{index}}}" in text]
    return Continuous([text.format(*names)], lambda x, t: cdf(t))


def dependent_parameters(draft):
    """A law whose parameters use a decision and another variable."""
    (shift, value), first = draft.coefficient(), draft.variable(NORMAL)
    if draft.chance(0.5):
        name = draft.declare(f"lognormal({shift} + 0.75*{first}, 1)")
        return Continuous([name], lambda x, t: laws.lognormal(real(value(x)), 1.25)(t))
    name = draft.declare(f"normal({first} + {shift}, 1 + {shift}^2)")

    def cdf(x, t):
        return laws.normal((t - real(value(x))) / mp.hypot(1, 1 + real(value(x)) ** 2))

    return Continuous([name], cdf)


def multinormal(draft):
    name = draft.declare("multinormal([1, -2, 0], [[4, 1, -1], [1, 2, 0], [-1, 0, 1]])", 3)
    factor, value = draft.coefficient()

    def cdf(x, t):
        w = real(value(x))
        return laws.normal((t - w + 2) / mp.sqrt(4 * w * w + 4 * w + 3))

    return Continuous([f"{factor}*{name}[1] + {name}[2] - {name}[3]"], cdf)


def integral(function, ends):
    with mp.workdps(QUADRATURE_DIGITS):
        value, error = mp.quad(function, ends, error=True, method="gauss-legendre")
    assert error < real(QUADRATURE_ERROR) / 100, "a reference is not accurate"
    return value


def copula(draft):
    """Plackett's formula for two normal scores, whose correlation follows from Spearman's."""
    chosen, rank = [draft.pick(list(CONTINUOUS)) for _ in range(2)], draft.pick([-0.75, 0.25, 0.5])
    values = [draft.variable(law) for law in chosen]
    draft.correlation.append({"between": list(draft.random)[-2:], "spearman": rank})
    angle = mp.asin(2 * mp.sin(mp.pi * rank / 6))

    def cdf(x, *limits):
        levels = [1 if t is None else CONTINUOUS[k](t) for k, t in zip(chosen, limits, strict=True)]
        if not all(1e-30 < level < 1 - mp.mpf(1e-30) for level in levels):
            return min(levels)
        h, k = (mp.sqrt(2) * mp.erfinv(2 * level - 1) for level in levels)

        def density(a):
            return mp.exp((2 * h * k * mp.sin(a) - h * h - k * k) / (2 * mp.cos(a) ** 2))

        return levels[0] * levels[1] + integral(density, [0, angle]) / (2 * mp.pi)

    return Continuous(values, cdf, QUADRATURE_ERROR)


def bent_sum(draft):
    """A curved limit state, by quadrature over its uniform variable."""
    law = draft.pick([NORMAL, "gumbel({c}, {u})", "logistic({c}, {u})"])
    (factor, value), q = draft.coefficient(), draft.variable(UNIFORM)
    text, bend = draft.pick(
        [("{0}^3", lambda s: s**3), ("exp({0})", mp.exp), ("sin(2*{0})", lambda s: mp.sin(2 * s))]
    )

    def cdf(x, t):
        w = real(value(x))
        return integral(lambda s: CONTINUOUS[law](t - w * bend(s)), [-1, 0, 1]) / 2

    value_text = f"{draft.variable(law)} + {factor}*{text.format(q)}"
    return Continuous([value_text], cdf, QUADRATURE_ERROR)


def _atoms(draft):
    """A discrete variable, and the mass of each of its values."""
    p = draft.pick([Fraction(1, 2), Fraction(3, 10), Fraction(1, 10**7)])
    poisson = {k: exact(mp.exp(-2) * 2**k / mp.factorial(k)) for k in range(52)}
    tenths = {Fraction(k, 10): Fraction(w, 7) for k, w in [(-10, 1), (1, 2), (2, 1), (3, 3)]}
    law, masses = draft.pick(
        [
            (f"bernoulli({p})", {0: 1 - p, 1: p}),
            (
                f"binomial(6, {p})",
                {k: math.comb(6, k) * p**k * (1 - p) ** (6 - k) for k in range(7)},
            ),
            ("discrete([-1, 0.1, 0.2, 0.3], [1, 2, 1, 3])", tenths),
            ("poisson(2)", poisson),
        ]
    )
    return draft.declare(law), masses


def discrete_sum(draft):
    terms, totals = [], {0: Fraction(1)}
    for _ in range(draft.count(1, 6)):
        (name, masses), weight, earlier = _atoms(draft), draft.pick([1, 1, -1, 2]), totals
        terms.append(f"({weight})*{name}")
        totals = {}
        for (a, p), (b, q) in itertools.product(earlier.items(), masses.items()):
            if p * q > CLOSED_FORM_ERROR / 10**6:
                totals[a + weight * b] = totals.get(a + weight * b, 0) + p * q
    return Discrete([" + ".join(terms)], [((value,), mass) for value, mass in totals.items()])


def mixture(draft):
    (name, masses), law = _atoms(draft), draft.pick([NORMAL, UNIFORM, "laplace({c}, {u})"])

    def cdf(x, t):
        return mp.fsum(real(mass) * CONTINUOUS[law](t - real(a)) for a, mass in masses.items())

    return Continuous([f"{name} + {draft.variable(law)}"], cdf)


def scenarios(draft):
    if draft.scenarios:
        return discrete_sum(draft)
    rows = draft.rng.integers(-10, 11, (draft.pick([3, 10, 60]), 2)).tolist()
    draft.scenarios = {"wind": [a / 10 for a, _ in rows], "load": [b / 10 for _, b in rows]}
    draft.variables += 2
    atoms = [
        ((Fraction(a, 10), Fraction(a * b + 10 * b, 100)), Fraction(1, len(rows))) for a, b in rows
    ]
    return Discrete(["wind", "wind*load + load"], atoms)


BUILDERS = [
    one_law,
    normal_portfolio,
    scaled_law,
    uniform_portfolio,
    discrete_sum,
    rotated_pair,
    chi_square,
    identity,
    moved_ball,
    gamma_sum,
    lognormal_product,
    scenarios,
    uniform_product,
    extreme,
    dependent_parameters,
    multinormal,
    copula,
    bent_sum,
    mixture,
    shifted_sum,
]

# Their value is linear in a source. The first two also draw laws that centring must refuse.
LINEAR_BUILDERS = [
    one_law,
    scaled_law,
    normal_portfolio,
    uniform_portfolio,
    random_slopes,
    random_slopes,
    mixture,
    shifted_sum,
]
