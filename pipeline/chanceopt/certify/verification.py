"""`verify`: read a directory, have `proof` check its certificate, and cross-check that by sampling."""

from __future__ import annotations

import json
import math
import os
import time
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from chanceopt.certify import storage
from chanceopt.certify.directory import CERTIFICATE, RESULT, saved_problems
from chanceopt.certify.storage import MALFORMED, Saved, SavedClaim
from chanceopt.certify.terms import in_user_terms
from chanceopt.display import Readable
from chanceopt.errors import InputError
from chanceopt.expression import build
from chanceopt.expression.enclosure import enclose_constant
from chanceopt.interval.compiled import seconds_compiling
from chanceopt.machine import usable_threads
from chanceopt.model import fingerprint
from chanceopt.model.released import released_fingerprint
from chanceopt.model.statement import Statement
from chanceopt.proof.certificate import Certificate, Rejected, check
from chanceopt.proof.task import Task
from chanceopt.sampling.confidence import contradicts
from chanceopt.verdicts import ChanceVerdict
from chanceopt.workers import Cancelled, working

# A bound of format version 1 is given this long to be proved again, plus a multiple of its search.
_REPROVING_SECONDS = 300.0
_REPROVING_FACTOR = 10.0


@dataclass(frozen=True)
class ChanceCheck:
    """One chance constraint at the saved decision: `met` if the certificate proves that it is."""

    name: str
    verdict: ChanceVerdict

    def __str__(self) -> str:
        if self.verdict is ChanceVerdict.MET:
            return f"{self.name}: met (proved)"
        return f"{self.name}: undecided (the certificate proves no decision feasible)"


@dataclass(frozen=True)
class Verification(Readable):
    """The ends of the bracket that are proved. One that is not is None, or 1 for a probability."""

    valid: bool
    upper_bound: float | None
    reason: str
    lower_bound: float | None = None
    chance: tuple[ChanceCheck, ...] = ()


def verify(directory: str | os.PathLike[str]) -> Verification:
    """Recheck what `solve(out=directory)` saved. Returns the verdict and the proved bounds."""
    folder, trivial = Path(directory), 1.0
    if not (folder / CERTIFICATE).is_file():
        fix = "Give the directory that `solve --out` wrote"
        raise InputError(f"holds no {CERTIFICATE}", file=folder, fix=fix)
    try:
        problems = saved_problems(folder)
        statement = next(iter(problems.values())).statement
        trivial = 1.0 if statement.cost is None else None  # type: ignore[assignment]
        saved = storage.read(folder / CERTIFICATE)
        digest = fingerprint if isinstance(saved, Saved) else released_fingerprint
        for name, problem in problems.items():
            if digest(problem) != saved.fingerprint:
                raise Rejected(f"{folder / name} is not the problem that the certificate is for")
        task, result = Task(statement), _read_result(folder / RESULT)
        certificate = (
            saved.certificate if isinstance(saved, Saved) else _proved_again(task, saved, result)
        )
        _check_result(folder / RESULT, result, statement, certificate, isinstance(saved, Saved))
        with working(usable_threads()):
            check(task, certificate)
        _cross_check(statement, certificate)
    except (Rejected, InputError) as error:
        return Verification(False, trivial, str(error))
    except (*MALFORMED, zlib.error) as error:
        return Verification(False, trivial, f"{folder / CERTIFICATE} is malformed: {error}")
    return _verdict(statement, certificate, is_proved_again=isinstance(saved, SavedClaim))


def _verdict(
    statement: Statement, certificate: Certificate, *, is_proved_again: bool
) -> Verification:
    if certificate.least == math.inf and statement.chance:
        return Verification(True, None, "no decision meets the constraints")
    bracket = in_user_terms(statement, certificate.least, certificate.achieved)
    lower, upper = (each if math.isfinite(each) else None for each in bracket)
    how = "proved again by today's methods" if is_proved_again else "recomputed"
    reason = f"all decisions are covered; bounds {how}: {len(certificate.evidence)}"
    verdict = ChanceVerdict.MET if certificate.achieved < math.inf else ChanceVerdict.UNDECIDED
    chance = tuple(ChanceCheck(each.name, verdict) for each in statement.chance)
    return Verification(True, upper, reason, lower, chance)


def _read_result(path: Path) -> dict[str, Any] | None:
    if not path.exists():
        return None
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, *MALFORMED) as error:
        raise Rejected(f"{path} is damaged: {error!r}") from error


def _check_result(
    path: Path,
    result: dict[str, Any] | None,
    statement: Statement,
    certificate: Certificate,
    has_witness: bool,
) -> None:
    """The result may state no more than the certificate, and no other decision than its witness."""
    if result is None:
        return
    is_minimised = statement.cost is not None and not statement.maximize
    sign, far, near = (
        (1, "lower_bound", "upper_bound") if is_minimised else (-1, "upper_bound", "lower_bound")
    )
    near = "proved_lower_bound" if statement.cost is None else near
    proved = in_user_terms(statement, certificate.least, certificate.achieved)
    try:
        for stated in (each[far] for each in (result, *result["history"])):
            if stated is not None and not sign * stated <= sign * proved[not is_minimised]:
                cause = f"states the {far.replace('_', ' ')} {stated}"
                raise Rejected(
                    f"{path} {cause}, but the certificate is for {proved[not is_minimised]}"
                )
        ends = [result[key] for key in ("lower_bound", "upper_bound")]
        if None not in ends and ends[0] > ends[1]:
            raise Rejected(f"{path} states a lower bound above its upper bound")
        if result.get("status") == "infeasible" and certificate.least < math.inf:
            raise Rejected(
                f"{path} calls the problem infeasible, which the certificate does not prove"
            )
        is_claimed = result["decision"] is not None and result.get(near) is not None
        is_proved = is_claimed and all(each["proved"] for each in result.get("chance", ()))
        if has_witness and (is_proved or certificate.witness):
            values = certificate.witness and [
                float(each) for each in certificate.witness.point.values
            ]
            if values != [result["decision"][each.name] for each in statement.decisions]:
                raise Rejected(f"{path} states another decision than the certificate")
            claims = [near] if statement.cost is None else [near, "objective"]
            if not all(sign * result[key] >= sign * proved[is_minimised] for key in claims):
                raise Rejected(f"{path} states more for its decision than the certificate proves")
    except MALFORMED as error:
        raise Rejected(f"{path} is damaged: {error!r}") from error


def _cross_check(statement: Statement, certificate: Certificate) -> None:
    """With a fixed seed and the plain evaluator, which shares no arithmetic with the proof."""
    if certificate.witness is None or certificate.achieved == math.inf:
        return
    point = certificate.witness.point
    values = np.array([float(each) for each in point.values])
    claims = [
        (build.negate(each.wanted), 1 - enclose_constant(each.level)[0])
        for each in statement.chance
    ]
    if statement.event is not None:
        claims.append((statement.event, max(-certificate.least, 0.0)))
    if certificate.least > certificate.achieved and (
        statement.cost is not None or certificate.achieved < 0
    ):
        raise Rejected("the decision beats the bound")
    for event, most in claims:
        if contradicts(statement, point.fix(event)[0], values, most):
            raise Rejected("a sample at the saved decision contradicts the certificate")


def _proved_again(task: Task, saved: SavedClaim, result: dict[str, Any] | None) -> Certificate:
    from dataclasses import replace

    from chanceopt.certify.checkpoint import Checkpoint
    from chanceopt.certify.gaps import Gap
    from chanceopt.certify.result import MethodName
    from chanceopt.certify.search import Search

    if not 0 <= saved.upper_bound <= 1:
        raise Rejected(f"the upper bound {saved.upper_bound} is not a probability")
    earlier = saved.state.get("search", {})
    search = Search(task, Gap(), 0, tuple(MethodName), claim=-saved.upper_bound)
    seconds = _REPROVING_SECONDS + _REPROVING_FACTOR * float(earlier.get("seconds", 0))
    end = time.monotonic() - seconds_compiling() + seconds
    decision = (result or earlier.get("holder") or {}).get("decision")
    starts = (
        [np.array([decision[each.name] for each in task.statement.decisions])] if decision else []
    )

    def is_refuted() -> bool:
        best = search.incumbent.best
        return best is not None and best.theta() < -saved.upper_bound

    with (
        working(usable_threads(), lambda: time.monotonic() - seconds_compiling() > end),
        suppress(Cancelled),
    ):
        search.start(starts)
        while not search.is_closed and not is_refuted() and search.step():
            pass
    if is_refuted():
        cause = f"a decision reaches {-search.incumbent.theta:.6g}"
        raise Rejected(f"the upper bound {saved.upper_bound} is wrong: {cause}")
    if not search.is_closed:
        cause = f"today's methods prove only {-search.least:.6g}"
        raise Rejected(f"the upper bound {saved.upper_bound} could not be proved again: {cause}")
    return replace(Checkpoint.of(search, 0.0, []).certificate, least=-saved.upper_bound)
