"""Numbers as they are written, and the values of constant formulas such as sqrt(2)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from decimal import ROUND_UP, Context, Decimal
from fractions import Fraction
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from chanceopt.errors import InputError
from chanceopt.expression import Node, Op, walk
from chanceopt.expression.build import bits
from chanceopt.model import limits

WORKING = Context(prec=100)  # for intermediate values, which leaves 36 digits for cancellation
KEPT = Context(prec=64)  # for a result that becomes a fraction
_UPWARD = Context(prec=3, rounding=ROUND_UP)  # for errors
MAX_BITS = int(limits.MAX_DIGITS * 3.32)  # a digit is log2(10) bits
_GUARD_DIGITS = 20  # with which mpmath works beyond `WORKING`
FORMULA_DIGITS = 80  # for a short formula in mpmath, whose result is kept
_TRUSTED = Fraction(1, 10**60)  # the relative error of a result that is kept
_SIMPLE_DENOMINATOR = 10**15  # such fractions lie too far apart to be hit by chance
_POLE_SPREAD = 10**-40  # relative. A large value that is less certain is a pole, as tan(pi/2).
_LARGEST_EXPONENT = 10**9  # of a constant. mpmath would take long over a larger one.
_LARGEST = Fraction(10) ** limits.MAX_MAGNITUDE
_SMALLEST = 1 / _LARGEST
_ZERO = Fraction(0)


class Approximation(NamedTuple):
    """A value and its error, which tells a true zero, such as sin(pi), from a small number."""

    value: Fraction
    error: Fraction = _ZERO


_KNOWN: WeakKeyDictionary[Node, Approximation] = WeakKeyDictionary()


def literal(text: str) -> Fraction:
    """The exact value of a decimal such as -1.5e-3."""
    mantissa, _, exponent = text.lower().partition("e")
    if len(exponent.lstrip("+-0")) > len(str(limits.MAX_DIGITS)):  # before it is converted
        raise too_many_digits()
    if len(mantissa) + (abs(Decimal(exponent)) if exponent else 0) > limits.MAX_DIGITS:
        raise too_many_digits()
    return Fraction(*Decimal(text).as_integer_ratio())


def fold(node: Node) -> Fraction:
    """A constant's value, to 64 digits if it is irrational. Raises `InputError` if it has none."""
    if not node.is_constant:
        raise InputError("a number is needed here, and this depends on a variable")
    return simplest(*approximate(node))


def approximate(node: Node) -> Approximation:
    """A constant's value to about 100 digits."""
    if node.op is Op.CONSTANT:
        return Approximation(node.data)
    for each in walk([node], lambda each: each not in _KNOWN):
        if each not in _KNOWN:
            _KNOWN[each] = settled(*_evaluate(each, [_KNOWN[part] for part in each.args]))
    return _KNOWN[node]


def is_plainly_positive(node: Node) -> bool:
    """Whether a constant is positive by its form alone, which spares importing mpmath.

    That form is a + b·cᵖ, for rational a ≥ 0, b > 0, c > 0 and |p| ≤ 1.
    """
    if node.is_affine_map and node.offset >= 0 and node.weights[0] > 0:
        node = node.args[0]
    if node.op is Op.POWER and abs(node.data) <= 1:
        node = node.args[0]
    return node.op is Op.CONSTANT and node.data > 0


def simplest(number: Fraction, error: Fraction) -> Fraction:
    """A simple fraction within the error, such as the 1 of log(e), or else 64 digits."""
    if not error:
        return number
    simple = number.limit_denominator(_SIMPLE_DENOMINATOR)
    return simple if abs(simple - number) <= error else Fraction(rounded(number, KEPT))


def rounded(number: Fraction, context: Context) -> Decimal:
    return context.divide(Decimal(number.numerator), Decimal(number.denominator))


def log2(number: Fraction) -> int:
    """log2 |number| to within 1, also far beyond the range of floats."""
    return number.numerator.bit_length() - number.denominator.bit_length()


def from_precise(number: Any) -> Fraction:
    """Convert an mpmath number to a fraction of 64 digits."""
    import mpmath

    return Fraction(Decimal(mpmath.nstr(number, KEPT.prec)))


def simple_from_precise(number: Any) -> Fraction:
    """Convert an mpmath number to a fraction, which is a simple one if that agrees to 60 digits."""
    value = from_precise(number)
    return simplest(value, abs(value) * _TRUSTED)


def precise(number: Fraction | int) -> Any:
    """Convert a rational number to mpmath, at its working precision."""
    import mpmath

    return mpmath.mpf(number.numerator) / number.denominator


def check_magnitude(number: Fraction, what: str) -> Fraction:
    """The number, if it is 0 or within the limits. `what` names it in the `InputError` if not."""
    is_moderate = abs(log2(number)) <= 3 * limits.MAX_MAGNITUDE  # a quick test, as 2³ < 10
    if not is_moderate and not _SMALLEST <= abs(number) <= _LARGEST:
        cause = f"{what} is too {'large' if abs(number) > 1 else 'small'}"
        ends = f"1e-{limits.MAX_MAGNITUDE} and 1e{limits.MAX_MAGNITUDE}"
        raise InputError(f"{cause}: the limits are {ends}", fix="Change the units")
    return number


def check_digits(number: Fraction | int) -> None:
    if bits(number) > MAX_BITS:
        raise too_many_digits()


def too_many_digits() -> InputError:
    return limits.too_large("the number of digits in a number", limits.MAX_DIGITS)


def _evaluate(node: Node, arguments: Sequence[Approximation]) -> Approximation:
    """The value and error of one operation, given those of its arguments."""
    match node.op:
        case Op.CONSTANT:
            return Approximation(node.data)
        case Op.SUM:
            terms = list(zip(node.weights, arguments, strict=True))
            value = node.offset + sum(weight * each.value for weight, each in terms)
            return Approximation(value, sum((abs(w) * each.error for w, each in terms), _ZERO))
        case Op.PRODUCT:
            value, error = Fraction(1), _ZERO
            for each in arguments:
                spread = error * (abs(each.value) + each.error) + abs(value) * each.error
                value, error = settled(value * each.value, spread)
            return Approximation(value, error)
        case Op.MIN | Op.MAX:
            value = (min if node.op is Op.MIN else max)(each.value for each in arguments)
            return Approximation(value, max(each.error for each in arguments))
        case Op.POWER:
            return _power(arguments[0], node.data)
    import mpmath

    check_magnitude(arguments[0].value, f"the argument of {node.op}()")
    function = abs if node.op is Op.ABS else getattr(mpmath, node.op)
    return _function(f"{node.op}()", function, arguments[0])


def _power(base: Approximation, exponent: Fraction) -> Approximation:
    if base.value == 0:
        if exponent < 0:
            raise InputError("division by zero")
        return Approximation(_ZERO)
    if abs(exponent) > _LARGEST_EXPONENT:
        raise too_many_digits()
    name = "sqrt()" if exponent == Fraction(1, 2) else "the power"
    return _function(name, lambda number: number ** precise(exponent), base)


def _function(name: str, function: Callable[[Any], Any], argument: Approximation) -> Approximation:
    """The function's value. Its error is the function's spread over the error of the argument."""
    import mpmath

    with mpmath.workdps(WORKING.prec + _GUARD_DIGITS):
        unit = mpmath.mpf(10) ** -WORKING.prec
        centre = precise(argument.value)
        result = function(centre)
        if not isinstance(+result, mpmath.mpf) or not mpmath.isfinite(result):
            raise InputError(f"{name} has no real value here")
        if result and abs(mpmath.mag(result)) > MAX_BITS:
            raise too_many_digits()
        # An exact argument such as the -1 of acos(-1) may lie where the slope is infinite.
        is_exact = not argument.error and argument.value.denominator == 1
        moved = centre if is_exact else centre + precise(argument.error) + abs(centre) * unit
        spread = abs(result) * unit + 2 * abs(function(moved) - result)
        if abs(result) > 1 and spread > abs(result) * _POLE_SPREAD:
            raise InputError(f"{name} has no finite value here")
        digits = WORKING.prec + _GUARD_DIGITS // 2
        value, error = (Fraction(Decimal(mpmath.nstr(each, digits))) for each in (result, spread))
    return Approximation(value, error)


def settled(value: Fraction, error: Fraction) -> Approximation:
    """Round an inexact value to the working digits. One within its error of 0 becomes exactly 0."""
    if not error:
        return Approximation(value)
    if abs(value) <= error:
        return Approximation(_ZERO)
    short = Fraction(rounded(value, WORKING))
    check_digits(short)
    return Approximation(short, Fraction(rounded(error + abs(short - value), _UPWARD)))
