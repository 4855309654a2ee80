"""Whether `result.json` claims more than the certificate beside it."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

from chanceopt.certify.result import in_user_terms
from chanceopt.certify.storage import MALFORMED
from chanceopt.model.statement import Statement
from chanceopt.proof.certificate import Certificate, Rejected, proved_probabilities
from chanceopt.proof.task import Task

Claims = dict[str, Any]

_ROUNDING_TOLERANCE = 1e-12  # of a probability, since the file may come from another machine


def read_claims(path: Path) -> Claims | None:
    """The contents of result.json, or None if there is no such file."""
    if not path.exists():
        return None
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, *MALFORMED) as error:
        raise Rejected(f"{path} is damaged: {error!r}") from error


def check_claims(
    path: Path, claims: Claims, task: Task, certificate: Certificate, *, of_decision: bool
) -> None:
    """Raise `Rejected` if the claims exceed the certificate, which must have been checked.

    Those on the decision count only with `of_decision`, since a file of version 1 proves none.
    """
    try:
        fault = _fault_in_bound(claims, task.statement, certificate)
        if of_decision:
            fault = fault or _fault_in_decision(claims, task.statement, certificate)
            fault = fault or _fault_in_chance_bounds(claims, task, certificate)
    except MALFORMED as error:
        fault = f"is damaged: {error!r}"
    if fault:
        raise Rejected(f"{path} {fault}")


def _is_minimised(statement: Statement) -> bool:
    return statement.cost is not None and not statement.maximize


def _fault_in_bound(claims: Claims, statement: Statement, certificate: Certificate) -> str:
    """The fault, if any, in a claim that no decision does better: the result's or its history's."""
    lower, upper = in_user_terms(statement, certificate.least, certificate.achieved)
    is_minimised = _is_minimised(statement)
    key, proved = ("lower_bound", lower) if is_minimised else ("upper_bound", upper)
    for stated in (each[key] for each in (claims, *claims["history"])):
        is_covered = stated is None or (stated <= proved if is_minimised else stated >= proved)
        if not is_covered:
            name = key.replace("_", " ")
            return f"states the {name} {stated}, but the certificate is for {proved}"
    ends = claims["lower_bound"], claims["upper_bound"]
    if None not in ends and ends[0] > ends[1]:
        return "states a lower bound above its upper bound"
    if claims.get("status") == "infeasible" and certificate.least < math.inf:
        return "calls the problem infeasible, which the certificate does not prove"
    return ""


def _fault_in_decision(claims: Claims, statement: Statement, certificate: Certificate) -> str:
    """The fault, if any, in what the decision is said to be proved to achieve."""
    lower, upper = in_user_terms(statement, certificate.least, certificate.achieved)
    is_minimised, witness = _is_minimised(statement), certificate.witness
    if statement.cost is None:
        keys = ["proved_lower_bound"]
    else:
        keys = ["upper_bound" if is_minimised else "lower_bound", "objective"]
    is_claimed = claims["decision"] is not None and claims.get(keys[0]) is not None
    is_called_proved = is_claimed and all(each["proved"] for each in claims.get("chance", ()))
    if not is_called_proved and witness is None:
        return ""
    stated = [claims["decision"][each.name] for each in statement.decisions]
    if witness is None or stated != [float(each) for each in witness.point.values]:
        return "states another decision than the certificate"
    if not all(claims[key] >= upper if is_minimised else claims[key] <= lower for key in keys):
        return "states more for its decision than the certificate proves"
    return ""


def _fault_in_chance_bounds(claims: Claims, task: Task, certificate: Certificate) -> str:
    """The fault, if any, in a chance constraint's bound at the certificate's decision."""
    if certificate.witness is None or not task.statement.chance:
        return ""
    proved = proved_probabilities(task, certificate.witness)
    stated = zip(task.statement.chance, claims["chance"], strict=True)
    for (chance, report), least in zip(stated, proved, strict=False):
        claimed = 1 - report["bound"] if chance.at_most else report["bound"]
        if report["proved"] and not claimed <= least + _ROUNDING_TOLERANCE:
            return f"states a better bound for '{chance.name}' than the certificate proves"
    return ""
