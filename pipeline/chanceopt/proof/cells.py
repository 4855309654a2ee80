"""Bounds on the probability of an event within each of many cells of its sources.

The comparisons' shares of a cell are combined by Fréchet's inequalities, which need no
independence. Each event has two upper bounds: one on its own share, and one on its opposite's.
"""

from __future__ import annotations

from typing import NamedTuple

from chanceopt.algebra import Floats, Ints
from chanceopt.interval import affine, tape
from chanceopt.interval.affine import CENTRE, CORE, DEFINED, HIGH, LOW, REMAINDER, SLOPES, SPREAD
from chanceopt.interval.compiled import kernel
from chanceopt.interval.functions import EVERYWHERE, FUNCTIONS, PERHAPS
from chanceopt.interval.scalar import (
    INF,
    ONE,
    TINY,
    ZERO,
    Interval,
    add,
    add_down,
    add_up,
    centre_and_radius,
    clip,
    divide,
    multiply,
    multiply_down,
    multiply_up,
    point,
    scale,
    subtract,
    summation_error,
)
from chanceopt.interval.tape import ALL, ANY, NOT, Tape
from chanceopt.proof.shares import (
    ATOMS,
    FIRST_SLOPE,
    FLAT,
    MASS,
    MEAN,
    OFFSET,
    VARIANCE,
    bound_share,
    fill_moments,
    mass_between,
    pivot_of,
    read,
    set_flat,
    write,
)

HOLDS, FAILS = 0, 1
_NOTHING_FOLLOWS, _IRRELEVANT = -1, -2


class Event(NamedTuple):
    """A tape whose inputs are the sources and then the decisions, and the event's rows in it."""

    tape: Tape
    rows: Ints  # arguments first, and the whole event last
    # By row: an ALL of two that cannot both fail, or an ANY of two that cannot both hold.
    is_pair: Ints
    kinds: Ints  # by axis: UNIFORM, NORMAL or ATOMS
    first_atom: Ints  # by axis, where its cumulative masses start
    cumulative: Floats  # of the atoms of all axes, as intervals


class Cells(NamedTuple):
    """Arrays with an entry for each cell."""

    ranges: Floats  # [axis, end]
    bounds: Floats  # the lower and the upper bound on the event's mass in it, as rows of `shares`
    settled: Floats  # an interval around the event's mass in what was trimmed off its ranges
    looseness: Floats  # advice: how much of the bounds' gap is due to each input


class Scratch(NamedTuple):
    """Working arrays for one cell at a time, since a kernel allocates nothing."""

    inputs: Floats  # the ranges of the sources, then of the decisions, which the caller fills in
    forms: Floats  # by row of the tape
    moments: Floats  # [axis, MASS or MEAN or VARIANCE]
    shares: Floats  # [row, HOLDS or FAILS]
    rates: Floats  # by row: how fast a comparison's share grows with its value
    follows: Ints  # [row, HOLDS or FAILS]: what the whole event does if this one does that


@kernel
def bound_cells(event: Event, cells: Cells, scratch: Scratch) -> None:
    """Bound each cell. Then trim off its ranges what the bounds show to be decided."""
    root, axes = event.rows[-1], len(event.kinds)
    for index in range(len(cells.ranges)):
        cell, mass = cells.ranges[index], ONE
        for axis in range(axes):
            if index == 0 or read(cell, axis) != read(scratch.inputs, axis):
                write(scratch.inputs, axis, read(cell, axis))
                _fill_axis(event, axis, read(cell, axis), scratch.moments[axis])
            mass = multiply(mass, read(scratch.moments[axis], MASS))
        tape.run(event.tape, scratch.inputs, scratch.forms)
        for row in event.rows:
            _bound_event(event, row, cell, scratch)
        _weigh(scratch.shares[root], mass, cells.bounds[index])
        write(cells.settled, index, ZERO)
        cells.looseness[index, :] = 0.0
        if scratch.forms[root, LOW] < scratch.forms[root, HIGH]:
            _find_consequences(event, scratch.forms, scratch.follows)
            _apportion(event, scratch, mass[1], cells.looseness[index])
            write(cells.settled, index, _trim(event, scratch, cell))


@kernel
def _fill_axis(event: Event, axis: int, ends: Interval, moments: Floats) -> None:
    if event.kinds[axis] == ATOMS:
        write(moments, MASS, _axis_mass(event, axis, ends))
        write(moments, MEAN, (-1.0, 1.0))
        write(moments, VARIANCE, (0.0, 1.0))
    else:
        fill_moments(event.kinds[axis], ends[0], ends[1], moments)


@kernel
def _axis_mass(event: Event, axis: int, ends: Interval) -> Interval:
    if event.kinds[axis] != ATOMS:
        return mass_between(event.kinds[axis], ends[0], ends[1])
    totals = event.cumulative[event.first_atom[axis] :]
    return clip(subtract(read(totals, int(ends[1]) + 1), read(totals, int(ends[0]))), 0.0, 1.0)


@kernel
def _span(event: Event, row: int) -> slice:
    """The slice of the tape's `arguments` that belongs to this row."""
    return slice(event.tape.code[row, 1], event.tape.code[row, 2])


@kernel
def _argument(event: Event, row: int) -> int:
    """The row of the one argument of a comparison or a function."""
    return event.tape.arguments[event.tape.code[row, 1]]


@kernel
def _bound_event(event: Event, row: int, cell: Floats, scratch: Scratch) -> None:
    """Bound the shares of the cell on which this row's event holds and fails, from its members'."""
    forms, shares = scratch.forms, scratch.shares
    operation, arguments = event.tape.code[row, 0], event.tape.arguments[_span(event, row)]
    holds, fails = shares[row, HOLDS], shares[row, FAILS]
    if forms[row, LOW] == forms[row, HIGH]:
        set_flat(holds, forms[row, LOW])
        set_flat(fails, 1 - forms[row, LOW])
    elif operation == NOT:
        affine.copy(holds, shares[arguments[0], FAILS])
        affine.copy(fails, shares[arguments[0], HOLDS])
    elif operation in (ALL, ANY):
        # An ANY fails as an ALL holds: only if each member does.
        joint = HOLDS if operation == ALL else FAILS
        _least(shares[row, joint], shares, arguments, joint)
        if event.is_pair[row] and (operation == ANY or _are_defined(event, arguments, forms)):
            # At least one member always does, so both do on the sum of their shares less 1.
            _total(shares[row, 1 - joint], shares, arguments, joint, -1.0)
            _keep_lower(shares[row, joint], shares[row, 1 - joint])
        _total(shares[row, 1 - joint], shares, arguments, 1 - joint, 0.0)
    else:
        form = forms[arguments[0]]
        scratch.rates[row] = bound_share(form, 1.0, cell, event.kinds, scratch.moments, holds)
        set_flat(fails, 1.0)
        if form[DEFINED] == EVERYWHERE:
            bound_share(form, -1.0, cell, event.kinds, scratch.moments, fails)


@kernel
def _are_defined(event: Event, pair: Ints, forms: Floats) -> bool:
    first, second = _argument(event, pair[0]), _argument(event, pair[1])
    return max(forms[first, DEFINED], forms[second, DEFINED]) == EVERYWHERE


@kernel
def _keep_lower(bound: Floats, other: Floats) -> None:
    """Of two bounds on one share, keep the lower flat part and the lower sloped part."""
    flat = min(bound[FLAT], other[FLAT])
    if other[OFFSET] < bound[OFFSET]:
        affine.copy(bound, other)
    bound[FLAT] = flat


@kernel
def _least(bound: Floats, shares: Floats, members: Ints, side: int) -> None:
    """Fréchet's bound on an intersection: its share is at most the least of the members'."""
    set_flat(bound, 1.0)
    for member in members:
        _keep_lower(bound, shares[member, side])


@kernel
def _total(bound: Floats, shares: Floats, members: Ints, side: int, start: float) -> None:
    """Boole's bound on a union: its share is at most the sum of the members', here plus `start`."""
    set_flat(bound, start)
    sizes = 0.0
    for member in members:
        share = shares[member, side]
        bound[FLAT] = add_up(bound[FLAT], share[FLAT])
        bound[OFFSET] = add_up(bound[OFFSET], share[OFFSET])
        for field in range(FIRST_SLOPE, len(bound)):
            bound[field] += share[field]
            sizes += abs(share[field])
    bound[OFFSET] = add_up(bound[OFFSET], summation_error(len(members), sizes))
    bound[FLAT] = min(bound[FLAT], 1.0)
    if not bound[OFFSET] < bound[FLAT]:
        set_flat(bound, bound[FLAT])


@kernel
def _weigh(shares: Floats, mass: Interval, bounds: Floats) -> None:
    """Bound the event's mass in the cell: above by its share, and below by its opposite's."""
    lower, upper, sizes = bounds[0], bounds[1], 0.0
    for field in range(FIRST_SLOPE, len(lower)):
        lower[field] = -mass[0] * shares[FAILS, field]
        upper[field] = mass[1] * shares[HOLDS, field]
        sizes += abs(lower[field]) + abs(upper[field])
    for field in (FLAT, OFFSET):
        lower[field] = multiply_down(mass[0], add_down(1.0, -shares[FAILS, field]))
        upper[field] = multiply_up(mass[1], shares[HOLDS, field])
    rounding = summation_error(len(lower), sizes)
    lower[OFFSET] = add_down(lower[OFFSET], -rounding)
    upper[OFFSET] = add_up(upper[OFFSET], rounding)


@kernel
def _find_consequences(event: Event, forms: Floats, follows: Ints) -> None:
    """Fill `follows`: what the whole event does if an undecided part of it holds, or fails.

    It is passed from the whole event down to the comparisons.
    """
    for row in event.rows:
        follows[row, :] = _IRRELEVANT
    follows[event.rows[-1], HOLDS], follows[event.rows[-1], FAILS] = HOLDS, FAILS
    for row in event.rows[::-1]:
        operation, members = event.tape.code[row, 0], event.tape.arguments[_span(event, row)]
        if follows[row, HOLDS] == _IRRELEVANT or operation not in (ALL, ANY, NOT):
            continue
        undecided = 0
        for member in members:
            undecided += forms[member, LOW] < forms[member, HIGH]
        if_holds, if_fails = follows[row, HOLDS], follows[row, FAILS]
        if operation == NOT:
            if_holds, if_fails = if_fails, if_holds
        elif undecided > 1:
            if_holds = if_holds if operation == ANY else _NOTHING_FOLLOWS
            if_fails = if_fails if operation == ALL else _NOTHING_FOLLOWS
        for member in members:
            if forms[member, LOW] < forms[member, HIGH]:
                follows[member, HOLDS] = max(follows[member, HOLDS], if_holds)
                follows[member, FAILS] = max(follows[member, FAILS], if_fails)


@kernel
def _is_open_comparison(event: Event, scratch: Scratch, row: int) -> bool:
    is_comparison = event.tape.code[row, 0] not in (ALL, ANY, NOT)
    return is_comparison and scratch.follows[row, HOLDS] != _IRRELEVANT


@kernel
def _trim(event: Event, scratch: Scratch, cell: Floats) -> Interval:
    """Cut off the ends of pivots' ranges where a comparison decides the event.

    Returns an interval around the event's mass in what was cut off.
    """
    settled = ZERO
    for row in event.rows:
        if not _is_open_comparison(event, scratch, row):
            continue
        form = scratch.forms[_argument(event, row)]
        pivot = pivot_of(form, event.kinds)
        if pivot < 0:
            continue
        slope = form[SLOPES + pivot]
        others = add_up(add_up(form[SPREAD], -abs(slope)), form[REMAINDER])
        centre, radius = centre_and_radius(read(scratch.inputs, pivot))
        zeros = divide(add(point(form[CENTRE]), (-others, others)), point(-slope))
        band = add(point(centre), scale(radius, zeros))  # outside it, the value has a strict sign
        for end in range(2):
            outcome = HOLDS if (slope > 0) == (end == 1) else FAILS
            follows = scratch.follows[row, outcome]
            if follows == _NOTHING_FOLLOWS or (outcome == HOLDS and form[DEFINED] != EVERYWHERE):
                continue
            old, new = cell[pivot, end], min(max(band[end], cell[pivot, 0]), cell[pivot, 1])
            if follows == HOLDS and new != old:
                mass = _axis_mass(event, pivot, (min(old, new), max(old, new)))
                for axis in range(len(cell)):
                    if axis != pivot:
                        mass = multiply(mass, _current_mass(event, scratch, cell, axis))
                settled = add(settled, mass)
            cell[pivot, end] = new
    return settled


@kernel
def _current_mass(event: Event, scratch: Scratch, cell: Floats, axis: int) -> Interval:
    if read(cell, axis) == read(scratch.inputs, axis):
        return read(scratch.moments[axis], MASS)
    return _axis_mass(event, axis, read(cell, axis))


@kernel
def _gap(shares: Floats) -> float:
    """The distance between the upper and the lower bound on a share, at the box's centre."""
    return max(shares[HOLDS, OFFSET] + shares[FAILS, OFFSET] - 1, 0.0)


@kernel
def _apportion(event: Event, scratch: Scratch, mass: float, looseness: Floats) -> None:
    """Share the gap of the cell's bounds among the inputs. It guides splits, and proves nothing.

    A comparison's gap is due to its form's remainder, and to its threshold's range.
    If its value may be undefined, the gap is also due to the argument that may leave a domain.
    What the whole event's gap has beyond theirs is due to the size of the cell.
    """
    inputs, whole = len(looseness), _gap(scratch.shares[event.rows[-1]])
    overlap, undefined = whole, 0.0
    for row in event.rows:
        if _is_open_comparison(event, scratch, row):
            overlap -= _gap(scratch.shares[row])
    for row in event.rows:
        if not _is_open_comparison(event, scratch, row):
            continue
        form = scratch.forms[_argument(event, row)]
        pivot, gap = pivot_of(form, event.kinds), _gap(scratch.shares[row])
        curved = min(gap, 2 * scratch.rates[row] * form[CORE]) if scratch.rates[row] else 0.0
        undefined += gap if form[DEFINED] == PERHAPS else 0.0
        remainders = TINY
        for i in range(inputs):
            remainders += form[SLOPES + inputs + i]
        extent = remainders + form[SPREAD]
        across = max(extent - (abs(form[SLOPES + pivot]) if pivot >= 0 else 0.0), remainders)
        for i in range(inputs):
            slope, remainder = abs(form[SLOPES + i]), form[SLOPES + inputs + i]
            looseness[i] += curved * (remainder / remainders)
            looseness[i] += (gap - curved) * ((remainder + (i != pivot) * slope) / across)
            looseness[i] += max(overlap, 0.0) * ((remainder + slope) / extent)
    if undefined > 0:
        _apportion_domains(event, scratch.forms, undefined, looseness)
    total = TINY
    for i in range(inputs):
        total += looseness[i]
    for i in range(inputs):
        looseness[i] = mass * whole * (looseness[i] / total) if total < INF else mass


@kernel
def _apportion_domains(event: Event, forms: Floats, gap: float, looseness: Floats) -> None:
    """Put the gap down to the inputs of each argument that may leave its function's domain.

    The function's own form may not show them: on [-1, 0], a square root is 0 wherever defined.
    """
    inputs = len(looseness)
    for row in range(len(forms)):
        if event.tape.code[row, 0] >= FUNCTIONS or forms[row, DEFINED] != PERHAPS:
            continue
        form = forms[_argument(event, row)]
        if form[DEFINED] == EVERYWHERE:
            extent = TINY + form[SPREAD]
            for i in range(inputs):
                extent += form[SLOPES + inputs + i]
            for i in range(inputs):
                looseness[i] += gap * ((abs(form[SLOPES + i]) + form[SLOPES + inputs + i]) / extent)
