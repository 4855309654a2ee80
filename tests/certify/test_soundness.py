"""A small slice of the soundness run, and checks of its references."""

from collections import Counter
from fractions import Fraction

import pytest
from scipy import stats

from certify import mutations, soundness
from certify.blocks import BUILDERS, Continuous
from certify.boxes import WrongBound
from certify.cases import Case
from certify.laws import CONTINUOUS, mp, normal

SEEDS = range(2 * len(BUILDERS))


def test_bounds_and_cuts_on_boxes_hold_the_references():
    tally, faults = soundness.run(SEEDS, solve_every=0)
    assert not faults
    assert not soundness.shortfalls(tally, len(SEEDS))


@pytest.mark.parametrize("seed", SEEDS[::5])
def test_searches_that_are_cut_off_hold_the_references(seed):
    tally = Counter()
    soundness.check_solve(Case(seed), tally, seconds=0.3)
    assert tally["bound of a search"] or Case(seed).levels


def test_a_reference_that_is_off_by_a_percent_is_noticed():
    case = Case(0)
    truth = case.probability
    case.probability = lambda index, x: truth(index, x) * Fraction(99, 100)
    with pytest.raises(WrongBound):
        soundness.check_boxes(case, Counter())


@pytest.mark.parametrize("mutation", mutations.MUTATIONS, ids=lambda each: each.name)
def test_each_mutation_has_one_place_to_apply(mutation):
    text = (mutations.ROOT / "pipeline/chanceopt" / mutation.file).read_text(encoding="utf-8")
    assert text.count(mutation.right) == 1


def test_the_cells_between_breaks_have_their_masses():
    cells = Continuous(["q"], lambda x, t: normal(t)).outcomes((), [[Fraction(-9), Fraction(1)]])
    expected = [stats.norm.cdf(-9), stats.norm.cdf(1), stats.norm.sf(1)]
    assert [float(mass) for _, mass in cells] == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("law", CONTINUOUS)
def test_each_reference_is_a_distribution_function(law):
    values = [CONTINUOUS[law](mp.mpf(t)) for t in (-1e15, -1, 0, 0.3, 0.9, 2, 1e15)]
    assert values == sorted(values) and values[0] < 1e-15 and abs(values[-1] - 1) < 1e-15
