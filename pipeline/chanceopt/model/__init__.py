"""The user's problem: its file, its expressions and its distributions."""

from chanceopt.model.builder import make_problem
from chanceopt.model.law import Distribution, Shape
from chanceopt.model.problem import Decision, Inequality, Intersection, Problem, RandomVariable
from chanceopt.model.reader import load, parse_problem
from chanceopt.model.storage import fingerprint, problem_from_json, problem_to_json

__all__ = [
    "Decision",
    "Distribution",
    "Inequality",
    "Intersection",
    "Problem",
    "RandomVariable",
    "Shape",
    "fingerprint",
    "load",
    "make_problem",
    "parse_problem",
    "problem_from_json",
    "problem_to_json",
]
