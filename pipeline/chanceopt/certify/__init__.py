"""The bracket on the optimum: one search, its bounding methods, and the certificate."""

from chanceopt.certify.method import MethodName
from chanceopt.certify.result import Progress, Result, SolveStatus
from chanceopt.certify.solving import solve
from chanceopt.certify.verification import Verification, verify

__all__ = ["MethodName", "Progress", "Result", "SolveStatus", "Verification", "solve", "verify"]
