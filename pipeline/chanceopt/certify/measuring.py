"""Narrowing the bounds on the probability at one decision, by cells or convolutions."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from chanceopt.certify.refining import Refiner, convolution_work, dimensions_of, resolution_for
from chanceopt.certify.result import MethodName
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import Node
from chanceopt.model.statement import Source
from chanceopt.proof.box import Box
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.partition import Bounds
from chanceopt.proof.probability import Refinement

Tolerance = Callable[[Bounds], float]  # how far apart these bounds may be

_RIVAL_SHARE = 0.1  # of the leader's work, which its rival gets
_TAIL_SHARE = 0.2  # of the gap: once the tails hold more, the reach is extended


def within(width: float) -> Tolerance:
    """The tolerance that is the same for all bounds."""
    return lambda _: width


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
        # The first attempt has coarse tables, since it may be all that is needed.
        first = self._resolution(Bounds.flat(0.5, 0.5, len(box.ranges)), 0)
        first = replace(
            first,
            reach=min(first.reach, SETTINGS.first_reach),
            bits=min(first.bits, SETTINGS.first_bits),
        )
        resolutions = [start] if start else _rivals(event, sources, box, names, first)
        self._active = [self._refiner(resolutions[0])]
        self._waiting = resolutions[1:]
        self._best = self._active[0]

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
        return not self._active and not self._waiting

    def narrow(self, work: float, until: Callable[[Bounds], bool] = lambda _: False) -> None:
        """Spend about this much more work, or more if the tolerance is then within sight."""
        start = self.work
        while not (self.is_exhausted or self.is_narrow or until(self.bounds)):
            if self._waiting and (not self._active or self.work > SETTINGS.first_proof_budget):
                self._active.append(self._refiner(self._waiting.pop()))
            index = min(
                range(len(self._active)), key=lambda i: self._active[i].work / _RIVAL_SHARE**i
            )
            if self.work - start >= work and not self._is_within_sight(work):
                return
            self._step(index, SETTINGS.overdraft * work)

    def _is_within_sight(self, work: float) -> bool:
        needed = self._best.work_to_reach(self.tolerance(self.bounds))
        return self._best in self._active and needed < SETTINGS.overdraft * work

    def _step(self, index: int, most_work: float) -> None:
        refiner = self._active[index]
        wanted = self._resolution(self.bounds, refiner.resolution.bins)
        tails = 2 * refiner.resolution.tail * self._event.sources.bit_count()
        if wanted.reach > refiner.resolution.reach and tails > _TAIL_SHARE * refiner.gap:
            self._restart(index, replace(refiner.resolution, reach=wanted.reach))
        elif refiner.is_full:
            del self._active[index]
        elif not (refiner.has_stalled or refiner.has_outgrown(wanted)):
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


def _rivals(
    event: Node,
    sources: Sequence[Source],
    box: Box,
    names: Collection[MethodName],
    plain: Resolution,
) -> list[Resolution]:
    """The resolutions to try, without and with convolutions. The more promising one is first."""
    convolved = replace(plain, bins=SETTINGS.bins[0])
    if MethodName.CONVOLUTION in names and MethodName.CELLS not in names:
        return [convolved]
    if MethodName.CELLS in names and MethodName.CONVOLUTION not in names:
        return [plain]
    if event.sources.bit_count() < 2:
        return [plain]
    shape = dimensions_of(event, sources, box)
    if shape.convolved_axes == shape.axes:
        return [plain]
    if shape.axes <= SETTINGS.plain_axes:
        return [plain, convolved]
    return [convolved, plain] if shape.axes <= SETTINGS.most_plain_axes else [convolved]
