"""A statistical lower bound from a large sample in floating point, of which a part is audited.

To audit a point is to enclose the event there, which takes thirty times as long as evaluating it.

    P(event) ≥ P(a hit in floating point) − P(such a hit that the enclosure does not confirm)

Each of the two terms gets a Clopper-Pearson bound with half of the risk.
"""

from __future__ import annotations

import numpy as np

from chanceopt.algebra import Floats
from chanceopt.expression import Node, build, indices
from chanceopt.expression.enclosure import enclose
from chanceopt.expression.values import Evaluator
from chanceopt.model.bounded import Uniform
from chanceopt.model.law import Shape
from chanceopt.model.statement import Statement
from chanceopt.sampling.binomial import clopper_pearson
from chanceopt.sampling.confidence import SCORE_ROUNDING
from chanceopt.sampling.points import Stream, generator
from chanceopt.workers import each_of, poll

_CHUNK = 1 << 14  # points, so that the evaluator's arrays stay in the cache


def can_audit(statement: Statement, event: Node) -> bool:
    """Whether the event has no decisions left, and only continuous sources."""
    laws = (statement.sources[index].law for index in indices(event.sources))
    return not event.decisions and all(isinstance(law, Shape) for law in laws)


def audited_bound(
    statement: Statement,
    event: Node,
    samples: int,
    audited: int,
    seed: tuple[int, ...],
    risk: float,
) -> tuple[float, float]:
    """A lower bound on P(event) that fails with at most this risk, and an estimate.

    `samples` points are evaluated, and the first `audited` enclosed. Both counts are rounded up.
    """
    laws = {index: statement.sources[index].law for index in indices(event.sources)}
    uniform = {index for index, law in laws.items() if isinstance(law, Uniform)}
    scored = {
        build.source(index): law.from_normal(build.source(index))
        for index, law in laws.items()
        if isinstance(law, Shape) and index not in uniform
    }
    (event,) = build.substitute([event], scored)
    evaluate = Evaluator([event])
    chunks, audited_chunks = -(-samples // _CHUNK), -(-audited // _CHUNK)

    def count(chunk: int) -> tuple[int, int]:
        """The hits in one chunk, and those of them that the audit does not confirm."""
        poll()
        rng = generator((*seed, chunk), Stream.BOUND)
        draws: dict[int, Floats] = {
            index: rng.uniform(-1, 1, _CHUNK) if index in uniform else rng.standard_normal(_CHUNK)
            for index in laws
        }
        hits = np.broadcast_to(evaluate((), draws)[0], _CHUNK).astype(bool)
        if chunk >= audited_chunks:
            return int(hits.sum()), 0
        ranges = {
            build.source(i): (z - SCORE_ROUNDING, z + SCORE_ROUNDING) for i, z in draws.items()
        }
        return int(hits.sum()), int((hits & (enclose([event], ranges).low[:, 0] < 1)).sum())

    hits, unconfirmed = np.sum(each_of(count, range(max(chunks, audited_chunks))), axis=0).tolist()
    total = max(chunks, audited_chunks) * _CHUNK
    least = clopper_pearson(hits, total, risk / 2)[0]
    most_unconfirmed = clopper_pearson(unconfirmed, audited_chunks * _CHUNK, risk / 2)[1]
    return max(least - most_unconfirmed, 0.0), hits / total
