"""The graph of a problem's expressions and events: its text, its value and its enclosure."""

from chanceopt.expression.graph import Node, Op, ValueColumn, indices, walk

__all__ = ["Node", "Op", "ValueColumn", "indices", "walk"]
