"""The distributions of a problem file: their names, their parameters and what those may be."""

from __future__ import annotations

import ast
import inspect
import re
from collections.abc import Callable
from fractions import Fraction

from chanceopt.documents import suggestion
from chanceopt.errors import InputError
from chanceopt.model.bounded import Beta, Triangular, TruncatedNormal, Uniform
from chanceopt.model.expressions import Scope
from chanceopt.model.law import Distribution, Shape
from chanceopt.model.recurrence import precise
from chanceopt.model.syntax import Tree, decimal_comma, excerpt, parse_expression
from chanceopt.model.unbounded import Gamma, Lognormal, Normal, Weibull

_ZERO, _ONE = Fraction(0), Fraction(1)


def uniform(low: Fraction, high: Fraction) -> Distribution:
    return _on_range(Uniform(), low, high)


def beta(a: Fraction, b: Fraction, low: Fraction = _ZERO, high: Fraction = _ONE) -> Distribution:
    _require_between("0.05", "1000", a=a, b=b)
    return _on_range(Uniform() if a == b == 1 else Beta(a, b), low, high)


def normal(mean: Fraction, sd: Fraction) -> Distribution:
    _require_positive(sd=sd)
    return Distribution(Normal(), mean, sd)


def truncnormal(mean: Fraction, sd: Fraction, low: Fraction, high: Fraction) -> Distribution:
    _require_positive(sd=sd)
    window = uniform(low, high)
    _require_between("1e-6", "1e6", **{"(high - low)/sd": (high - low) / sd})
    if max(low - mean, mean - high) > 10 * sd:
        raise InputError(
            "the range lies more than 10 sd from the mean", fix="Give low and high in the variable's units"
        )
    return _on_range(TruncatedNormal((mean - window.location) / window.scale, sd / window.scale), low, high)


def exponential(rate: Fraction) -> Distribution:
    _require_positive(rate=rate)
    return gamma(_ONE, 1 / rate)


def gamma(shape: Fraction, scale: Fraction) -> Distribution:
    _require_between("0.05", "10000", shape=shape)
    _require_positive(scale=scale)
    return Gamma(shape).scaled(scale)


def triangular(low: Fraction, mode: Fraction, high: Fraction) -> Distribution:
    window = uniform(low, high)
    if not low <= mode <= high:
        raise InputError("the mode must lie between low and high", fix="The order is triangular(low, mode, high)")
    if mode in (low, high):
        return beta(_ONE + (mode == high), _ONE + (mode == low), low, high)
    if min(mode - low, high - mode) < window.scale / 10**12:
        raise InputError("the mode is within rounding of an end", fix="Set it equal to that end")
    return _on_range(Triangular((mode - window.location) / window.scale), low, high)


def lognormal(mu: Fraction, sigma: Fraction) -> Distribution:
    import mpmath

    _require_between("1e-6", "10", sigma=sigma)
    if abs(mu) > 200:
        raise InputError("mu must lie between -200 and 200", fix="mu and sigma are those of the logarithm")
    with mpmath.workdps(80):
        return Lognormal(sigma).scaled(Fraction(mpmath.nstr(mpmath.exp(precise(mu)), 60)))


def weibull(shape: Fraction, scale: Fraction) -> Distribution:
    _require_between("0.1", "1000", shape=shape)
    _require_positive(scale=scale)
    return gamma(shape, scale) if shape == 1 else Weibull(shape).scaled(scale)


_LAWS: dict[str, Callable[..., Distribution]] = {
    law.__name__: law
    for law in (uniform, beta, normal, truncnormal, exponential, gamma, triangular, lognormal, weibull)
}
_MEANT = {"gaussian": "normal", "gauss": "normal", "n": "normal", "u": "uniform", "exp": "exponential"}


def read_distribution(text: str, scope: Scope) -> Distribution:
    """The law that a text such as `beta(2, 3)` or `normal(mean=0, sd=0.1)` names."""
    tree = parse_expression(text, keywords=True) if text else None
    if not (tree and isinstance(tree.root, ast.Call) and isinstance(tree.root.func, ast.Name)):
        fix = "Write a law with its parameters, such as uniform(0, 1). A constant belongs under define:"
        raise InputError(f"{excerpt(text)} is not a distribution", fix=fix)
    written = tree.token(tree.root.func.id).text
    if (name := written.casefold()) not in _LAWS:
        fix = suggestion(_MEANT.get(name, name), _LAWS) or f"The distributions are {', '.join(_LAWS)}"
        raise InputError(f"unknown distribution {excerpt(written)}", fix=fix)
    parameters = list(inspect.signature(_LAWS[name]).parameters)
    counts = (2, 4) if name == "beta" else (len(parameters),)
    usage = "Write " + " or ".join(f"{name}({', '.join(parameters[:count])})" for count in counts)
    given = len(tree.root.args)
    comma = re.search(r"(?<![.0-9])[0-9]+,[0-9]+(?![.0-9])", text)
    if comma and given > counts[0] and (given not in counts or ", " in text):
        raise decimal_comma(comma[0])
    if given not in counts:
        raise InputError(f"{name} takes {' or '.join(map(str, counts))} parameters, not {given}", fix=usage)
    arguments = _arguments(tree, tree.root, parameters)
    if set(arguments) != set(parameters[:given]):
        raise InputError(f"the parameters of {name} are misnamed or repeated", fix=usage)
    return _LAWS[name](**{parameter: scope.number(tree, node) for parameter, node in arguments.items()})


def _arguments(tree: Tree, call: ast.Call, parameters: list[str]) -> dict[str, ast.expr]:
    arguments: dict[str, ast.expr] = {}
    for parameter, node in zip(parameters, call.args, strict=False):
        # `sd = a + b` arrives as the sum (sd := a, +b).
        first, *rest = node.elts if isinstance(node, ast.Tuple) else [node]
        if isinstance(first, ast.NamedExpr):
            arguments[tree.token(first.target.id).text.casefold()] = ast.Tuple([first.value, *rest])
        else:
            arguments[parameter] = node
    return arguments


def _on_range(shape: Shape, low: Fraction, high: Fraction) -> Distribution:
    if low >= high:
        cause = f"the range is {'reversed' if low > high else 'empty'}: low is {float(low)} and high is {float(high)}"
        raise InputError(cause, fix="Put the lower end first" if low > high else "A constant belongs under define:")
    return Distribution(shape, (low + high) / 2, (high - low) / 2)


def _require_positive(**parameters: Fraction) -> None:
    for name, value in parameters.items():
        if value <= 0:
            raise InputError(f"{name} must be positive, not {float(value):g}")


def _require_between(least: str, most: str, **parameters: Fraction) -> None:
    """Outside these limits a law's distribution function is not known to be accurate enough for a proved bound."""
    _require_positive(**parameters)
    for name, value in parameters.items():
        if not Fraction(least) <= value <= Fraction(most):
            raise InputError(f"{name} is {float(value):g}, outside the limits of {least} to {most}")
