"""Whether `result.json` claims more than the certificate beside it."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

from chanceopt.certify.storage import MALFORMED
from chanceopt.certify.terms import in_user_terms
from chanceopt.model.statement import Statement
from chanceopt.proof.certificate import Certificate, Rejected

Claims = dict[str, Any]


def read_claims(path: Path) -> Claims | None:
    if not path.exists():
        return None
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, *MALFORMED) as error:
        raise Rejected(f"{path} is damaged: {error!r}") from error


def check_claims(
    path: Path, claims: Claims, statement: Statement, certificate: Certificate, *, of_decision: bool
) -> None:
    """Raise `Rejected` if they exceed the certificate. A version-1 file has none `of_decision`."""
    try:
        fault = _excess_of_bound(claims, statement, certificate)
        if of_decision and not fault:
            fault = _excess_of_decision(claims, statement, certificate)
    except MALFORMED as error:
        fault = f"is damaged: {error!r}"
    if fault:
        raise Rejected(f"{path} {fault}")


def _is_minimised(statement: Statement) -> bool:
    return statement.cost is not None and not statement.maximize


def _excess_of_bound(claims: Claims, statement: Statement, certificate: Certificate) -> str:
    """The claims that no decision does better: the result's, and each one in its history."""
    lower, upper = in_user_terms(statement, certificate.least, certificate.achieved)
    is_minimised = _is_minimised(statement)
    key, proved = ("lower_bound", lower) if is_minimised else ("upper_bound", upper)
    for stated in (each[key] for each in (claims, *claims["history"])):
        if stated is not None and not (stated <= proved if is_minimised else stated >= proved):
            return (
                f"states the {key.replace('_', ' ')} {stated}, but the certificate is for {proved}"
            )
    ends = claims["lower_bound"], claims["upper_bound"]
    if None not in ends and ends[0] > ends[1]:
        return "states a lower bound above its upper bound"
    if claims.get("status") == "infeasible" and certificate.least < math.inf:
        return "calls the problem infeasible, which the certificate does not prove"
    return ""


def _excess_of_decision(claims: Claims, statement: Statement, certificate: Certificate) -> str:
    """The claims of what the decision is proved to achieve."""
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
