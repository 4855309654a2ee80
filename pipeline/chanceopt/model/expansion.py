"""Exact polynomial arithmetic within the limits, on SymPy's sparse rings."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import ROUND_UP, Context, Decimal
from fractions import Fraction
from math import comb
from typing import Any

from chanceopt.algebra import Polynomial
from chanceopt.errors import InputError
from chanceopt.model import limits
from chanceopt.model.limits import too_large

_WORKING = Context(prec=100)
_KEPT = Context(prec=64)
_UPWARD = Context(prec=3, rounding=ROUND_UP)
_MAX_BITS = int(limits.MAX_DIGITS * 3.32)


@dataclass(frozen=True)
class Value:
    """A polynomial whose coefficients are each known to within those of `error`, which is empty for rational input.

    The error tells a true zero, such as sqrt(2)^2 - 2, from a small number.
    """

    terms: Any
    error: Any

    @property
    def is_constant(self) -> bool:
        return bool(self.terms.is_ground)

    @property
    def degree(self) -> int:
        return max(map(sum, self.terms), default=0)

    @property
    def bits(self) -> int:
        return max((max(abs(c.numerator), c.denominator).bit_length() for c in self.terms.values()), default=0)

    def __neg__(self) -> Value:
        return Value(-self.terms, self.error)


class Expander:
    """Arithmetic in a fixed number of variables. Each operation checks the limits before it does its work."""

    def __init__(self, variables: int) -> None:
        from sympy import QQ
        from sympy.polys.rings import PolyRing

        self.variables = variables
        self.budget = limits.Budget(variables)
        self._ring = PolyRing([f"t{index}" for index in range(variables)], QQ)
        self._rational = lambda number: QQ(*number.as_integer_ratio())

    def variable(self, index: int) -> Value:
        return Value(self._ring.gens[index], self._ring.zero)

    def constant(self, number: Fraction, error: Fraction = Fraction(0)) -> Value:
        terms, errors = (self._ring.ground_new(self._rational(each)) for each in (number, error))
        return self._settled(terms, errors)

    def literal(self, text: str) -> Value:
        mantissa, _, exponent = text.lower().partition("e")
        if len(exponent.lstrip("+-0")) > 4 or len(mantissa) + abs(Decimal(exponent or 0)) > limits.MAX_DIGITS:
            raise _too_many_digits()
        return self.constant(Fraction(Decimal(text)))

    def sum(self, values: Sequence[Value]) -> Value:
        terms, error = self._ring.zero, self._ring.zero
        for value in values:
            self.budget.spend(len(value.terms) + len(value.error), value.bits)
            for total, part in ((terms, value.terms), (error, value.error)):
                for monomial, coefficient in part.items():
                    total[monomial] = coefficient = total.get(monomial, 0) + coefficient
                    if coefficient.denominator.bit_length() > _MAX_BITS:
                        raise _too_many_digits()
        terms.strip_zero()
        return self._settled(terms, error)

    def product(self, left: Value, right: Value) -> Value:
        _check_degree(left.degree + right.degree)
        pairs = (len(left.terms) + len(left.error)) * (len(right.terms) + len(right.error))
        self.budget.spend(1 + pairs, left.bits + right.bits)
        error = self._ring.zero
        if left.error or right.error:
            error = self._times(left.error, self._absolute(right) + right.error)
            error += self._times(self._absolute(left), right.error)
        return self._settled(self._times(left.terms, right.terms), error)

    def _times(self, left: Any, right: Any) -> Any:
        """In slices, so that a product with too many terms is refused before it fills the memory."""
        terms, step = list(left.items()), 1 + limits.MAX_TERMS // max(1, len(right))
        total = self._ring.zero
        for start in range(0, len(terms), step):
            total += self._ring.dtype(dict(terms[start : start + step])) * right
            _check_terms(len(total))
        return total

    def quotient(self, left: Value, right: Value) -> Value:
        if not right.is_constant:
            fix = "Multiply both sides by the divisor, if its sign is known"
            raise InputError("division by a variable is not polynomial", fix=fix)
        if not right.terms:
            raise InputError("division by zero")
        divisor, error = _centre_and_error(right)
        return self.product(left, self.constant(1 / divisor, error / (abs(divisor) * (abs(divisor) - error))))

    def power(self, base: Value, exponent: Value) -> Value:
        if not exponent.is_constant:
            raise InputError("a variable in an exponent is not polynomial")
        power = self.number(exponent)
        if base.is_constant:
            return self._constant_power(base, exponent, power)
        if power < 0 or power.denominator != 1:
            cause = "a negative or fractional power of a variable is not polynomial"
            raise InputError(cause, fix="Use the exponents 0, 1, 2, ...")
        _check_degree(base.degree * int(power))
        used = sum(map(any, zip(*base.terms, strict=True)))
        choices = comb(len(base.terms) + int(power) - 1, int(power))
        _check_terms(min(choices, comb(used + base.degree * int(power), used)))
        result = self.constant(Fraction(1))
        for _ in range(int(power)):
            result = self.product(result, base)
        return result

    def _constant_power(self, base: Value, exponent: Value, power: Fraction) -> Value:
        number = self.number(base)
        if number == 0 and power < 0:
            raise InputError("division by zero")
        if power.denominator == 1 and not base.error and base.bits * abs(power) <= _MAX_BITS:
            return self.constant(number ** int(power))
        if abs(power) > 10**9:
            raise _too_many_digits()
        if power.denominator == 1:
            exponent = self.constant(power)
        return self.function("the power", lambda mp, a, b: mp.power(a, b), [base, exponent])

    def function(self, name: str, function: Callable[..., Any], arguments: Sequence[Value]) -> Value:
        """`function(mpmath, *arguments)` of constants. Its error is its spread over those of the arguments."""
        import mpmath

        self.budget.spend(200)
        with mpmath.workdps(_WORKING.prec + 20):
            centres, errors = [], []
            for argument in arguments:
                centre, error = (mpmath.mpf(n.numerator) / n.denominator for n in _centre_and_error(argument))
                centres.append(centre)
                errors.append(error + abs(centre) * mpmath.mpf(10) ** -_WORKING.prec)
            result = function(mpmath, *centres)
            if not isinstance(+result, mpmath.mpf) or not mpmath.isfinite(result):
                raise InputError(f"{name} has no real value here")
            if result and abs(mpmath.mag(result)) > _MAX_BITS:
                raise _too_many_digits()
            spread = abs(result) * mpmath.mpf(10) ** -_WORKING.prec
            for index, error in enumerate(errors):
                moved = [*centres[:index], centres[index] + error, *centres[index + 1 :]]
                spread += 2 * abs(function(mpmath, *moved) - result)
            if abs(result) > 1 and spread > abs(result) / 10**40:
                raise InputError(f"{name} has no finite value here")
            return self.constant(*(Fraction(Decimal(mpmath.nstr(each, 110))) for each in (result, spread)))

    def number(self, value: Value) -> Fraction:
        return _simplest(*_centre_and_error(value))

    def polynomial(self, value: Value) -> Polynomial:
        self.budget.spend(4 * len(value.terms) + 30 * len(value.error), value.bits)
        terms = ((key, _simplest(_fraction(c), _fraction(value.error.get(key, 0)))) for key, c in value.terms.items())
        return Polynomial(self.variables, terms)

    def _absolute(self, value: Value) -> Any:
        return self._ring.dtype({monomial: abs(coefficient) for monomial, coefficient in value.terms.items()})

    def _settled(self, terms: Any, error: Any) -> Value:
        """Drop the terms that are zero within their error, and keep the other inexact ones short."""
        _check_terms(len(terms))
        self.budget.spend(10 * len(error))
        for monomial, radius in list(error.items()):
            exact = terms.get(monomial, 0)
            if abs(exact) <= radius:
                terms.pop(monomial, None)
                del error[monomial]
            else:
                terms[monomial] = self._rational(_rounded(exact, _WORKING))
                error[monomial] = self._rational(_rounded(radius + abs(terms[monomial] - exact), _UPWARD))
        value = Value(terms, error)
        if value.bits > _MAX_BITS:
            raise _too_many_digits()
        return value


def _fraction(number: Any) -> Fraction:
    return Fraction(int(number.numerator), int(number.denominator))


def _rounded(number: Any, context: Context) -> Decimal:
    return context.divide(Decimal(int(number.numerator)), Decimal(int(number.denominator)))


def _centre_and_error(constant: Value) -> tuple[Fraction, Fraction]:
    return _fraction(constant.terms.const()), _fraction(constant.error.const())


def _simplest(number: Fraction, error: Fraction) -> Fraction:
    """A simple fraction within the error, such as the 2 of sqrt(2)^2, or else the number to 64 digits."""
    if not error:
        return number
    simple = number.limit_denominator(10**15)
    return simple if abs(simple - number) <= error else Fraction(_rounded(number, _KEPT))


def _check_degree(degree: int) -> None:
    if degree > limits.MAX_DEGREE:
        raise too_large(f"the degree {degree:,}" if degree < 10**12 else "the degree", limits.MAX_DEGREE)


def _check_terms(count: int) -> None:
    if count > limits.MAX_TERMS:
        raise too_large("the number of terms after expansion", limits.MAX_TERMS)


def _too_many_digits() -> InputError:
    return too_large("the number of digits in a number", limits.MAX_DIGITS)
