"""The user's problem: its file, its expressions and its distributions.

The problem:    statement (the graph), problem, stated, description, limits
Reading:        reader, sections, settings, and builder with symbolic for problems from Python
Names:          expressions, then scope, then variables, each a subclass of the one before
Arithmetic:     operations, constants, means, ranges, and tasks for work without recursion
Data:           spreadsheets, numerals, scenarios
CDFs of laws:   law, bounded, unbounded, tails, recurrence, interpolation
Stating laws:   distributions (the register), arguments, parameters, continuous, loguniform,
                truncated, shifted, discrete, dependence, relations, correlation
Polynomials:    view, rewriting, expansion, events, scaling, atomic
Storing:        storage, encoding, released
"""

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
