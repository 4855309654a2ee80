"""Bounds from cells of the random variables, for when there are few of them."""

from chanceopt.certify.cells.method import Cells

__all__ = ["Cells"]
