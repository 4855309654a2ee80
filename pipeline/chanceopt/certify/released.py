"""The certificate: a tree of splits with a claim and its evidence at the nodes, in one HDF5 file."""

from __future__ import annotations

import hashlib
import json
import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from chanceopt.algebra import Floats, Ints
from chanceopt.certify.method import Evidence, MethodName
from chanceopt.certify.parts import Part
from chanceopt.certify.tree import Proof, Tree
from chanceopt.errors import InputError
from chanceopt.files import read_hdf5, write_hdf5

KIND = "certificate"
_ARRAYS = {"axis": int, "cut": float, "child": int, "claim": float, "form": int, "start": int, "evidence": float}
_TEXTS = ("fingerprint", "forms", "state")


@dataclass(frozen=True, eq=False)
class Certificate:
    """Node 0 is all decisions. Node k is cut across axis[k] at cut[k] into the nodes child[k] and child[k] + 1.

    A leaf has the axis -1. A node with a proof has a `form`: an entry of the JSON list `forms`, which names the
    method, the inequalities that it kept, and the arrays that lie in `evidence` from start[k] on.
    """

    fingerprint: str
    upper_bound: float
    axis: Ints
    cut: Floats
    child: Ints
    claim: Floats
    form: Ints
    start: Ints
    evidence: Floats
    forms: str
    state: str = "{}"  # what a search needs to resume; no part of the proof

    @classmethod
    def of(cls, tree: Tree, fingerprint: str, upper_bound: float) -> Certificate:
        nodes = list(tree.nodes())
        proofs = [node.proof for node in nodes]
        axis = np.array([node.axis for node in nodes])
        child = np.where(axis >= 0, 2 * np.cumsum(axis >= 0) - 1, -1)
        claim = np.array([1.0 if proof is None else proof.claim for proof in proofs])
        return cls(fingerprint, upper_bound, axis, np.array([n.cut for n in nodes]), child, claim, *_pack(proofs))

    def proof(self, node: int) -> Proof | None:
        if self.form[node] < 0:
            return None
        part, layout = self._forms[self.form[node]]
        position, evidence = int(self.start[node]), {}
        for name, whole, shape in layout:
            values = self.evidence[position : position + math.prod(shape)].reshape(shape)
            if position < 0 or not np.isfinite(values).all() or (whole and (np.abs(values) > 2**53).any()):
                raise ValueError(f"'{name}' is out of range")
            evidence[name] = values.astype(int) if whole else values
            position += values.size
        return Proof(float(self.claim[node]), part, evidence)

    def restore(self, tree: Tree) -> None:
        """Grow a new tree into the saved one. The claims are taken on trust: `verify` is what checks them."""
        generation = {} if tree.root.box is None else {tree.root: 0}
        while generation:
            for node, index in generation.items():
                if (proof := self.proof(index)) is not None:
                    node.offer(proof)
            inner = {node: index for node, index in generation.items() if self.axis[index] >= 0}
            tree.cut([(node, int(self.axis[index]), float(self.cut[index])) for node, index in inner.items()])
            halves = ((half, self.child[i] + k) for node, i in inner.items() for k, half in enumerate(node.children))
            generation = {half: index for half, index in halves if half.box is not None}

    def write(self, path: Path) -> None:
        with write_hdf5(path, KIND) as file:
            file.attrs["upper_bound"], file.attrs["sha256"] = self.upper_bound, self._digest()
            for name in (*_ARRAYS, *_TEXTS):
                file[name] = getattr(self, name)

    @classmethod
    def read(cls, path: Path) -> Certificate:
        with read_hdf5(path, KIND) as file:
            try:
                fields: dict[str, Any] = {name: np.array(file[name], dtype=kind) for name, kind in _ARRAYS.items()}
                fields |= {name: file[name].asstr()[()] for name in _TEXTS}
                certificate = cls(upper_bound=float(file.attrs["upper_bound"]), **fields)
                intact = certificate._digest() == file.attrs["sha256"]
            except (ValueError, TypeError, AttributeError, MemoryError):
                intact = False
        if not intact:
            raise InputError("was altered after it was written: its checksum does not match", file=path)
        return certificate

    def with_state(self, state: dict[str, Any]) -> Certificate:
        return replace(self, state=json.dumps(state))

    @cached_property
    def _forms(self) -> list[tuple[Part, list[tuple[str, bool, list[int]]]]]:
        return [
            (Part(MethodName(name), None if subset is None else tuple(subset)), layout)
            for name, subset, layout in json.loads(self.forms)
        ]

    def _digest(self) -> str:
        digest = hashlib.sha256(json.dumps([float(self.upper_bound), *(getattr(self, n) for n in _TEXTS)]).encode())
        for name in _ARRAYS:
            digest.update(np.ascontiguousarray(getattr(self, name), dtype="<f8").data)
        return digest.hexdigest()


def _pack(proofs: list[Proof | None]) -> tuple[Ints, Ints, Floats, str]:
    """Evidence that several nodes share is stored once."""
    forms: dict[Any, int] = {}
    places: dict[tuple[int, Part], tuple[int, int]] = {}
    pieces, size = [np.zeros(0)], 0
    for proof in proofs:
        if proof is not None and (id(proof.evidence), proof.part) not in places:
            form = forms.setdefault((proof.part.name.value, proof.part.subset, _layout(proof.evidence)), len(forms))
            places[id(proof.evidence), proof.part] = form, size
            for values in proof.evidence.values():
                pieces.append(np.ravel(values))
                size += pieces[-1].size
    form, start = np.array([(-1, 0) if p is None else places[id(p.evidence), p.part] for p in proofs]).T
    return form, start, np.concatenate(pieces, dtype=float), json.dumps(list(forms))


def _layout(evidence: Evidence) -> tuple[tuple[str, bool, tuple[int, ...]], ...]:
    return tuple((name, np.asarray(each).dtype.kind != "f", np.shape(each)) for name, each in evidence.items())
