"""Bounds from moment relaxations, for any problem of moderate size."""

from chanceopt.certify.moments.ladder import Moments

__all__ = ["Moments"]
