"""A tape of operations, and running it over affine forms.

Row k of `code` computes form k from earlier ones. Events are forms too: [1, 1] is true, [0, 0] is
false, and [0, 1] is undecided.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from chanceopt.algebra import Floats, Ints
from chanceopt.interval import affine, monotone
from chanceopt.interval.affine import DEFINED, HIGH, IS_NEW, LOW, SPREAD, bounds
from chanceopt.interval.compiled import kernel
from chanceopt.interval.functions import EVERYWHERE, FUNCTIONS, NOWHERE, PERHAPS
from chanceopt.interval.scalar import INF, Interval, hull

# The operations that follow those of `functions`.
INPUT, SUM, PRODUCT, MAX, IF, COLUMN, TABLE = range(FUNCTIONS, FUNCTIONS + 7)
NONNEGATIVE, POSITIVE, ALL, ANY, NOT = range(FUNCTIONS + 7, FUNCTIONS + 12)


class Tape(NamedTuple):
    """A row of `code` is an operation, the start and end of its `arguments`, and a place.

    The place is the index of an INPUT, the start of a TABLE in `tables`, or else a row of
    `numbers`. Those are intervals: a SUM's weights and then its constant, an exponent, or the
    values of a COLUMN.
    """

    code: Ints
    arguments: Ints
    numbers: Floats
    tables: Floats


@kernel
def run(tape: Tape, inputs: Floats, forms: Floats) -> None:
    """Fill the forms, given an interval for each input. Later inputs may get no slope.

    A form is kept from the last run if its inputs are the same. Before the first, LOW is NaN.
    """
    code, numbers = tape.code, tape.numbers
    for row in range(len(code)):
        operation, place, out = code[row, 0], code[row, 3], forms[row]
        arguments = tape.arguments[code[row, 1] : code[row, 2]]
        is_new = math.isnan(out[LOW])
        for argument in arguments:
            is_new |= forms[argument, IS_NEW] == 1
        if operation == INPUT:
            is_new |= bounds(out) != (inputs[place, 0], inputs[place, 1])
        if not is_new:
            pass
        elif operation == INPUT:
            affine.set_input(out, place, (inputs[place, 0], inputs[place, 1]))
        elif operation == SUM:
            affine.weighted_sum(out, forms, arguments, numbers[place : place + len(arguments) + 1])
        elif operation == PRODUCT:
            affine.product(out, forms[arguments[0]], forms[arguments[1]])
        elif operation < FUNCTIONS:
            affine.apply(
                out, operation, forms[arguments[0]], (numbers[place, 0], numbers[place, 1])
            )
        elif operation == MAX:
            affine.maximum(out, forms[arguments[0]], forms[arguments[1]], forms[arguments[2]])
        elif operation == IF:
            _choose(out, forms[arguments[0]], forms[arguments[1]], forms[arguments[2]])
        elif operation == COLUMN:
            _look_up(out, forms[arguments[0]], numbers[place:])
        elif operation == TABLE:
            _interpolate(out, forms[arguments[0]], tape.tables[place:])
        else:
            affine.set_interval(out, _truth(operation, forms, arguments), EVERYWHERE)
            if out[LOW] < out[HIGH]:
                _share_doubt(out, operation, forms, arguments)
        out[IS_NEW] = is_new


@kernel
def _choose(out: Floats, condition: Floats, then: Floats, otherwise: Floats) -> None:
    if condition[LOW] == condition[HIGH]:
        affine.copy(out, then if condition[LOW] == 1 else otherwise)
        return
    defined = then[DEFINED] if then[DEFINED] == otherwise[DEFINED] else PERHAPS
    affine.without_slopes(out, condition, hull(bounds(then), bounds(otherwise)), defined)
    affine.share_remainder(out, then, (then[HIGH] - then[LOW]) / 2)
    affine.share_remainder(out, otherwise, (otherwise[HIGH] - otherwise[LOW]) / 2)


@kernel
def _look_up(out: Floats, rows: Floats, values: Floats) -> None:
    low, high = INF, -INF
    for row in range(int(rows[LOW]), int(rows[HIGH]) + 1):
        low, high = min(low, values[row, 0]), max(high, values[row, 1])
    affine.without_slopes(out, rows, (low, high), EVERYWHERE)


@kernel
def _interpolate(out: Floats, score: Floats, table: Floats) -> None:
    """A law's undefined outcomes take the highest scores, where its table has no upper bound."""
    value = monotone.values_on(table, bounds(score))
    if score[SPREAD] > 0 and value[1] < INF:
        pivot, slope, offset = monotone.line_on(table, bounds(score))
        if offset[1] - offset[0] < INF:
            affine.near_line(out, score, value, pivot, slope, offset)
            return
    affine.without_slopes(out, score, value, EVERYWHERE if value[1] < INF else PERHAPS)


@kernel
def _truth(operation: int, forms: Floats, arguments: Ints) -> Interval:
    if operation == NOT:
        return 1 - forms[arguments[0], HIGH], 1 - forms[arguments[0], LOW]
    if operation in (ALL, ANY):
        surely = possibly = 1.0 if operation == ALL else 0.0
        for argument in arguments:
            low, high = bounds(forms[argument])
            surely = min(surely, low) if operation == ALL else max(surely, low)
            possibly = min(possibly, high) if operation == ALL else max(possibly, high)
        return surely, possibly
    form = forms[arguments[0]]
    at_low = form[LOW] > 0 or (form[LOW] == 0 and operation == NONNEGATIVE)
    at_high = form[HIGH] > 0 or (form[HIGH] == 0 and operation == NONNEGATIVE)
    surely = 1.0 if at_low and form[DEFINED] == EVERYWHERE else 0.0
    return surely, 1.0 if at_high and form[DEFINED] != NOWHERE else 0.0


@kernel
def _share_doubt(out: Floats, operation: int, forms: Floats, arguments: Ints) -> None:
    for argument in arguments:
        if operation in (NONNEGATIVE, POSITIVE) or forms[argument, LOW] < forms[argument, HIGH]:
            affine.share_remainder(out, forms[argument], 1.0)


@kernel
def run_each(tape: Tape, inputs: Floats, forms: Floats, outputs: Ints, results: Floats) -> None:
    """For each box of inputs, put the first fields of the outputs' forms into the results."""
    for box in range(len(inputs)):
        run(tape, inputs[box], forms)
        for output in range(len(outputs)):
            affine.copy(results[box, output], forms[outputs[output]])
