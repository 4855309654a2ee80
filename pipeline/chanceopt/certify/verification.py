"""Recheck a saved upper bound from the problem alone, with no solver and no sampling."""

from __future__ import annotations

import json
import os
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chanceopt.certify.certificate import Certificate
from chanceopt.certify.directory import CERTIFICATE, RESULT, saved_problems
from chanceopt.certify.feasible import Feasible
from chanceopt.certify.method import Box
from chanceopt.certify.parts import Part, Parts
from chanceopt.certify.reduction import reduce
from chanceopt.certify.tree import Proof
from chanceopt.display import Readable
from chanceopt.errors import InputError
from chanceopt.model import Problem, fingerprint

_BATCH = 256
_MALFORMED = (ValueError, KeyError, IndexError, TypeError, OverflowError, RecursionError)


@dataclass(frozen=True)
class Verification(Readable):
    """If the certificate is not valid, `upper_bound` is the trivial 1."""

    valid: bool
    upper_bound: float
    reason: str


class _Rejected(Exception):
    pass


def verify(directory: str | os.PathLike[str]) -> Verification:
    """Check that no feasible decision has a probability above the bound that `solve(out=directory)` saved."""
    folder = Path(directory)
    if not (folder / CERTIFICATE).is_file():
        raise InputError(f"holds no {CERTIFICATE}", file=folder, fix="Give the directory that `solve --out` wrote")
    try:
        certificate = Certificate.read(folder / CERTIFICATE)
        problems = saved_problems(folder)
        for name, problem in problems.items():
            if fingerprint(problem) != certificate.fingerprint:
                raise _Rejected(f"{folder / name} is not the problem that the certificate is for")
        _check_result(folder / RESULT, certificate.upper_bound)
        boxes = _check(reduce(next(iter(problems.values())).standard).problem, certificate)
    except (_Rejected, InputError) as error:
        return Verification(False, 1.0, str(error))
    except _MALFORMED as error:
        return Verification(False, 1.0, f"{folder / CERTIFICATE} is malformed: {error}")
    return Verification(True, certificate.upper_bound, f"all decisions are covered; bounds recomputed: {boxes}")


def _check_result(path: Path, proved: float) -> None:
    if not path.exists():
        return
    try:
        result = json.loads(path.read_text(encoding="utf-8"))
        stated = [float(each["upper_bound"]) for each in (result, *result["history"])]
    except (OSError, *_MALFORMED) as error:
        raise _Rejected(f"{path} is damaged: {error!r}") from error
    for bound in stated:
        if not bound >= proved:
            raise _Rejected(f"{path} states the upper bound {bound}, but the certificate is for {proved}")


def _check(problem: Problem, certificate: Certificate) -> int:
    if not 0 <= certificate.upper_bound <= 1:
        raise _Rejected(f"the upper bound {certificate.upper_bound} is not a probability")
    if certificate.upper_bound == 1 or not problem.event:
        return 0
    parts, covering = Parts(problem), _covering(problem, certificate)
    for part, items in covering.items():
        method, decisions = parts[part]
        if method is None:
            raise _Rejected(f"{part.name} does not apply to the inequalities that the certificate names")
        for start in range(0, len(items), _BATCH):
            nodes, boxes, proofs = zip(*items[start : start + _BATCH], strict=True)
            bounds = method.recheck_all([box.over(decisions) for box in boxes], [each.evidence for each in proofs])
            for node, proof, bound in zip(nodes, proofs, bounds, strict=True):
                if not bound <= proof.claim:
                    raise _Rejected(f"box {node} claims {proof.claim}, but its evidence for {part.name} gives {bound}")
    return sum(map(len, covering.values()))


def _covering(problem: Problem, certificate: Certificate) -> dict[Part, list[tuple[int, Box, Proof]]]:
    """Boxes that hold all feasible decisions and claim at most the upper bound.

    They are derived here from the whole box, by cuts and by the constraints, so no decision can be left out.
    """
    feasible, decisions = Feasible(problem), len(problem.decisions)
    covering: dict[Part, list[tuple[int, Box, Proof]]] = defaultdict(list)
    seen = np.zeros(len(certificate.axis), dtype=bool)
    waiting = [(0, Box.whole(decisions))]
    while waiting:
        batch, waiting = waiting[-_BATCH:], waiting[:-_BATCH]
        for (node, _), box in zip(batch, feasible.tighten([box for _, box in batch]), strict=True):
            if not 0 <= node < len(seen) or seen[node]:
                raise _Rejected(f"box {node} is missing, or stands for two boxes")
            seen[node] = True
            if box is None:
                continue
            axis, cut = int(certificate.axis[node]), float(certificate.cut[node])
            if certificate.claim[node] <= certificate.upper_bound and (proof := certificate.proof(node)):
                covering[proof.part].append((node, box, proof))
            elif 0 <= axis < decisions and -1 <= cut <= 1:
                waiting += enumerate(box.halves(axis, cut), int(certificate.child[node]))
            else:
                raise _Rejected(f"box {node} is not covered: it has no proof of {certificate.upper_bound} or less")
    return covering
