"""Reading a problem, and evaluating its graph at one point with the standard library alone."""

import math

import numpy as np

from chanceopt.expression import Op, walk
from chanceopt.model import parse_problem


def stated(text):
    return parse_problem(text, "p.yaml").statement


def value(root, decisions=(), sources=()):
    """NaN stands for an undefined value."""
    values = {}
    for node in walk([root]):
        args = [values[each] for each in node.args]
        try:
            is_undefined = node.op not in (Op.IF, Op.NONNEGATIVE, Op.POSITIVE) and any(
                map(math.isnan, args)
            )
            values[node] = math.nan if is_undefined else _step(node, args, decisions, sources)
        except (ValueError, ZeroDivisionError):
            values[node] = math.nan
    return values[root]


def _step(node, args, decisions, sources):
    steps = {
        Op.CONSTANT: lambda: float(node.data),
        Op.DECISION: lambda: decisions[node.data],
        Op.SOURCE: lambda: sources[node.data],
        Op.COLUMN: lambda: float(node.data.values[args[0]]),
        Op.QUANTILE: lambda: float(node.data.at_scores(np.array(args))[0]),
        Op.SUM: lambda: node.data[0] + sum(w * a for w, a in zip(node.data[1], args, strict=True)),
        Op.PRODUCT: lambda: math.prod(args),
        Op.POWER: lambda: math.pow(args[0], node.data),
        Op.MIN: lambda: min(args),
        Op.MAX: lambda: max(args),
        Op.ABS: lambda: abs(args[0]),
        Op.IF: lambda: args[1] if args[0] else args[2],
        Op.NONNEGATIVE: lambda: args[0] >= 0,
        Op.POSITIVE: lambda: args[0] > 0,
        Op.ALL: lambda: all(args),
        Op.ANY: lambda: any(args),
        Op.NOT: lambda: not args[0],
    }
    return steps[node.op]() if node.op in steps else getattr(math, node.op)(args[0])
