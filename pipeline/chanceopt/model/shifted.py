"""Any law plus a constant or an expression, such as the Weibull law with three parameters."""

from __future__ import annotations

from dataclasses import replace

from chanceopt.errors import InputError
from chanceopt.expression import Node, build
from chanceopt.model.discrete import Discrete
from chanceopt.model.operations import as_number
from chanceopt.model.parameters import Continuous, folded


def shifted(law: Continuous | Discrete, by: Node) -> Continuous | Discrete:
    """The law of q + by, where q has the given law."""
    if isinstance(law, Discrete):
        shift = as_number(by)
        return replace(law, values=tuple(value + shift for value in law.values))
    if law.exponentiated:
        cause = "a shifted lognormal law cannot have parameters that depend on a variable"
        raise InputError(cause, fix="Add the shift to the variable under define:")
    return replace(law, location=build.add(law.location, folded(by)))


FORMS = {"shifted": (shifted,)}
