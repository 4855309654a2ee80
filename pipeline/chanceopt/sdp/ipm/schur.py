"""The Schur matrix H[a, b] = Σ ⟨A_a, W A_b W⟩, summed over the blocks.

Each block's part is added by the term that is estimated to be quickest for it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import numpy as np

from chanceopt.algebra import Floats, Ints
from chanceopt.sdp.ipm.cones import Scaling, Stack
from chanceopt.sdp.ipm.nodes import Nodes
from chanceopt.sdp.ipm.reduced import PlacedBlock, ReducedProgram
from chanceopt.sdp.ipm.sampled import SampledTerm, is_selection
from chanceopt.sdp.ipm.terms import (
    BlockScaling,
    DenseTerm,
    EntryTerm,
    LinearRows,
    Pattern,
    SchurTerm,
    TinyBlocksTerm,
)
from chanceopt.sdp.ipm.threads import Threads

# Rough nanoseconds, of which only the ratios matter: for a flop of BLAS, for a pair of entries in
# the compiled kernel, and for an entry in a pass of NumPy.
_DENSE_FLOP = 0.012
_COMPILED_PAIR = 0.07
_NUMPY_ENTRY = 1.5

_TINY_SIDE, _MANY_BLOCKS = 4, 12  # so many blocks this small are worked on at once
_UNCOMPILED_PAIRS = 2e5  # up to which a whole solve takes less time than loading Numba
_LARGEST_PANEL = 2**17  # a feature's entries times the side, which sets the kernel's work space


class Schur:
    """Assembles a program's Schur matrix at any scaling, from terms that are chosen once."""

    def __init__(self, program: ReducedProgram, threads: Threads) -> None:
        self._program, self._threads = program, threads
        self._linear = LinearRows(program.linear) if program.linear.shape[0] else None
        self._terms = list(_terms(program, threads))
        self._side = len(program.elimination.kept)
        self._space = np.empty(self._side**2)  # single precision touches only half of it

    def assemble(self, scaling: Scaling, dtype: type[np.floating] = np.float64) -> Floats:
        """Return a K with K + Kᵀ = H, in memory that the next call uses again."""
        elimination = self._program.elimination
        if not elimination.couplings:
            return self._sum_terms(scaling, dtype)
        half = self._sum_terms(scaling, np.float64)  # the elimination cancels digits
        eliminated = len(half) - elimination.free
        with self._threads.for_flops(2 * eliminated * elimination.free * len(half)):
            return elimination.reduce(half).astype(dtype, copy=False)

    def _sum_terms(self, scaling: Scaling, dtype: type[np.floating]) -> Floats:
        """K on all the kept variables, before the dense equalities are eliminated from it."""
        half = self._space.view(dtype)[: self._side**2].reshape(self._side, self._side)
        cones = list(scaling.cones)
        self._threads.each_band(lambda rows: half[rows].fill(0), len(half))
        if self._linear:
            self._linear.add(half, cones.pop(0).weight)
        scalings = {
            placed.number: BlockScaling(factor, weight)
            for stack, cone in zip(self._program.stacks, cones, strict=True)
            if isinstance(cone, Stack)
            for placed, factor, weight in zip(stack, cone.factor, cone.weight, strict=True)
        }
        for term in self._terms:
            term.add(half, scalings)
        return half


def _terms(program: ReducedProgram, threads: Threads) -> Iterator[SchurTerm]:
    """Terms that together cover every block once."""
    others = []
    for stack in program.stacks:
        side = stack[0].block.side
        if side <= _TINY_SIDE and len(stack) >= _MANY_BLOCKS:
            yield TinyBlocksTerm(stack)
        else:
            others += [each for each in stack if each.weights.nnz and each.block.pattern.nnz]

    sampled, others = _sampled_terms(others, threads)
    yield from sampled

    # Blocks that share a pattern share the work on it.
    by_pattern: dict[int, list[PlacedBlock]] = defaultdict(list)
    for placed in others:
        by_pattern[id(placed.block.pattern)].append(placed)
    remaining = []
    for blocks in by_pattern.values():
        pattern = Pattern.of(blocks[0].block)
        if len(dense := _dense_features(pattern)):
            yield from (DenseTerm(pattern, dense, placed) for placed in blocks)
            pattern = pattern.without(dense)
        if len(pattern.rows):
            remaining.append((pattern, blocks))
    yield from _sparse_terms(remaining, threads)


def _sampled_terms(
    blocks: list[PlacedBlock], threads: Threads
) -> tuple[list[SampledTerm], list[PlacedBlock]]:
    """The terms for blocks that are quicker by interpolation, and the blocks that are left.

    A block joins an earlier term if it can, and else hosts a new one. So the largest come first,
    and among them the plain moment matrices.
    """
    terms: list[SampledTerm] = []
    left, find_nodes = [], cache(Nodes.find)
    for placed in sorted(blocks, key=lambda it: (-it.block.side, not is_selection(it.weights))):
        structure, pattern = placed.block.structure, placed.block.pattern
        if structure is None or pattern.nnz <= pattern.shape[0]:  # as with monomials
            left.append(placed)
            continue
        direct_time = _COMPILED_PAIR * pattern.nnz * pattern.shape[0]
        quicker = (term for term in terms if _sampling_time(term.node_count, placed) < direct_time)
        if any(term.admit(placed) for term in quicker):
            continue
        features = pattern.shape[1]
        # A host also pays for the two products with the quadrature.
        hosting_time = _sampling_time(features, placed) + 3 * _DENSE_FLOP * features**3
        if hosting_time < direct_time and (nodes := find_nodes(structure)):
            term = SampledTerm(nodes, structure, placed, threads)
            if term.admit(placed):
                terms.append(term)
                continue
        left.append(placed)
    return terms, left


def _sampling_time(nodes: int, placed: PlacedBlock) -> float:
    return nodes**2 * (_DENSE_FLOP * placed.block.side + _NUMPY_ENTRY)


def _sparse_terms(
    groups: list[tuple[Pattern, list[PlacedBlock]]], threads: Threads
) -> Iterator[SchurTerm]:
    """Terms that sum over pairs of entries, for each pattern and the blocks that share it."""
    pairs = sum(len(blocks) * len(pattern.rows) ** 2 for pattern, blocks in groups)
    for pattern, blocks in groups:
        if pairs <= _UNCOMPILED_PAIRS or len(pattern.rows) <= pattern.side:
            yield from (EntryTerm(pattern, placed) for placed in blocks)
        else:
            from chanceopt.sdp.ipm.compiled import CompiledTerm

            yield CompiledTerm(pattern, blocks, threads)


def _dense_features(pattern: Pattern) -> Ints:
    """The features for which two dense products beat a sum over their entries."""
    side, entries = pattern.side, len(pattern.rows)
    counts = np.bincount(pattern.values.indices)
    dense_time = _DENSE_FLOP * 3 * side**3 + _NUMPY_ENTRY * (2 * side**2 + pattern.values.nnz / 4)
    sparse_times = _COMPILED_PAIR * counts * entries
    return np.flatnonzero((sparse_times > dense_time) | (counts * side > _LARGEST_PANEL))
