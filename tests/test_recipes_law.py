"""The recipe for a new law in docs/architecture.md: one file, and one registration."""

import importlib.util
import sys

import pytest
from scipy import stats

import chanceopt
from chanceopt.model import Shape, distributions, problem_from_json, problem_to_json
from chanceopt.sampling import estimate

LAW_FILE = '''
"""The Pareto law."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from chanceopt.errors import InputError
from chanceopt.expression import Node, build
from chanceopt.model.constants import precise
from chanceopt.model.law import require_between
from chanceopt.model.parameters import Continuous, location_scale
from chanceopt.model.recurrence import MomentShape


@dataclass(frozen=True)
class Pareto(MomentShape):
    """The survival function is t^-index for t ≥ 1."""

    index: Fraction

    support = (1.0, np.inf)

    def __post_init__(self):
        require_between("0.5", "100", index=self.index)

    def cdf(self, points):
        return -np.expm1(-float(self.index) * np.log(np.maximum(points, 1.0)))

    def sf(self, points):
        return np.maximum(points, 1.0) ** -float(self.index)

    def quantile(self, levels):
        return self.upper_quantile(1 - levels)

    def upper_quantile(self, tails):
        with np.errstate(divide="ignore"):
            return tails ** (-1 / float(self.index))

    def _moments(self, count):
        if count - 1 >= self.index:
            raise InputError(f"this Pareto law has no moment of order {count - 1}")
        return [precise(self.index / (self.index - k)) for k in range(count)]


def pareto(index: Fraction, scale: Node) -> Continuous:
    return location_scale(Pareto(index), build.constant(0), scale)


FORMS = {"pareto": (pareto,)}
SCIPY_NAMES = {"pareto": "pareto({b}, {scale})"}
'''
PROBLEM = """
decision:
  x: [2, 10]
random:
  q: pareto(3, scale=2)
event: x <= q <= 2*x
"""
BEST = 1 - 1 / 8  # at x = 2


@pytest.fixture
def problem(tmp_path, monkeypatch):
    """A problem with the new law, which is forgotten after the test."""
    registers = (distributions.LAWS, distributions.SCIPY_LAWS, Shape.by_name)
    before = [dict(each) for each in registers]
    (tmp_path / "pareto.py").write_text(LAW_FILE, encoding="utf-8")
    (tmp_path / "problem.yaml").write_text(PROBLEM)
    spec = importlib.util.spec_from_file_location("pareto", tmp_path / "pareto.py")
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "pareto", module)
    spec.loader.exec_module(module)
    distributions.register(module)
    yield chanceopt.load(tmp_path / "problem.yaml")
    for register, entries in zip(registers, before, strict=True):
        register.clear()
        register.update(entries)


def test_it_is_read_described_and_stored(problem):
    (variable,) = chanceopt.describe(problem).random
    assert variable.law == "pareto(index=3, scale=2)"
    assert (variable.mean, variable.sd) == pytest.approx((3, 3**0.5))
    assert problem_from_json(problem_to_json(problem)) == problem
    law = stats.pareto(3, scale=2)
    built = chanceopt.make_problem(decision={"x": (2, 10)}, random={"q": law}, event="x<=q<=2*x")
    assert built == problem


def test_it_is_sampled(problem):
    low, high = estimate(problem, {"x": 4}, samples=1 << 16).interval
    assert low <= 1 / 8 - 1 / 64 <= high < low + 0.002


def test_its_bracket_is_proved_and_verified(problem, tmp_path):
    result = chanceopt.solve(problem, gap=0.002, out=tmp_path / "out", threads=1)
    assert result.proved_lower_bound <= BEST <= result.upper_bound <= BEST + 0.002
    assert chanceopt.verify(tmp_path / "out").valid
