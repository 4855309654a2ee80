"""The size of a program, which is known before the program is built."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from chanceopt.sdp.program import SDP, Block, packed_length


@dataclass(frozen=True)
class Size:
    """The counts from which memory and time are estimated.

    `sides` are those of the blocks. `nonzeros` counts the coefficients of the rows and of the
    blocks' lower triangles, as if none cancelled.
    """

    variables: int
    sides: tuple[int, ...]
    equalities: int = 0
    inequalities: int = 0
    nonzeros: int = 0

    @classmethod
    def of(cls, sdp: SDP) -> Size:
        in_rows = sdp.equalities.coefficients.nnz + sdp.inequalities.coefficients.nnz
        return cls(
            variables=sdp.variables,
            sides=tuple(block.side for block in sdp.blocks),
            equalities=len(sdp.equalities),
            inequalities=len(sdp.inequalities),
            nonzeros=in_rows + sum(_nonzeros(block) for block in sdp.blocks),
        )

    @property
    def square_entries(self) -> int:
        """The number of entries in all blocks, as full matrices."""
        return sum(side**2 for side in self.sides)

    @property
    def packed_entries(self) -> int:
        """The number of entries in all lower triangles, and one for each row."""
        return sum(map(packed_length, self.sides)) + self.equalities + self.inequalities


def _nonzeros(block: Block) -> int:
    """The number of terms in `pattern @ weights`, counted without forming the product."""
    return int(np.diff(block.weights.indptr)[block.pattern.indices].sum())
