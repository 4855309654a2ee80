"""Saving a search as a certificate with some further state, and resuming it from those."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from chanceopt.certify.job import PooledCut
from chanceopt.certify.result import MethodName, Progress
from chanceopt.certify.search import Search
from chanceopt.certify.tree import DualBound, SearchTree, Subproblem
from chanceopt.proof.box import Box
from chanceopt.proof.certificate import LEAF, Certificate
from chanceopt.proof.cuts import Cut
from chanceopt.proof.task import Task


@dataclass(frozen=True)
class SearchCheckpoint:
    """A search's certificate, and the `state` that resuming needs: plain data, and no proof."""

    certificate: Certificate
    state: dict[str, Any]

    @classmethod
    def of(cls, search: Search, seconds: float, history: list[Progress]) -> SearchCheckpoint:
        """The search as it stands after so many seconds."""
        best = search.incumbent.best
        witness = best.witness if best else None
        achieved = search.padded(best.theta(proved=True)) if best and witness else math.inf
        certificate, used = search.tree.certificate(search.least, achieved, witness)
        uses = map(tuple, certificate.tree.uses.tolist())
        cuts = [
            [*use, each.method, each.cut.weight, each.cut.ceiling, each.cut.plane.tolist()]
            for use, each in dict(zip(uses, used, strict=True)).items()
        ]
        state = {
            "seconds": seconds,
            "history": [astuple(each) for each in history],
            "looks": search.incumbent.alpha_spending.count,  # the number of sampled bounds so far
            "decision": best and best.values.tolist(),
            "cuts": cuts,
        }
        return cls(certificate, state)

    @property
    def seconds(self) -> float:
        return float(self.state["seconds"])

    def restore(self, search: Search) -> list[Progress]:
        """Give a new search this tree and decision, and return the history."""
        search.tree = SearchTree(self._root(search.task))
        search.incumbent.alpha_spending.count = self.state["looks"]
        if self.state["decision"] is not None:
            decision = np.array(self.state["decision"], dtype=float)
            search.incumbent.assess(decision, search.rough_accuracy)
        return [Progress(*each) for each in self.state["history"]]

    def _root(self, task: Task) -> Subproblem:
        """The saved tree, split again from the whole box."""
        saved, cuts = self.certificate.tree, self._cuts()
        root = Subproblem(task.root, DualBound(task.trivial_bound))
        waiting, leaf = [root], 0
        for axis, at in zip(saved.axes.tolist(), saved.cuts.tolist(), strict=True):
            node = waiting.pop()
            if axis != LEAF:
                waiting += reversed(node.split(task, axis, at))
                continue
            own = slice(saved.starts[leaf], saved.starts[leaf + 1])
            leaf += 1
            node.pool = tuple(cuts[tuple(use)] for use in saved.uses[own].tolist())
            node.bound = DualBound.of(task, node.pool, saved.multipliers[own], node.box)
        return root

    def _cuts(self) -> dict[tuple[int, ...], PooledCut]:
        """The saved cuts, by their rows of `uses`. They are taken on trust, unlike in `verify`."""
        evidence = self.certificate.evidence
        boxes = [Box(ranges) for ranges in self.certificate.boxes]
        cuts: dict[tuple[int, ...], PooledCut] = {}
        for origin, index, method, weight, ceiling, plane in self.state["cuts"]:
            cut = Cut(np.array(plane), weight, ceiling)
            name = MethodName(method) if method else None
            cuts[origin, index] = PooledCut(cut, evidence[origin], index, boxes[origin], name)
        return cuts
