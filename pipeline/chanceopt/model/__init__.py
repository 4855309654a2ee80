"""The user's problem: its file, its expressions and its distributions."""

from chanceopt.model.law import Distribution, Shape
from chanceopt.model.problem import Decision, Inequality, Intersection, Problem, RandomVariable

__all__ = ["Decision", "Distribution", "Inequality", "Intersection", "Problem", "RandomVariable", "Shape"]
