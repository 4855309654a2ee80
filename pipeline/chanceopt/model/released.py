"""Format version 1, in which the first release stored a problem as expanded polynomials."""

from __future__ import annotations

import hashlib
import json
from typing import Any

from chanceopt.algebra import Polynomial
from chanceopt.model import limits
from chanceopt.model.encoding import number_data, read_number, read_shape, require, shape_data
from chanceopt.model.law import Distribution
from chanceopt.model.problem import Decision, Inequality, Problem, RandomVariable


def released_fingerprint(problem: Problem) -> str:
    """The digest by which a certificate of the first release names its problem."""
    event = [[_inequality_data(each) for each in part] for part in problem.event]
    data = {
        "format_version": 1,
        "title": "",
        "decisions": [
            [each.name, number_data(each.low), number_data(each.high)] for each in problem.decisions
        ],
        "random": [_random_data(each) for each in problem.random],
        "event": event,
        "inequalities": [_inequality_data(each) for each in problem.inequalities],
        "equalities": [_polynomial_data(each) for each in problem.equalities],
    }
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()


def _random_data(variable: RandomVariable) -> dict[str, Any]:
    law = variable.distribution
    return {
        "name": variable.name,
        **shape_data(law.shape),
        "location": number_data(law.location),
        "scale": number_data(law.scale),
    }


def _inequality_data(inequality: Inequality) -> dict[str, Any]:
    return {"terms": _polynomial_data(inequality.polynomial), "strict": inequality.strict}


def _polynomial_data(polynomial: Polynomial) -> list[Any]:
    """Each term as its coefficient and its pairs of variable and power."""
    terms = polynomial.terms.items()
    return [
        [number_data(value), [[i, int(power)] for i, power in enumerate(key) if power]]
        for key, value in terms
    ]


def read_problem(data: dict[str, Any], source: str | None) -> Problem:
    """The problem in this data. Raises `ValueError` or the like if it is damaged."""
    decisions = tuple(
        Decision(str(name), read_number(low), read_number(high))
        for name, low, high in data["decisions"]
    )
    random = tuple(map(_random, data["random"]))
    require(all(each.radius >= 0 for each in decisions), "each range is in order")
    require(all(each.distribution.scale > 0 for each in random), "each scale is positive")
    count = len(decisions) + len(random)

    def inequalities(items: list[dict[str, Any]]) -> tuple[Inequality, ...]:
        return tuple(
            Inequality(_polynomial(each["terms"], count), bool(each["strict"])) for each in items
        )

    event = tuple(map(inequalities, data["event"]))
    equalities = tuple(_polynomial(each, count) for each in data["equalities"])
    constraints = inequalities(data["inequalities"])
    for polynomial in (*equalities, *(each.polynomial for each in constraints)):
        if any(index >= len(decisions) for index in polynomial.used_variables):
            raise ValueError("a constraint uses a random variable")
    return Problem(decisions, random, event, constraints, equalities, str(data["title"]), source)


def _random(data: dict[str, Any]) -> RandomVariable:
    law = Distribution(read_shape(data), read_number(data["location"]), read_number(data["scale"]))
    return RandomVariable(str(data["name"]), law)


def _polynomial(terms: list[Any], variables: int) -> Polynomial:
    def monomial(powers: list[list[int]]) -> tuple[int, ...]:
        exponents = [0] * variables
        for variable, power in powers:
            if variable < 0 or not isinstance(power, int) or not 0 < power <= limits.MAX_DEGREE:
                raise ValueError("a power is out of range")
            exponents[variable] = power
        return tuple(exponents)

    pairs = ((monomial(powers), read_number(value)) for value, powers in terms)
    return Polynomial(variables, pairs)
