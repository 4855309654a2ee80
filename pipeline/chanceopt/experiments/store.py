"""Relaxations and solutions on disk, as plain HDF5. Scripts get problems from here too."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from scipy import sparse

from chanceopt.algebra import Basis, Family, IndexSet
from chanceopt.experiments.stored_problems import read_problem as read_problem
from chanceopt.experiments.stored_problems import write_problem as write_problem
from chanceopt.files import read_hdf5, write_hdf5
from chanceopt.relaxation import Relaxation
from chanceopt.sdp import SDP, Block, Iterate, MomentStructure, Progress, Rows, Solution

if TYPE_CHECKING:
    from h5py import Group

T = TypeVar("T")
Notes = Mapping[str, Any]


def write_relaxation(path: Path, relaxation: Relaxation | None, notes: Notes | None = None) -> None:
    """Store a relaxation with its job's notes. Without one, the notes say why there is none."""
    with write_hdf5(path, "relaxation") as file:
        file.attrs["notes"] = json.dumps(notes or {})
        if relaxation is not None:
            _write_sdp(file.create_group("sdp"), relaxation.sdp)
            _write_arrays(file, mass=relaxation.mass)
            _write_sparse(file.create_group("first_moments"), relaxation.first_moments)
            file.attrs["trace_ceiling"] = relaxation.trace_ceiling


def read_relaxation(path: Path) -> Relaxation:
    with read_hdf5(path, "relaxation") as file:
        first_moments = _read_sparse(file["first_moments"])
        return Relaxation(
            _read_sdp(file["sdp"]),
            file["mass"][()],
            first_moments,
            float(file.attrs["trace_ceiling"]),
        )


def read_notes(path: Path, kind: str) -> dict[str, Any]:
    with read_hdf5(path, kind) as file:
        return json.loads(file.attrs["notes"])


def write_solution(path: Path, solution: Solution | None, notes: Notes) -> None:
    steps = np.array(solution.history if solution else (), dtype=float)
    columns = dict(zip(Progress._fields, steps.reshape(-1, len(Progress._fields)).T, strict=True))
    with write_hdf5(path, "solution") as file:
        file.attrs["notes"] = json.dumps(notes)
        _write_arrays(file.create_group("history"), **columns)
        if solution and (iterate := solution.iterate):
            group = file.create_group("iterate")
            _write_arrays(group, point=iterate.point, inequality_duals=iterate.inequality_duals)
            _write_arrays(group, equality_duals=iterate.equality_duals)
            duals = {str(index): dual for index, dual in enumerate(iterate.block_duals)}
            _write_arrays(group.create_group("block_duals"), **duals)


def read_history(path: Path) -> tuple[Progress, ...]:
    with read_hdf5(path, "solution") as file:
        columns = [file["history"][name][()].tolist() for name in Progress._fields]
    return tuple(Progress(int(iteration), *rest) for iteration, *rest in zip(*columns, strict=True))


def read_iterate(path: Path) -> Iterate | None:
    with read_hdf5(path, "solution") as file:
        if "iterate" not in file:
            return None
        group = file["iterate"]
        duals = tuple(dual[()] for dual in _members(group["block_duals"]))
        return Iterate(
            group["point"][()], duals, group["inequality_duals"][()], group["equality_duals"][()]
        )


class _SharedObjects:
    """Stores once, with hard links, an object that several blocks share, and reads it back as one.

    That saves more than space: solvers recognise blocks of the same shape by identity.
    """

    def __init__(self) -> None:
        self._known: dict[Any, Any] = {}

    def write(self, parent: Group, name: str, value: T, write: Callable[[Group, T], None]) -> None:
        if id(value) in self._known:
            parent[name] = self._known[id(value)]
        else:
            self._known[id(value)] = group = parent.create_group(name)
            write(group, value)

    def read(self, group: Group, read: Callable[[Group], T]) -> T:
        if group not in self._known:
            self._known[group] = read(group)
        return self._known[group]


def _write_sdp(group: Group, sdp: SDP) -> None:
    group.attrs["data_error"] = sdp.data_error
    _write_arrays(group, cost=sdp.cost, magnitudes=sdp.magnitudes)
    for name, rows in (("inequalities", sdp.inequalities), ("equalities", sdp.equalities)):
        _write_sparse(group.create_group(name), rows.coefficients)
        _write_arrays(group[name], constant=rows.constant)
    blocks, shared = group.create_group("blocks"), _SharedObjects()
    for index, block in enumerate(sdp.blocks):
        _write_block(blocks.create_group(str(index)), block, shared)


def _read_sdp(group: Group) -> SDP:
    shared = _SharedObjects()
    blocks = tuple(_read_block(each, shared) for each in _members(group["blocks"]))
    inequalities, equalities = (
        Rows(_read_sparse(group[name]), group[name]["constant"][()])
        for name in ("inequalities", "equalities")
    )
    magnitudes = group["magnitudes"][()] if "magnitudes" in group else None
    data_error = float(group.attrs["data_error"])
    return SDP(group["cost"][()], blocks, inequalities, equalities, magnitudes, data_error)


def _write_block(group: Group, block: Block, shared: _SharedObjects) -> None:
    def write_structure(target: Group, structure: MomentStructure) -> None:
        shared.write(target, "basis", structure.basis, _write_basis)
        shared.write(target, "rows", structure.rows, _write_indices)
        shared.write(target, "features", structure.features, _write_indices)

    group.attrs["side"] = block.side
    _write_arrays(group, constant=block.constant)
    shared.write(group, "pattern", block.pattern, _write_sparse)
    shared.write(group, "weights", block.weights, _write_sparse)
    if block.structure is not None:
        shared.write(group, "structure", block.structure, write_structure)


def _read_block(group: Group, shared: _SharedObjects) -> Block:
    def read_structure(source: Group) -> MomentStructure:
        rows, features = (shared.read(source[name], _read_indices) for name in ("rows", "features"))
        return MomentStructure(shared.read(source["basis"], _read_basis), rows, features)

    pattern, weights = (shared.read(group[name], _read_sparse) for name in ("pattern", "weights"))
    structure = shared.read(group["structure"], read_structure) if "structure" in group else None
    return Block(int(group.attrs["side"]), group["constant"][()], pattern, weights, structure)


def _write_basis(group: Group, basis: Basis) -> None:
    for index, family in enumerate(basis.families):
        group[str(index)] = np.array([family.above, family.level, family.below])


def _read_basis(group: Group) -> Basis:
    return Basis(tuple(Family(*recurrence[()]) for recurrence in _members(group)))


def _write_indices(group: Group, members: IndexSet) -> None:
    _write_arrays(group, indices=members.indices)


def _read_indices(group: Group) -> IndexSet:
    return IndexSet(group["indices"][()])


def _write_sparse(group: Group, matrix: sparse.csr_array) -> None:
    group.attrs["shape"] = matrix.shape
    _write_arrays(group, data=matrix.data, indices=matrix.indices, indptr=matrix.indptr)


def _read_sparse(group: Group) -> sparse.csr_array:
    parts = tuple(group[name][()] for name in ("data", "indices", "indptr"))
    return sparse.csr_array(parts, shape=tuple(group.attrs["shape"]))


def _write_arrays(group: Group, **arrays: np.ndarray | None) -> None:
    """Write each array with a checksum, since a bound from damaged data would be no bound."""
    for name, array in arrays.items():
        if array is not None:
            group.create_dataset(name, data=array, fletcher32=array.size > 0)


def _members(group: Group) -> list[Any]:
    """The members of a group that are named 0, 1, 2 and so on, in that order."""
    return [group[str(index)] for index in range(len(group))]
