"""The graph of a problem's expressions and events: its text, its value and its enclosure."""

from chanceopt.expression.graph import Column, Node, Op, indices, walk

__all__ = ["Column", "Node", "Op", "indices", "walk"]
