"""The box Δ on which ALCC projects, which takes over the rows that bound a single variable."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from chanceopt.algebra import Floats, Ints
from chanceopt.sdp.program import SDP, Iterate, Rows

_NO_ROW = -1


@dataclass(frozen=True, eq=False)
class VariableBox:
    """The box lower ≤ y ≤ upper, and the `rest` of the program, without the rows that it took.

    Rows are numbered through the equalities and then the inequalities.
    """

    lower: Floats
    upper: Floats
    rest: SDP
    _equalities: int  # their number in the whole program
    _slopes: Floats  # the one coefficient of each row that was taken, and 0 for the others
    _lower_rows: Ints  # the row that sets each variable's lower end, or _NO_ROW
    _upper_rows: Ints

    @classmethod
    def of(cls, sdp: SDP) -> VariableBox:
        """The box of the program's magnitudes, cut down by its rows of one variable."""
        upper = np.full(sdp.variables, np.inf)
        if sdp.magnitudes is not None:
            upper[:] = sdp.magnitudes
        lower = -upper
        lower_rows, upper_rows = np.full((2, sdp.variables), _NO_ROW)

        equalities = len(sdp.equalities)
        rows = Rows.stacked(sdp.equalities, sdp.inequalities)
        matrix, slopes = rows.coefficients, np.zeros(len(rows))
        for row in np.flatnonzero(np.diff(matrix.indptr) == 1):
            variable, slope = matrix.indices[matrix.indptr[row]], matrix.data[matrix.indptr[row]]
            if not slope:
                continue
            end, is_equality = -rows.constant[row] / slope, row < equalities
            from_below, from_above = is_equality or slope > 0, is_equality or slope < 0
            if (from_below and end > upper[variable]) or (from_above and end < lower[variable]):
                continue  # it would empty the box, so it stays a constraint
            slopes[row] = slope
            if from_below and end >= lower[variable]:
                lower[variable], lower_rows[variable] = end, row
            if from_above and end <= upper[variable]:
                upper[variable], upper_rows[variable] = end, row

        rest = replace(
            sdp,
            equalities=sdp.equalities.some(np.flatnonzero(slopes[:equalities] == 0)),
            inequalities=sdp.inequalities.some(np.flatnonzero(slopes[equalities:] == 0)),
        )
        return cls(lower, upper, rest, equalities, slopes, lower_rows, upper_rows)

    def project(self, point: Floats) -> Floats:
        return np.minimum(np.maximum(point, self.lower), self.upper)

    def complete(self, iterate: Iterate, reduced_cost: Floats) -> Iterate:
        """An iterate of the whole program, from one of the rest.

        The duals of the box's rows take up as much of the reduced cost as they can.
        """
        duals = np.zeros(len(self._slopes))
        duals[self._slopes == 0] = np.append(iterate.equality_duals, iterate.inequality_duals)
        rows = np.where(reduced_cost > 0, self._lower_rows, self._upper_rows)
        has_row = rows != _NO_ROW
        duals[rows[has_row]] = reduced_cost[has_row] / self._slopes[rows[has_row]]
        equality_duals, inequality_duals = np.split(duals, [self._equalities])
        return replace(iterate, equality_duals=equality_duals, inequality_duals=inequality_duals)
