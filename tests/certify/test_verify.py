"""`verify` accepts what `solve` saved and nothing stronger.

Altered certificates carry a correct checksum unless the test says otherwise.
"""

import json
import math
import shutil
from dataclasses import replace
from fractions import Fraction

import h5py
import numpy as np
import pytest

from chanceopt.certify import solve, storage, verify
from chanceopt.errors import InputError
from chanceopt.model import fingerprint, load, parse_problem, problem_to_json
from chanceopt.proof.cuts import Subject
from chanceopt.proof.feasibility import Point

TEXT = "decision: {x: [-1, 1]}\nrandom:\n  q: uniform(-1, 1)\nevent: [(x - 0.3)^2 + q^2 <= 0.25, q >= x - 0.3]\n"
OTHER = TEXT.replace("0.25", "0.64")
OPTIMUM = 0.5**1.5
METHODS = ("cells", "moments")


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    (folder / "mine.yaml").write_text(TEXT)
    for method, gap in zip(METHODS, (0.002, 0.1), strict=True):
        solve(
            load(folder / "mine.yaml"),
            method=method,
            gap=gap,
            out=folder / method,
            threads=1,
            time_limit=600,
        )
    return folder


@pytest.fixture(params=METHODS)
def out(request, solved, tmp_path):
    return shutil.copytree(solved / request.param, tmp_path / request.param)


@pytest.fixture
def cells(solved, tmp_path):
    return shutil.copytree(solved / "cells", tmp_path / "cells")


def altered(out, change, **stated):
    saved = storage.read(out / "certificate.h5")
    certificate = replace(saved.certificate, **change(saved.certificate))
    storage.write(
        out / "certificate.h5", replace(saved, certificate=certificate, **stated), (0.0, 1.0)
    )
    (out / "result.json").unlink(missing_ok=True)
    return verify(out)


def test_accepts_what_was_saved_and_calls_no_solver(out, monkeypatch):
    monkeypatch.setattr("chanceopt.sdp.solve", None)
    monkeypatch.setattr("chanceopt.certify.linear.LinearProgram.minimise", None)
    checked = verify(out)
    assert checked.valid and checked.lower_bound <= OPTIMUM <= checked.upper_bound < 0.5
    assert (out / "problem.yaml").read_text() == TEXT
    assert altered(out, lambda saved: {}) == checked


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_accepts_a_certificate_that_is_open_in_h5py(cells, mode):
    with h5py.File(cells / "certificate.h5", mode) as file:
        assert verify(cells).upper_bound == file.attrs["upper_bound"] < 1


def test_rejects_a_lowered_upper_bound(out):
    checked = altered(out, lambda saved: {"least": saved.least + 1e-6})
    assert (checked.valid, checked.upper_bound) == (False, 1) and "its evidence" in checked.reason


def test_rejects_a_raised_lower_bound(out):
    checked = altered(out, lambda saved: {"achieved": saved.achieved - 1e-6})
    assert not checked.valid and "not proved to achieve" in checked.reason


@pytest.mark.parametrize(
    "claim", [{"least": math.nan}, {"least": 1.0}, {"least": math.inf}, {"achieved": math.nan}]
)
def test_rejects_a_bound_that_is_no_probability(cells, claim):
    assert not altered(cells, lambda saved: claim).valid


@pytest.mark.parametrize("values", [(Fraction(9, 10),), (Fraction(3),), ()])
def test_rejects_another_decision(cells, values):
    assert not altered(
        cells, lambda saved: {"witness": replace(saved.witness, point=Point(values))}
    ).valid


@pytest.mark.parametrize(
    "change",
    [
        lambda tree: {"axes": tree.axes[:-1], "cuts": tree.cuts[:-1]},
        lambda tree: {"axes": tree.axes[:0], "cuts": tree.cuts[:0]},
        lambda tree: {"axes": tree.axes + 1},
        lambda tree: {"axes": tree.axes - 1},
        lambda tree: {"cuts": np.ones_like(tree.cuts)},
        lambda tree: {"cuts": tree.cuts * math.nan},
        lambda tree: {"starts": np.zeros_like(tree.starts)},
        lambda tree: {"uses": np.zeros_like(tree.uses)},
        lambda tree: {"uses": tree.uses + 999},
        lambda tree: {"multipliers": -tree.multipliers},
        lambda tree: {"multipliers": tree.multipliers * math.inf},
    ],
)
def test_rejects_boxes_that_are_missing_or_moved(cells, change):
    assert not altered(
        cells, lambda saved: {"tree": replace(saved.tree, **change(saved.tree))}
    ).valid


@pytest.mark.parametrize(
    "change",
    [
        lambda saved: {"evidence": ()},
        lambda saved: {"evidence": (), "boxes": saved.boxes[:0]},
        lambda saved: {"evidence": tuple(each.subject for each in saved.evidence)},
        lambda saved: {
            "evidence": tuple(replace(each, subject=Subject(7, (0,))) for each in saved.evidence)
        },
        lambda saved: {
            "evidence": tuple(replace(each, subject=Subject(0, ())) for each in saved.evidence)
        },
        lambda saved: {"boxes": saved.boxes / 2},
        lambda saved: {"witness": None},
    ],
)
def test_rejects_senseless_evidence(out, change):
    assert not altered(out, change).valid


@pytest.mark.parametrize("orders", [(), (b"not compressed",)])
def test_rejects_cells_that_cannot_be_replayed(cells, orders):
    def change(saved):
        refinements = (replace(each.refinement, orders=orders) for each in saved.evidence)
        pairs = zip(saved.evidence, refinements, strict=True)
        return {"evidence": tuple(replace(each, refinement=new) for each, new in pairs)}

    assert not altered(cells, change).valid


def test_rejects_any_edit_that_leaves_the_checksum(cells):
    with h5py.File(cells / "certificate.h5", "r+") as file:
        file["arrays"][-1] ^= 1
    assert "checksum" in verify(cells).reason


def test_rejects_a_truncated_file_by_name(cells):
    (cells / "certificate.h5").write_bytes((cells / "certificate.h5").read_bytes()[:900])
    checked = verify(cells)
    assert not checked.valid and "certificate.h5" in checked.reason


@pytest.mark.parametrize(
    "change",
    [
        lambda result: {"upper_bound": result["upper_bound"] - 1e-9},
        lambda result: {"proved_lower_bound": result["proved_lower_bound"] + 1e-9},
        lambda result: {"decision": {"x": 0.9}},
        lambda result: {"history": [{"upper_bound": 0.1}]},
        lambda result: {"history": None},
    ],
)
def test_rejects_an_altered_result(cells, change):
    result = json.loads((cells / "result.json").read_text())
    (cells / "result.json").write_text(json.dumps(result | change(result)))
    checked = verify(cells)
    assert not checked.valid and "result.json" in checked.reason


def test_rejects_another_problem_even_under_its_own_fingerprint(out):
    (out / "problem.yaml").write_text(OTHER)
    assert "problem.yaml is not the problem" in verify(out).reason
    (out / "problem.yaml").unlink()
    (out / "problem.json").write_text(problem_to_json(parse_problem(OTHER)))
    assert "problem.json is not the problem" in verify(out).reason
    assert not altered(out, lambda saved: {}, fingerprint=fingerprint(parse_problem(OTHER))).valid


def test_solve_leaves_the_certificate_of_a_newer_release_as_it_is(cells):
    with h5py.File(cells / "certificate.h5", "r+") as file:
        file.attrs["format_version"] += 1
    before = (cells / "certificate.h5").read_bytes()
    with pytest.raises(InputError, match="version"):
        solve(parse_problem(TEXT), out=cells)
    assert (cells / "certificate.h5").read_bytes() == before


def test_a_directory_without_a_certificate_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"no certificate\.h5"):
        verify(tmp_path)


def test_solve_replaces_its_own_copy_of_a_problem_but_never_the_users_file(cells):
    solve(parse_problem(OTHER), gap=0.1, out=cells, threads=1)
    assert verify(cells).valid and not (cells / "problem.yaml").exists()
    (cells / "problem.yaml").write_text(TEXT)
    with pytest.raises(InputError, match="would be lost"):
        solve(parse_problem(OTHER), out=cells)
    assert (cells / "problem.yaml").read_text() == TEXT
