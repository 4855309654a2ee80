"""The register of laws: the names that a problem file may use, and those of scipy.stats.

A module of laws has a table `FORMS`, from each law's name to its forms. A form is a function from
the law's parameters to the law. Arguments without names go to the first form, and names choose
among the forms. A parameter's annotation says what it takes:

    Fraction      a constant
    Node          an expression, which may use decisions and random variables
    list[...]     a vector or a matrix of those
    Continuous    another law

The module may also have a table `SCIPY_NAMES`, from a name in scipy.stats to the law's text, in
which {scale} and the like stand for SciPy's parameters. A text without {loc} is shifted by it.
"""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType
from typing import TypeAlias

from chanceopt.model import continuous, dependence, discrete, loguniform, shifted, truncated
from chanceopt.model.parameters import Continuous

Law: TypeAlias = Continuous | discrete.Discrete | dependence.Multinormal
Form: TypeAlias = Callable[..., Law]

LAWS: dict[str, tuple[Form, ...]] = {}
SCIPY_LAWS: dict[str, str] = {}


def register(*modules: ModuleType) -> None:
    """Make the laws of these modules known to problem files and to `make_problem`."""
    for module in modules:
        LAWS.update(module.FORMS)
        SCIPY_LAWS.update(getattr(module, "SCIPY_NAMES", {}))


register(continuous, loguniform, truncated, shifted, discrete, dependence)
