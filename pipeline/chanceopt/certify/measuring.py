"""Narrowing the bounds on the probability at one decision, by cells or convolutions."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from chanceopt.certify.refining import Refiner, convolution_work, resolution_for
from chanceopt.certify.result import MethodName
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import Node
from chanceopt.model.statement import Source
from chanceopt.proof.box import Box
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.partition import Bounds
from chanceopt.proof.probability import Refinement

Tolerance = Callable[[Bounds], float]  # how far apart these bounds may be

_REACH_SHORTFALL = 0.5  # beyond this, the tails alone may exceed the tolerance


class Measurement:
    """Can be resumed with more work. `bounds` and `evidence` are those of the narrowest attempt.

    Cells alone and convolutions compete, and the one with fewer axes gets most of the work.
    """

    def __init__(
        self,
        event: Node,
        sources: Sequence[Source],
        box: Box,
        tolerance: Tolerance,
        names: Collection[MethodName] = tuple(MethodName),
        start: Resolution | None = None,
    ) -> None:
        self._event, self._sources, self._box = event, sources, box
        self.tolerance = tolerance
        self.work = 0.0
        unknown = Bounds.flat(0.5, 0.5, len(box.ranges))
        self._active = [self._refiner(start or self._resolution(unknown, 0))]
        self._best = self._active[0]
        is_alone = MethodName.CELLS not in names and MethodName.CONVOLUTION in names
        can_convolve = start is None and (MethodName.CONVOLUTION in names or MethodName.CELLS not in names)
        if can_convolve and (self._best.axes > 1 or is_alone):
            convolved = self._refiner(self._resolution(unknown, SETTINGS.bins[0]))
            if is_alone:
                self._active, self._best = [convolved], convolved
            elif convolved.axes < self._best.axes:
                self._active.insert(int(self._best.axes <= SETTINGS.plain_axes), convolved)
                self._best = min(self._active, key=lambda each: each.gap)

    @property
    def bounds(self) -> Bounds:
        return self._best.bounds

    @property
    def evidence(self) -> Refinement:
        return self._best.calculation.evidence

    @property
    def method(self) -> MethodName:
        return MethodName.CONVOLUTION if self._best.resolution.bins else MethodName.CELLS

    @property
    def axes(self) -> int:
        return self._best.axes

    @property
    def is_narrow(self) -> bool:
        return self._best.gap <= self.tolerance(self.bounds)

    @property
    def is_exhausted(self) -> bool:
        return not self._active

    def narrow(self, work: float, until: Callable[[Bounds], bool] = lambda _: False) -> None:
        """Spend about this much more work, or more if the tolerance is then within sight."""
        start = self.work
        while self._active and not self.is_narrow and not until(self.bounds):
            # Each runner-up gets a tenth of the work of the one before it.
            index = min(range(len(self._active)), key=lambda i: self._active[i].work * 10**i)
            if self.work - start >= work and not self._is_within_sight(work):
                return
            self._step(index, SETTINGS.overdraft * work)

    def _is_within_sight(self, work: float) -> bool:
        needed = self._best.work_to_reach(self.tolerance(self.bounds))
        return self._best in self._active and needed < SETTINGS.overdraft * work

    def _step(self, index: int, most_work: float) -> None:
        refiner = self._active[index]
        wanted = self._resolution(self.bounds, refiner.resolution.bins)
        if wanted.reach > refiner.resolution.reach + _REACH_SHORTFALL:
            bits = max(wanted.bits, refiner.resolution.bits)
            self._restart(index, replace(wanted, bits=bits))
        elif refiner.is_full:
            del self._active[index]
        elif not refiner.has_stalled:
            before = refiner.work
            refiner.refine(self.tolerance(self.bounds))
            self.work += refiner.work - before
        elif (finer := refiner.finer(wanted)) is None:
            del self._active[index]
        elif (needed := convolution_work(refiner.terms, finer.bins)) > max(most_work, self.work):
            self.work += needed / SETTINGS.overdraft  # it is saved up for
            refiner.work += needed / SETTINGS.overdraft
        else:
            self._restart(index, finer)
        self._best = min([*self._active, self._best], key=lambda each: each.gap)

    def _restart(self, index: int, resolution: Resolution) -> None:
        spent, self._active[index] = self._active[index].work, self._refiner(resolution)
        self._active[index].work += spent

    def _resolution(self, bounds: Bounds, bins: int) -> Resolution:
        """The probability is taken to be as far from 0 and 1 as the bounds allow."""
        guess = min(max(0.5, bounds.least), bounds.most)
        tolerance = self.tolerance(Bounds.flat(guess, guess, len(self._box.ranges)))
        return resolution_for(self._event, tolerance, guess, bins)

    def _refiner(self, resolution: Resolution) -> Refiner:
        refiner = Refiner(self._event, self._sources, self._box, resolution)
        self.work += refiner.work
        return refiner
