"""Problems as JSON, exactly. Reading one back expands nothing."""

from __future__ import annotations

import hashlib
import json
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

from chanceopt.algebra import Polynomial
from chanceopt.errors import InputError
from chanceopt.model import limits
from chanceopt.model.bounded import Beta, Triangular, TruncatedNormal, Uniform
from chanceopt.model.law import Distribution, Shape
from chanceopt.model.problem import Decision, Inequality, Problem, RandomVariable
from chanceopt.model.unbounded import Gamma, Lognormal, Normal, Weibull

_VERSION = 1
_SHAPES: dict[str, type[Shape]] = {
    shape.__name__: shape for shape in (Uniform, Beta, Triangular, TruncatedNormal, Normal, Gamma, Lognormal, Weibull)
}


def problem_to_json(problem: Problem) -> str:
    """Everything but the name of the problem's file."""
    return json.dumps(
        {
            "format_version": _VERSION,
            "title": problem.title,
            "decisions": [[each.name, _text(each.low), _text(each.high)] for each in problem.decisions],
            "random": [_random_data(each) for each in problem.random],
            "event": [[_inequality_data(each) for each in part] for part in problem.event],
            "inequalities": [_inequality_data(each) for each in problem.inequalities],
            "equalities": [_polynomial_data(each) for each in problem.equalities],
        }
    )


def problem_from_json(text: str, source: str | None = None) -> Problem:
    try:
        data = json.loads(text)
        version = data["format_version"]
        if version <= _VERSION:
            return _problem(data, source)
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise InputError(f"is damaged or not a stored problem ({error!r})", file=source) from None
    cause = f"has format version {version}, and this release reads up to {_VERSION}"
    raise InputError(cause, file=source, fix="Upgrade chanceopt")


def fingerprint(problem: Problem) -> str:
    """A SHA-256 digest that is the same for equal problems, whatever their titles and however they were typed."""
    return hashlib.sha256(problem_to_json(replace(problem, title="")).encode()).hexdigest()


def _text(number: Fraction) -> str:
    # Through Decimal, which has no limit on the digits of an integer.
    return f"{Decimal(number.numerator)}/{Decimal(number.denominator)}".removesuffix("/1")


def _number(text: str) -> Fraction:
    numerator, _, denominator = text.partition("/")
    if not (numerator.removeprefix("-") + denominator).isdecimal():
        raise ValueError(f"{text[:20]} is not a fraction")
    return Fraction(int(Decimal(numerator)), int(Decimal(denominator or 1)))


def _random_data(variable: RandomVariable) -> dict[str, Any]:
    law = variable.distribution
    fields = getattr(law.shape, "__dataclass_fields__", ())
    return {
        "name": variable.name,
        "shape": type(law.shape).__name__,
        "parameters": {name: _text(getattr(law.shape, name)) for name in fields},
        "location": _text(law.location),
        "scale": _text(law.scale),
    }


def _inequality_data(inequality: Inequality) -> dict[str, Any]:
    return {"terms": _polynomial_data(inequality.polynomial), "strict": inequality.strict}


def _polynomial_data(polynomial: Polynomial) -> list[Any]:
    """Each term as its coefficient and its pairs of variable and power."""
    terms = polynomial.terms.items()
    return [[_text(value), [[i, int(power)] for i, power in enumerate(key) if power]] for key, value in terms]


def _problem(data: dict[str, Any], source: str | None) -> Problem:
    decisions = tuple(Decision(str(name), _number(low), _number(high)) for name, low, high in data["decisions"])
    random = tuple(map(_random, data["random"]))
    if any(each.radius < 0 for each in decisions) or any(each.distribution.scale <= 0 for each in random):
        raise ValueError("a range is reversed")
    count = len(decisions) + len(random)

    def inequalities(items: list[dict[str, Any]]) -> tuple[Inequality, ...]:
        return tuple(Inequality(_polynomial(each["terms"], count), bool(each["strict"])) for each in items)

    event = tuple(map(inequalities, data["event"]))
    equalities = tuple(_polynomial(each, count) for each in data["equalities"])
    return Problem(decisions, random, event, inequalities(data["inequalities"]), equalities, str(data["title"]), source)


def _random(data: dict[str, Any]) -> RandomVariable:
    parameters = {name: _number(value) for name, value in data["parameters"].items()}
    if any(value <= 0 for name, value in parameters.items() if name not in ("mean", "mode")):
        raise ValueError("a parameter is not positive")
    if not -1 < parameters.get("mode", Fraction(0)) < 1:
        raise ValueError("a mode lies outside its range")
    law = Distribution(_SHAPES[data["shape"]](**parameters), _number(data["location"]), _number(data["scale"]))
    return RandomVariable(str(data["name"]), law)


def _polynomial(terms: list[Any], variables: int) -> Polynomial:
    def monomial(powers: list[list[int]]) -> tuple[int, ...]:
        exponents = [0] * variables
        for variable, power in powers:
            if variable < 0 or not isinstance(power, int) or not 0 < power <= limits.MAX_DEGREE:
                raise ValueError("a power is out of range")
            exponents[variable] = power
        return tuple(exponents)

    return Polynomial(variables, ((monomial(powers), _number(value)) for value, powers in terms))
