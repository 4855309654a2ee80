"""Polynomials split as g_j(x, q) = Σ_k weight_jk(x)·feature_k(q), so that many decisions share one sample."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property

import numpy as np

from chanceopt.algebra import Floats, Polynomial
from chanceopt.errors import InputError
from chanceopt.model import Problem
from chanceopt.model.problem import decimal

Powers = tuple[tuple[int, int], ...]  # a monomial, as (variable, exponent) for the variables that it uses


def decision_values(problem: Problem, decision: Mapping[str, float]) -> Floats:
    """A named decision as a vector, still in the user's units."""
    names = [each.name for each in problem.decisions]
    faults = [f"no value for '{name}'" for name in names if name not in decision]
    faults += [f"'{name}' is not a decision" for name in decision if name not in names]
    faults = faults or [f"'{name}' is not finite" for name in names if not math.isfinite(decision[name])]
    if faults:
        raise InputError(", ".join(faults), file=problem.source, place="decision")
    return np.array([float(decision[name]) for name in names])


def named(problem: Problem, values: Floats) -> dict[str, float]:
    return {each.name: float(value) + 0.0 for each, value in zip(problem.decisions, values, strict=True)}


def exact_point(problem: Problem, values: Floats) -> list[Fraction]:
    """The standard coordinates of a decision in the user's units."""
    pairs = zip(problem.decisions, values, strict=True)
    return [(decimal(value) - each.centre) / each.radius if each.radius else Fraction(0) for each, value in pairs]


def _powers(exponents: Sequence[int], first: int = 0) -> Powers:
    return tuple((variable, power) for variable, power in enumerate(exponents, first) if power)


class Table:
    """Polynomials in `decisions` decisions followed by random variables. The first feature is the constant."""

    def __init__(self, polynomials: Sequence[Polynomial], decisions: int) -> None:
        monomials: dict[Powers, int] = {(): 0}
        features: dict[Powers, int] = {(): 0}
        places = [
            (
                row,
                features.setdefault(_powers(key[decisions:]), len(features)),
                monomials.setdefault(_powers(key[:decisions]), len(monomials)),
            )
            for row, polynomial in enumerate(polynomials)
            for key in polynomial.terms
        ]
        self.decisions = decisions
        self.shape = (len(polynomials), len(features))
        self.random = sorted({variable for feature in features for variable, _ in feature})
        self._features, self._monomials = list(features), list(monomials)
        self._exact = [value for polynomial in polynomials for value in polynomial.terms.values()]
        self._row, feature, self._monomial = np.array(places, dtype=np.intp).reshape(-1, 3).T
        self._cell = self._row * len(features) + feature
        width = max(map(len, monomials))
        padded = np.array([[*each, *[(0, 0)] * (width - len(each))] for each in monomials], dtype=np.intp)
        self._variables, self._exponents = padded.reshape(len(monomials), width, 2).transpose(2, 0, 1)

    @cached_property
    def _coefficients(self) -> Floats:
        return np.array(self._exact, dtype=float)

    def features(self, points: Floats) -> Floats:
        """One row per feature, from one row of `points` per entry of `random`."""
        rows = dict(zip(self.random, points, strict=True))
        features = np.empty((self.shape[1], points.shape[1]))
        for row, feature in zip(features, self._features, strict=True):
            factors = [rows[variable] for variable, power in feature for _ in range(power)]
            np.multiply(factors[0] if factors else 1.0, factors[1] if len(factors) > 1 else 1.0, out=row)
            for factor in factors[2:]:
                row *= factor
        return features

    def weights(self, point: Floats) -> Floats:
        monomials = np.prod(point[self._variables] ** self._exponents, axis=1)
        terms = self._coefficients * monomials[self._monomial]
        return np.bincount(self._cell, terms, math.prod(self.shape)).reshape(self.shape).astype(float, copy=False)

    def exact_weights(self, point: Sequence[Fraction]) -> list[list[Fraction]]:
        monomials = [math.prod(point[variable] ** power for variable, power in each) for each in self._monomials]
        cells = [Fraction(0)] * math.prod(self.shape)
        for cell, coefficient, monomial in zip(self._cell, self._exact, self._monomial, strict=True):
            cells[cell] += coefficient * monomials[monomial]
        return [cells[start : start + self.shape[1]] for start in range(0, len(cells), self.shape[1])]

    def jacobian(self, point: Floats, multipliers: Floats) -> Floats:
        """Row j is the gradient in x of Σ_k multipliers[j, k]·weight_jk(x)."""
        bases = point[self._variables]
        factors = bases**self._exponents
        slopes = self._exponents * bases ** np.maximum(self._exponents - 1, 0)
        terms = self._coefficients * multipliers.ravel()[self._cell]
        total = np.zeros(self.shape[0] * self.decisions)
        for column in range(factors.shape[1]):
            others = factors.copy()
            others[:, column] = slopes[:, column]
            places = self._row * self.decisions + self._variables[self._monomial, column]
            total += np.bincount(places, terms * others.prod(axis=1)[self._monomial], len(total))
        return total.reshape(self.shape[0], self.decisions)
