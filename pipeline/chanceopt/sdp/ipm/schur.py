"""The Schur matrix H[a, b] = Σ ⟨A_a, W A_b W⟩, with each block's method chosen by its estimated
time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import numpy as np

from chanceopt.algebra import Floats, Ints
from chanceopt.sdp.ipm.cones import Scaling, Stack
from chanceopt.sdp.ipm.form import Form, Member
from chanceopt.sdp.ipm.nodes import Nodes
from chanceopt.sdp.ipm.sampled import SampledTerm, is_selection
from chanceopt.sdp.ipm.terms import (
    BlockScaling,
    DenseTerm,
    EntryTerm,
    LinearRows,
    Pattern,
    SwarmTerm,
    Term,
)
from chanceopt.sdp.ipm.threads import Threads

# Rough nanoseconds, of which only the ratios matter.
_DENSE_FLOP = 0.012
_COMPILED_PAIR = 0.07
_NUMPY_ENTRY = 1.5

_SWARM_SIDE, _SWARM_COUNT = 4, 12
_FEW_ENTRIES = 40  # up to which NumPy beats a call of the kernels
_UNCOMPILED_PAIRS = 2e5  # up to which a whole solve takes less time than loading Numba
_LARGEST_PANEL = 2**17


class Schur:
    def __init__(self, form: Form, threads: Threads) -> None:
        self._form, self._threads = form, threads
        self._linear = LinearRows(form.linear) if form.linear.shape[0] else None
        self._terms = list(_terms(form, threads))
        self._side = len(form.elimination.kept)
        self._space = np.empty(self._side**2)  # single precision touches only half of it

    def assemble(self, scaling: Scaling, dtype: type[np.floating] = np.float64) -> Floats:
        """K with K + Kᵀ = H, in memory that the next call uses again."""
        elimination = self._form.elimination
        if not elimination.couplings:
            return self._sum_terms(scaling, dtype)
        half = self._sum_terms(scaling, np.float64)  # the elimination cancels digits
        eliminated = len(half) - elimination.free
        with self._threads.for_flops(2 * eliminated * elimination.free * len(half)):
            return elimination.reduce(half).astype(dtype, copy=False)

    def _sum_terms(self, scaling: Scaling, dtype: type[np.floating]) -> Floats:
        half = self._space.view(dtype)[: self._side**2].reshape(self._side, self._side)
        cones = list(scaling.cones)
        self._threads.each_band(lambda rows: half[rows].fill(0), len(half))
        if self._linear:
            self._linear.add(half, cones.pop(0).weight)
        scalings = {
            member.number: BlockScaling(factor, weight)
            for stack, cone in zip(self._form.stacks, cones, strict=True)
            if isinstance(cone, Stack)
            for member, factor, weight in zip(stack, cone.factor, cone.weight, strict=True)
        }
        for term in self._terms:
            term.add(half, scalings)
        return half


def _terms(form: Form, threads: Threads) -> Iterator[Term]:
    singles = []
    for stack in form.stacks:
        side = stack[0].block.side
        if side <= _SWARM_SIDE and len(stack) >= _SWARM_COUNT:
            yield SwarmTerm(
                side, {member.number: member.block.pattern @ member.weights for member in stack}
            )
        else:
            singles += [
                member for member in stack if member.weights.nnz and member.block.pattern.nnz
            ]
    sampled, singles = _sampled_terms(singles, threads)
    yield from sampled
    families: dict[int, list[Member]] = defaultdict(list)
    for member in singles:
        families[id(member.block.pattern)].append(member)
    remaining = []
    for members in families.values():
        pattern = Pattern.of(members[0].block.side, members[0].block.pattern)
        if len(crowded := _crowded_features(pattern)):
            yield from (
                DenseTerm(pattern, crowded, member.number, member.weights) for member in members
            )
            pattern = pattern.without(crowded)
        if len(pattern.rows):
            remaining.append((pattern, members))
    yield from _sparse_terms(remaining, threads)


def _sampled_terms(
    members: list[Member], threads: Threads
) -> tuple[list[SampledTerm], list[Member]]:
    """The terms, and the blocks that are left.

    The largest blocks host, those with plain weights first.
    """
    terms: list[SampledTerm] = []
    left, find_nodes = [], cache(Nodes.find)
    for member in sorted(
        members, key=lambda each: (-each.block.side, not is_selection(each.weights))
    ):
        structure, pattern = member.block.structure, member.block.pattern
        direct, features = _COMPILED_PAIR * pattern.nnz * pattern.shape[0], pattern.shape[1]
        if structure is None or pattern.nnz <= pattern.shape[0]:
            left.append(member)
        elif any(
            _sampling_time(term.node_count, member) < direct and term.admit(member)
            for term in terms
        ):
            continue
        elif (
            _sampling_time(features, member) + 3 * _DENSE_FLOP * features**3 < direct
            and (nodes := find_nodes(structure))
            and (term := SampledTerm(nodes, structure, member, threads)).admit(member)
        ):
            terms.append(term)
        else:
            left.append(member)
    return terms, left


def _sampling_time(nodes: int, member: Member) -> float:
    return nodes**2 * (_DENSE_FLOP * member.block.side + _NUMPY_ENTRY)


def _sparse_terms(families: list[tuple[Pattern, list[Member]]], threads: Threads) -> Iterator[Term]:
    pairs = sum(len(members) * len(pattern.rows) ** 2 for pattern, members in families)
    for pattern, members in families:
        if pairs <= _UNCOMPILED_PAIRS or len(pattern.rows) <= max(_FEW_ENTRIES, pattern.side):
            yield from (EntryTerm(pattern, member.number, member.weights) for member in members)
        else:
            from chanceopt.sdp.ipm.compiled import CompiledTerm

            yield CompiledTerm(
                pattern, {member.number: member.weights for member in members}, threads
            )


def _crowded_features(pattern: Pattern) -> Ints:
    """Those for which two dense products beat a sum over their entries."""
    side, entries = pattern.side, len(pattern.rows)
    counts = np.bincount(pattern.values.indices)
    dense = _DENSE_FLOP * 3 * side**3 + _NUMPY_ENTRY * (2 * side**2 + pattern.values.nnz / 4)
    crowded = (_COMPILED_PAIR * counts * entries > dense) | (counts * side > _LARGEST_PANEL)
    return np.flatnonzero(crowded)
