"""A centred range is at least as likely as the range itself, by closed forms."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, stats

from chanceopt.certify.storage import MALFORMED
from chanceopt.expression import Node, Op, ValueColumn, build
from chanceopt.model.bounded import Uniform
from chanceopt.model.statement import Atoms
from chanceopt.model.unbounded import Gamma, Normal
from chanceopt.proof.centring import centred_range
from chanceopt.proof.cuts import at_point
from stating import calculated, holds, q, r, sources_of, total, x

VALUES = [-2, 0, 0.5]
ROWS = Atoms((1, 1, 1), 3)
ROW = Node(Op.COLUMN, (r,), ValueColumn(map(Fraction, VALUES)))
VALUE = total(build.multiply(x, ROW, q), build.multiply(ROW, ROW))  # a = x·row, and s = row²
RANGE = build.all_of([holds((3, VALUE), (3, x)), holds((-0.5, VALUE), 0.5)])  # −x ≤ value ≤ 1


def probability(cdf, decision, *, centred):
    shares = []
    for row in VALUES:
        ends = np.array([-decision, 1]) - ((1 - decision) / 2 if centred else row**2)
        slope = abs(decision * row)
        shares.append(np.diff(cdf(ends / slope)).item() if slope else ends[0] <= 0 <= ends[1])
    return np.mean(np.maximum(shares, 0))


@pytest.mark.parametrize("decision", [-1.5, -0.5, 0.25, 3.0])
@pytest.mark.parametrize(
    ("law", "cdf"), [(Normal(), stats.norm.cdf), (Uniform(), stats.uniform(-1, 2).cdf)]
)
def test_the_centred_range_has_the_same_width_and_no_less_mass(law, cdf, decision):
    widened = centred_range(RANGE, 0, sources_of([law, ROWS]))
    bounds = calculated(at_point(widened, np.array([decision])), [law, ROWS]).bounds()
    assert bounds.least - 1e-12 <= probability(cdf, decision, centred=True) <= bounds.most + 1e-12
    assert bounds.most - bounds.least < 1e-6
    assert bounds.most >= probability(cdf, decision, centred=False)


@pytest.mark.parametrize(
    ("event", "law", "cause"),
    [
        (RANGE, Gamma(Fraction(2)), "not symmetric"),
        (RANGE, ROWS, "not symmetric"),
        (build.any_of(RANGE.args), Normal(), "not two comparisons"),
        (build.all_of([*RANGE.args, holds(q)]), Normal(), "not two comparisons"),
        (build.all_of([holds(VALUE), holds(VALUE, x)]), Normal(), "not the two limits"),
        (build.all_of([holds(VALUE), holds((-1, q), 1)]), Normal(), "not the two limits"),
        (build.all_of([holds(ROW), holds((-1, ROW), 1)]), Normal(), "not linear"),
        (
            build.all_of(holds((sign, build.power(q, 3)), x) for sign in (1, -1)),
            Normal(),
            "not linear",
        ),
    ],
)
def test_each_hypothesis_is_checked(event, law, cause):
    with pytest.raises(ValueError, match=cause):
        centred_range(event, 0, sources_of([law, ROWS]))


@pytest.mark.parametrize("source", [-1, -2, 2, 0.0])
def test_an_index_that_names_no_source_is_refused(source):
    with pytest.raises(MALFORMED):
        centred_range(RANGE, source, sources_of([Normal(), Normal()]))


def test_a_range_is_centred_on_a_second_source_within_the_slope_of_the_first():
    """q·(r + 2) + 5 within ±1 becomes |q·(r + 2)| ≤ 1, and then |q·r| ≤ 1."""
    value, laws = total(build.multiply(q, total(r, 2)), 5), [Uniform(), Normal()]
    event = build.all_of(holds((sign, value), 1, strict=True) for sign in (1, -1))
    for source in (0, 1):
        event = centred_range(event, source, sources_of(laws))
    truth = integrate.quad(lambda u: 2 * stats.norm.cdf(1 / u) - 1, 0, 1)[0]
    bounds = calculated(event, laws, rounds=12).bounds()
    assert bounds.least <= truth <= bounds.most < bounds.least + 1e-2
