"""`verify`: have `proof` check a directory's certificate, and cross-check that by sampling."""

from __future__ import annotations

import math
import os
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chanceopt.certify import storage
from chanceopt.certify.claims import Claims, check_claims, read_claims
from chanceopt.certify.directory import CERTIFICATE, RESULT, saved_problems
from chanceopt.certify.result import in_user_terms
from chanceopt.certify.storage import MALFORMED, Saved, SavedVersion1
from chanceopt.display import Readable
from chanceopt.errors import InputError
from chanceopt.expression import build
from chanceopt.expression.enclosure import enclose_constant
from chanceopt.machine import usable_threads
from chanceopt.model import fingerprint
from chanceopt.model.released import released_fingerprint
from chanceopt.model.statement import Statement
from chanceopt.process_wide import blas_threads
from chanceopt.proof.certificate import Certificate, Rejected, check
from chanceopt.proof.task import Task
from chanceopt.sampling.confidence import contradicts
from chanceopt.verdicts import ChanceVerdict
from chanceopt.workers import working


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
    """Whether the certificate is valid, and the ends of the bracket that it proves.

    An end that it does not prove is None, or 1 for the upper bound on a probability.
    """

    valid: bool
    upper_bound: float | None
    reason: str
    lower_bound: float | None = None
    chance: tuple[ChanceCheck, ...] = ()


def verify(directory: str | os.PathLike[str]) -> Verification:
    """Recheck what `solve(out=directory)` saved. Returns the verdict and the proved bounds."""
    folder = Path(directory)
    trivial: float | None = 1.0  # the upper bound that needs no certificate
    if not (folder / CERTIFICATE).is_file():
        fix = "Give the directory that `solve --out` wrote"
        raise InputError(f"holds no {CERTIFICATE}", file=folder, fix=fix)
    try:
        problems = saved_problems(folder)
        statement = next(iter(problems.values())).statement
        trivial = 1.0 if statement.cost is None else None
        saved = storage.read(folder / CERTIFICATE)
        digest = fingerprint if isinstance(saved, Saved) else released_fingerprint
        for name, problem in problems.items():
            if digest(problem) != saved.fingerprint:
                raise Rejected(f"{folder / name} is not the problem that the certificate is for")
        task, claims = Task(statement), read_claims(folder / RESULT)
        with blas_threads(1):  # as in the search, so that the moment bound rounds alike
            certificate = _checked(task, saved, claims, folder / RESULT)
        _cross_check(statement, certificate)
    except (Rejected, InputError) as error:
        return Verification(False, trivial, str(error))
    except MemoryError:
        return Verification(False, trivial, "the certificate could not be checked: out of memory")
    except (*MALFORMED, zlib.error) as error:
        return Verification(False, trivial, f"{folder / CERTIFICATE} is malformed: {error}")
    return _verdict(statement, certificate, is_proved_again=isinstance(saved, SavedVersion1))


def _checked(
    task: Task, saved: Saved | SavedVersion1, claims: Claims | None, path: Path
) -> Certificate:
    """The certificate, once it has proved its own claims and those of the file at `path`."""
    if isinstance(saved, Saved):
        certificate = saved.certificate
    else:
        from chanceopt.certify.reproving import proved_again  # only this needs the search

        certificate = proved_again(task, saved, claims)
    with working(usable_threads()):
        check(task, certificate)
        if claims is not None:
            check_claims(path, claims, task, certificate, of_decision=isinstance(saved, Saved))
    return certificate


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


def _cross_check(statement: Statement, certificate: Certificate) -> None:
    """Sample the decision, with a fixed seed and the plain evaluator, which no proof uses."""
    if certificate.witness is None or certificate.achieved == math.inf:
        return
    point = certificate.witness.point
    values = np.array([float(each) for each in point.values])
    claims = []  # events, each with a proved upper bound on its probability
    for chance in statement.chance:
        claims.append((build.negate(chance.wanted), 1 - enclose_constant(chance.level)[0]))
    if statement.event is not None:
        claims.append((statement.event, max(-certificate.least, 0.0)))
    # Any decision reaches the probability 0, even where the tree proves that none does more.
    is_trivial = statement.cost is None and certificate.achieved >= 0
    if certificate.least > certificate.achieved and not is_trivial:
        raise Rejected("the decision beats the bound")
    for event, most in claims:
        if contradicts(statement, point.fix(event)[0], values, most):
            raise Rejected("a sample at the saved decision contradicts the certificate")
