"""A search as a certificate and a little more, from which it can go on."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from chanceopt.certify.job import FoundCut
from chanceopt.certify.result import MethodName, Progress
from chanceopt.certify.search import Search
from chanceopt.certify.tree import Branch, Dual, SearchTree
from chanceopt.proof.box import Box
from chanceopt.proof.certificate import LEAF, Certificate
from chanceopt.proof.cuts import Cut


@dataclass(frozen=True)
class SearchCheckpoint:
    """`state` is plain data, and no part of the proof."""

    certificate: Certificate
    state: dict[str, Any]

    @classmethod
    def of(cls, search: Search, seconds: float, history: list[Progress]) -> SearchCheckpoint:
        best = search.incumbent.best
        witness = best.witness if best else None
        achieved = best.theta(proved=True) if best and witness else math.inf
        certificate, findings = search.tree.certificate(
            search.least, search.padded(achieved), witness
        )
        uses = map(tuple, certificate.tree.uses.tolist())
        cuts = [
            [*use, each.method, each.cut.weight, each.cut.ceiling, each.cut.plane.tolist()]
            for use, each in dict(zip(uses, findings, strict=True)).items()
        ]
        state = {
            "seconds": seconds,
            "history": [astuple(each) for each in history],
            "looks": search.incumbent.risks.count,
            "decision": best and best.values.tolist(),
            "cuts": cuts,
        }
        return cls(certificate, state)

    @property
    def seconds(self) -> float:
        return float(self.state["seconds"])

    def restore(self, search: Search) -> list[Progress]:
        """Give a new search this tree and decision.

        The cuts are taken on trust, as `verify` does not.
        """
        saved, task = self.certificate.tree, search.task
        boxes = [Box(ranges) for ranges in self.certificate.boxes]
        findings = {
            (source, index): FoundCut(
                Cut(np.array(plane), weight, ceiling),
                self.certificate.evidence[source],
                index,
                boxes[source],
                method and MethodName(method),
            )
            for source, index, method, weight, ceiling, plane in self.state["cuts"]
        }
        root = Branch(task.root, Dual(task.trivial_bound))
        waiting, leaf = [root], 0
        for axis, cut in zip(saved.axes.tolist(), saved.cuts.tolist(), strict=True):
            branch = waiting.pop()
            if axis != LEAF:
                waiting += reversed(branch.split(task, axis, cut))
                continue
            own, leaf = slice(saved.starts[leaf], saved.starts[leaf + 1]), leaf + 1
            branch.findings = tuple(findings[tuple(use)] for use in saved.uses[own].tolist())
            branch.dual = Dual.of(task, branch.findings, saved.multipliers[own], branch.box)
        search.tree = SearchTree(root)
        search.incumbent.risks.count = self.state["looks"]
        if self.state["decision"] is not None:
            search.incumbent.assess(
                np.array(self.state["decision"], dtype=float), search.rough_accuracy
            )
        return [Progress(*each) for each in self.state["history"]]
