"""Narrowing the bounds on the probability at one decision, by cells or convolutions."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from chanceopt.certify.refining import Refiner
from chanceopt.certify.resolutions import convolution_work, dimensions_of, resolution_for
from chanceopt.certify.result import MethodName
from chanceopt.certify.settings import SETTINGS
from chanceopt.expression import Node
from chanceopt.model.statement import Source
from chanceopt.proof.box import Box
from chanceopt.proof.convolution import Resolution
from chanceopt.proof.partition import Bounds
from chanceopt.proof.probability import Refinement

Tolerance = Callable[[Bounds], float]  # how far apart these bounds may be

_SECOND_SHARE = 0.1  # the work of the second refiner, as a share of the first one's
_TAIL_SHARE = 0.2  # of the gap: once the tails hold more, the reach is extended


def within(width: float) -> Tolerance:
    """The tolerance that is the same for all bounds."""
    return lambda _: width


class Measurement:
    """Proved bounds on one event's probability, which more work narrows.

    Two refiners may compete: one with cells alone, and one that convolves first. The more promising
    one gets most of the work. `bounds` and `evidence` are those of the narrowest so far.
    With `start`, there is one refiner, which begins at that resolution.
    """

    def __init__(
        self,
        event: Node,
        sources: Sequence[Source],
        box: Box,
        tolerance: Tolerance,
        method_names: Collection[MethodName] = tuple(MethodName),
        start: Resolution | None = None,
    ) -> None:
        self._event, self._sources, self._box = event, sources, box
        self.tolerance = tolerance
        self.work = 0.0
        first, *self._waiting = [start] if start else self._first_resolutions(method_names)
        self._best = self._refiner(first)
        self._active = [self._best]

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

    def narrow(self, work: float, until: Callable[[Bounds], bool] = lambda _: False) -> None:
        """Spend about this much more work, or more if a forecast says the tolerance will be met."""
        start = self.work
        while (self._active or self._waiting) and not (self.is_narrow or until(self.bounds)):
            if self._waiting and (not self._active or self.work > SETTINGS.first_proof_budget):
                self._active.append(self._refiner(self._waiting.pop()))
            if self.work - start >= work and not self._may_finish_on_overdraft(work):
                return
            # The refiner that is furthest behind its share of the work goes next.
            spent = [each.work / _SECOND_SHARE**rank for rank, each in enumerate(self._active)]
            self._step(spent.index(min(spent)), SETTINGS.overdraft * work)
            self._best = min([*self._active, self._best], key=lambda each: each.gap)

    def _first_resolutions(self, method_names: Collection[MethodName]) -> list[Resolution]:
        """The resolutions to try, without and with convolutions. The more promising one is first.

        Their tables are coarse, since that may be all that is needed.
        """
        wanted = self._wanted_resolution(probability=0.5, bins=0)
        reach, bits = min(wanted.reach, SETTINGS.first_reach), min(wanted.bits, SETTINGS.first_bits)
        plain, convolved = Resolution(reach, bits), Resolution(reach, bits, SETTINGS.fewest_bins)
        if (MethodName.CELLS in method_names) != (MethodName.CONVOLUTION in method_names):
            return [plain if MethodName.CELLS in method_names else convolved]
        if self._event.sources.bit_count() < 2:
            return [plain]
        axes, convolved_axes, _ = dimensions_of(self._event, self._sources, self._box)
        if convolved_axes == axes:
            return [plain]
        if axes <= SETTINGS.plain_axes:
            return [plain, convolved]
        return [convolved, plain] if axes <= SETTINGS.most_plain_axes else [convolved]

    def _may_finish_on_overdraft(self, work: float) -> bool:
        needed = self._best.work_to_reach(self.tolerance(self.bounds))
        return self._best in self._active and needed < SETTINGS.overdraft * work

    def _step(self, index: int, most_work: float) -> None:
        """Advance one refiner: halve its cells, restart it more finely, or retire it."""
        refiner = self._active[index]
        # The probability is taken to be as far from 0 and 1 as the bounds allow.
        probability = min(max(0.5, self.bounds.least), self.bounds.most)
        wanted = self._wanted_resolution(probability, refiner.resolution.bins)
        tails = 2 * refiner.resolution.tail * self._event.sources.bit_count()
        if wanted.reach > refiner.resolution.reach and tails > _TAIL_SHARE * refiner.gap:
            self._restart(index, replace(refiner.resolution, reach=wanted.reach))
        elif refiner.is_full:
            del self._active[index]
        elif not (refiner.has_stalled or refiner.needs_finer_tables(wanted)):
            before = refiner.work
            refiner.refine(self.tolerance(self.bounds))
            self.work += refiner.work - before
        elif (finer := refiner.finer(wanted)) is None:
            del self._active[index]
        elif (needed := convolution_work(refiner.terms, finer.bins)) > max(most_work, self.work):
            # Postpone a restart that costs more than all work so far, by booking a part of it.
            self.work += needed / SETTINGS.overdraft
            refiner.work += needed / SETTINGS.overdraft
        else:
            self._restart(index, finer)

    def _restart(self, index: int, resolution: Resolution) -> None:
        spent, self._active[index] = self._active[index].work, self._refiner(resolution)
        self._active[index].work += spent

    def _wanted_resolution(self, probability: float, bins: int) -> Resolution:
        """The resolution that the tolerance needs, if the event has about this probability."""
        tolerance = self.tolerance(Bounds.flat(probability, probability, len(self._box.ranges)))
        return resolution_for(self._event, tolerance, probability, bins)

    def _refiner(self, resolution: Resolution) -> Refiner:
        refiner = Refiner(self._event, self._sources, self._box, resolution)
        self.work += refiner.work
        return refiner
