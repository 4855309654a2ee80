"""The box Δ on which ALCC projects, which takes over the rows that bound a single variable."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from chanceopt.algebra import Floats, Ints
from chanceopt.sdp.program import SDP, Iterate, Rows


@dataclass(frozen=True, eq=False)
class Box:
    """Rows are numbered through the equalities and then the inequalities.

    `rest` is the program without the box's.
    """

    lower: Floats
    upper: Floats
    rest: SDP
    _whole: SDP
    _kept: Ints
    _setters: tuple[Ints, Ints]  # the row that sets each lower and each upper end, or -1
    _slopes: Floats

    @classmethod
    def of(cls, sdp: SDP) -> Box:
        upper = (
            np.full(sdp.variables, np.inf)
            if sdp.magnitudes is None
            else sdp.magnitudes.astype(float)
        )
        lower, setters = -upper, np.full((2, sdp.variables), -1)
        equalities = len(sdp.equalities)
        slopes = np.zeros(equalities + len(sdp.inequalities))
        for first, rows in ((0, sdp.equalities), (equalities, sdp.inequalities)):
            matrix = rows.coefficients
            for row in np.flatnonzero(np.diff(matrix.indptr) == 1):
                variable, slope = (
                    matrix.indices[matrix.indptr[row]],
                    matrix.data[matrix.indptr[row]],
                )
                end = -rows.constant[row] / slope if slope else np.nan
                from_below, from_above = (
                    first + row < equalities or sign * slope > 0 for sign in (1, -1)
                )
                if (
                    not slope
                    or (from_below and end > upper[variable])
                    or (from_above and end < lower[variable])
                ):
                    continue  # it would empty the box, so it stays a constraint
                slopes[first + row] = slope
                if from_below and end >= lower[variable]:
                    lower[variable], setters[0, variable] = end, first + row
                if from_above and end <= upper[variable]:
                    upper[variable], setters[1, variable] = end, first + row
        kept = slopes == 0
        rest = replace(
            sdp,
            equalities=_some(sdp.equalities, kept[:equalities]),
            inequalities=_some(sdp.inequalities, kept[equalities:]),
        )
        return cls(lower, upper, rest, sdp, np.flatnonzero(kept), (setters[0], setters[1]), slopes)

    def project(self, point: Floats) -> Floats:
        return np.minimum(np.maximum(point, self.lower), self.upper)

    def complete(self, iterate: Iterate, reduced_cost: Floats) -> Iterate:
        """An iterate of the whole program from one of the rest: the box's rows take up what they
        can of the cost.
        """
        duals = np.zeros(len(self._slopes))
        duals[self._kept] = np.concatenate([iterate.equality_duals, iterate.inequality_duals])
        rows = np.where(reduced_cost > 0, *self._setters)
        duals[rows[rows >= 0]] = reduced_cost[rows >= 0] / self._slopes[rows[rows >= 0]]
        equalities = len(self._whole.equalities)
        return replace(
            iterate, equality_duals=duals[:equalities], inequality_duals=duals[equalities:]
        )


def _some(rows: Rows, chosen: np.ndarray) -> Rows:
    return Rows(rows.coefficients[np.flatnonzero(chosen)], rows.constant[chosen])
