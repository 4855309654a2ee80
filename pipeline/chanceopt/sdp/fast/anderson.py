"""Anderson acceleration (type II) of a fixed-point iteration w ← w + move(w)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from chanceopt.algebra import Floats

MEMORY = 10  # the past steps from which the next is extrapolated
_RIDGE = 1e-6  # relative to the diagonal, and above the rounding of single precision
_DRIFT_RIDGE = 1e-8  # holds back the extrapolation of a steady drift, whose moves hardly differ
_GROWTH_ALLOWED = 2.0  # a guess that lengthens the move by more is taken back


@dataclass
class Anderson:
    """The differences between the last moves, and between their images w + move.

    They are kept in single precision, which halves the memory traffic and only perturbs a guess.
    """

    move_changes: Floats
    image_changes: Floats
    gram: Floats  # of move_changes
    overlaps: Floats  # of move_changes with last_move
    last_move: Floats
    last_image: Floats
    last_length: float = 0.0  # of last_move
    seen: int = 0  # the number of moves since the memory was cleared

    @classmethod
    def empty(cls, length: int) -> Anderson:
        moves, images = np.zeros((2, MEMORY, length), np.float32)
        gram, overlaps = np.zeros((MEMORY, MEMORY)), np.zeros(MEMORY)
        return cls(moves, images, gram, overlaps, np.zeros(length), np.zeros(length))

    def forget(self) -> None:
        self.seen = 0

    def advance(self, state: Floats, move: Floats) -> Floats:
        """The next state, extrapolated from this one and its move.

        If the last guess made the move much longer, it is the plain step that the guess replaced.
        """
        rounded = move.astype(np.float32)
        length = float(np.linalg.norm(rounded))
        if self.seen > 1 and length > _GROWTH_ALLOWED * self.last_length:
            self.forget()
            return self.last_image
        image, known = state + move, min(self.seen, MEMORY)
        if known:
            self._remember(rounded, image, known)
        self.last_move, self.last_image, self.last_length = rounded, image, length
        self.seen += 1
        if not known or not length:
            return image
        gram = self.gram[:known, :known]
        ridge = np.diag(_RIDGE * gram.diagonal() + _DRIFT_RIDGE * length**2)
        weights = np.linalg.solve(gram + ridge, self.overlaps[:known])
        retreat = weights.astype(np.float32) @ self.image_changes[:known]
        # The map is averaged, so every fixed point lies ahead in the direction of the move.
        return image if retreat @ rounded > length**2 else image - retreat

    def _remember(self, move: Floats, image: Floats, known: int) -> None:
        """Put the newest differences in place of the oldest, and update their inner products."""
        slot = (self.seen - 1) % MEMORY
        np.subtract(move, self.last_move, out=self.move_changes[slot])
        np.subtract(image, self.last_image, out=self.image_changes[slot], casting="same_kind")
        products = self.move_changes[:known] @ self.move_changes[slot]
        self.gram[slot, :known] = self.gram[:known, slot] = products
        self.overlaps[:known] += products
        self.overlaps[slot] = self.move_changes[slot] @ move
