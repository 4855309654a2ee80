"""The text output says of each chance constraint whether it is met, and on what that rests."""

import re
from decimal import Decimal
from pathlib import Path
from statistics import NormalDist

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chanceopt.certify import ChanceReport
from chanceopt.verdicts import ChanceVerdict, chance_line

STOCK = """\
define: {level: 0.9}
decision: {stock: [0, 12]}
random: {demand: "normal(10, 1)"}
minimize: stock
chance:
  - {name: served, event: demand <= stock, at_least: level}
  - {name: glut, event: demand <= stock - 5, at_most: 0.01}
"""
DICE = """\
decision: {x: [0, 6]}
random: {die: "discrete([1, 2, 3, 4, 5], [1, 1, 1, 1, 1])"}
minimize: x
chance: {name: low, event: die <= x, at_least: 0.6}
"""
LINE = re.compile(r"(\w+): (\w+)\. P (?:about \S+, )?in \[(\S+), (\S+)\] \((.*)\), required (.*)")


@pytest.fixture(autouse=True)
def files(run):
    Path("stock.yaml").write_text(STOCK)
    Path("dice.yaml").write_text(DICE)


def said(outcome, stock):
    """The words for each constraint. Each interval must hold the true probability."""
    truths = {"served": NormalDist(10, 1).cdf(stock), "glut": NormalDist(15, 1).cdf(stock)}
    words = {}
    for name, verdict, low, high, *rest in LINE.findall(outcome.out):
        assert float(low) <= truths[name] <= float(high)
        words[name] = (verdict, *rest)
    return words


def test_constraints_that_are_proved_met(run):
    solved = run("solve", "stock.yaml", "--out", "out")
    assert said(solved, float(solved.table["decision"].removeprefix("stock="))) == {
        "served": ("met", "proved", "at least 0.9"),
        "glut": ("met", "proved", "at most 0.01"),
    }
    assert re.search(r"served: met \(proved\)\n +glut: met \(proved\)", run("verify", "out").out)


def test_a_missed_constraint_does_not_read_as_met(run):
    arguments = ("solve", "stock.yaml", "--set", "level=0.99")
    answer = run(*arguments, "--json").json
    assert (answer["chance"][0]["proved"], answer["chance"][0]["verdict"]) == (True, "missed")
    words = said(run(*arguments), answer["nearest"]["stock"])
    assert words["served"] == ("missed", "proved", "at least 0.99")


def test_evaluate_says_that_it_sampled_or_counted(run):
    words = said(run("evaluate", "stock.yaml", "--at", "stock=11"), 11)
    assert words["served"] == ("missed", "sampled, 99.9% confidence", "at least 0.9")
    assert words["glut"][0] == "met"
    counted = run("evaluate", "dice.yaml", "--at", "x=3.5").table["chance"]
    assert counted == "low: met. P = 0.6 (all outcomes counted), required at least 0.6"


def test_a_statistical_bound_is_not_called_proved():
    report = ChanceReport("a", 0.5, 0.7, 0.625, False, ChanceVerdict.MET, (0.625, 1.0), False)
    assert str(report) == "a: met. P about 0.7, in [0.625, 1] (sampled), required at least 0.5"


def test_a_level_next_to_1_keeps_its_digits():
    interval, level = (1 - 2e-14, 1.0), 1 - 3e-14
    line = chance_line("a", ChanceVerdict.MET, interval, level, at_most=False, grounds="proved")
    assert line == "a: met. P in [0.99999999999998, 1] (proved), required at least 0.99999999999997"


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(0.01, 0.99), st.integers(-12, -3), st.sampled_from([-3, -1, 1]), st.booleans())
def test_the_printed_numbers_are_bounds_and_show_the_verdict(required, exponent, start, at_most):
    low, high = (required + step * 10.0**exponent for step in (start, start + 2))
    line = chance_line(
        "a", ChanceVerdict.UNDECIDED, (low, high), required, at_most=at_most, grounds="proved"
    )
    *_, shown_low, shown_high, _, level = LINE.fullmatch(line).groups()
    assert Decimal(shown_low) <= Decimal(low) and Decimal(high) <= Decimal(shown_high)
    level = float(level.split()[-1])
    for shown, end in ((float(shown_low), low), (float(shown_high), high)):
        holds = (shown <= level, end <= required) if at_most else (shown >= level, end >= required)
        assert holds[0] == holds[1]
