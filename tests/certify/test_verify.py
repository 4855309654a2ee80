"""`verify` accepts what `solve` saved and nothing weaker. Forgeries carry a correct checksum unless said otherwise."""

import json
import math
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

from chanceopt.certify import MethodName, solve, verify
from chanceopt.certify.certificate import Certificate
from chanceopt.certify.feasible import Feasible
from chanceopt.certify.method import make_method
from chanceopt.certify.parts import Part
from chanceopt.certify.reduction import reduce
from chanceopt.certify.tree import Proof, Tree
from chanceopt.errors import InputError
from chanceopt.model import fingerprint, load, parse_problem, problem_to_json

TEXT = "decision: {x: [-1, 1]}\nrandom:\n  q: uniform(-1, 1)\nevent: [(x - 0.3)^2 + q^2 <= 0.25, q >= x - 0.3]\n"
OTHER = TEXT.replace("0.25", "0.64")


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    (folder / "mine.yaml").write_text(TEXT)
    for method in ("cells", "convolution"):
        solve(load(folder / "mine.yaml"), method=method, gap=0.02, out=folder / method, threads=1)
    problem = reduce(parse_problem(TEXT).standard).problem
    tree = Tree(Feasible(problem), 1)
    outcome = make_method(MethodName.MOMENTS, problem).run(3, tree.root.box, 0.0, math.inf)
    tree.root.offer(Proof.padded(outcome.bound, Part(MethodName.MOMENTS), outcome.evidence))
    shutil.copytree(folder / "cells", folder / "moments")
    Certificate.of(tree, fingerprint(parse_problem(TEXT)), tree.root.bound).write(folder / "moments/certificate.h5")
    (folder / "moments/result.json").unlink()
    return folder


@pytest.fixture(params=list(MethodName))
def out(request, solved, tmp_path):
    return shutil.copytree(solved / request.param, tmp_path / request.param)


def forge(out, change):
    certificate = Certificate.read(out / "certificate.h5")
    replace(certificate, **change(certificate)).write(out / "certificate.h5")
    (out / "result.json").unlink(missing_ok=True)
    return verify(out)


def test_accepts_what_was_saved_and_calls_no_solver(out, monkeypatch):
    monkeypatch.setattr("chanceopt.certify.moments.Moments.run", None)
    checked = verify(out)
    assert checked.valid and 0.5**1.5 <= checked.upper_bound < 0.9
    assert (out / "problem.yaml").read_text() == TEXT
    assert forge(out, lambda saved: {}).valid


def test_rejects_a_lowered_bound(out):
    checked = forge(out, lambda saved: {"upper_bound": saved.upper_bound - 1e-4})
    assert (checked.valid, checked.upper_bound) == (False, 1) and "not covered" in checked.reason


def test_rejects_claims_that_were_lowered_with_it(out):
    checked = forge(out, lambda saved: {"upper_bound": 0.9999 * saved.upper_bound, "claim": 0.9999 * saved.claim})
    assert not checked.valid and "its evidence" in checked.reason


@pytest.mark.parametrize("bound", [math.nan, -1.0, math.inf])
def test_rejects_a_bound_that_is_no_probability(out, bound):
    assert not forge(out, lambda saved: {"upper_bound": bound}).valid


@pytest.mark.parametrize(
    "change",
    [
        lambda saved: {name: getattr(saved, name)[:2] for name in ("axis", "cut", "child", "claim", "form", "start")},
        lambda saved: {"form": np.where(saved.axis < 0, -1, saved.form)},
        lambda saved: {"child": np.zeros_like(saved.child)},
        lambda saved: {"child": -saved.child},
        lambda saved: {"cut": np.ones_like(saved.cut)},
        lambda saved: {"cut": saved.cut * math.nan},
        lambda saved: {"axis": saved.axis + 1},
    ],
)
def test_rejects_boxes_that_are_missing_or_moved(solved, tmp_path, change):
    assert not forge(shutil.copytree(solved / "cells", tmp_path / "out"), change).valid


def test_rejects_an_altered_dual_matrix(solved, tmp_path):
    def halve_largest(saved):
        evidence = saved.evidence.copy()
        start = 0
        for _, whole, shape in json.loads(saved.forms)[0][2]:
            if not whole and math.prod(shape) > 20:
                evidence[start : start + math.prod(shape)] /= 2
                return {"evidence": evidence}
            start += math.prod(shape)
        raise AssertionError("the certificate has no matrix")

    checked = forge(shutil.copytree(solved / "moments", tmp_path / "out"), halve_largest)
    assert not checked.valid and "its evidence" in checked.reason


@pytest.mark.parametrize(
    "change",
    [
        *(lambda saved, v=v: {"evidence": np.full_like(saved.evidence, v)} for v in (math.nan, math.inf, -3, 1e9)),
        lambda saved: {"evidence": saved.evidence[:0]},
        lambda saved: {"start": saved.start - 10**6},
        lambda saved: {"form": saved.form + 99},
        lambda saved: {"forms": "[[1]]"},
        lambda saved: {"forms": saved.forms.replace("null", "[7]").replace("[0]", "[7]")},
        lambda saved: {"forms": saved.forms.replace("null", "[]")},
    ],
)
def test_rejects_senseless_evidence(out, change):
    assert not forge(out, change).valid


def test_rejects_any_edit_that_leaves_the_checksum(out):
    with h5py.File(out / "certificate.h5", "r+") as file:
        file["evidence"][-1] += 1e-9
    assert "checksum" in verify(out).reason


def test_rejects_a_truncated_file_by_name(out):
    (out / "certificate.h5").write_bytes((out / "certificate.h5").read_bytes()[:900])
    assert "certificate.h5" in verify(out).reason and not verify(out).valid


def test_rejects_a_lowered_result(solved, tmp_path):
    out = shutil.copytree(solved / "cells", tmp_path / "out")
    result = json.loads((out / "result.json").read_text())
    (out / "result.json").write_text(json.dumps(result | {"upper_bound": result["upper_bound"] - 1e-9}))
    assert "result.json states" in verify(out).reason


def test_rejects_another_problem_even_under_its_own_fingerprint(out):
    (out / "problem.yaml").write_text(OTHER)
    assert "problem.yaml is not the problem" in verify(out).reason
    (out / "problem.json").write_text(problem_to_json(parse_problem(OTHER)))
    checked = forge(out, lambda saved: {"fingerprint": fingerprint(parse_problem(OTHER))})
    assert not checked.valid and "its evidence" in checked.reason


def test_a_directory_without_a_certificate_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"no certificate\.h5"):
        verify(tmp_path)


def test_solve_replaces_its_own_copy_of_a_problem_but_never_the_users_file(solved, tmp_path):
    out = shutil.copytree(solved / "cells", tmp_path / "out")
    solve(parse_problem(OTHER), gap=0.1, out=out, threads=1)
    assert verify(out).valid and not (out / "problem.yaml").exists()
    (out / "problem.yaml").write_text(TEXT)
    with pytest.raises(InputError, match="would be lost"):
        solve(parse_problem(OTHER), out=out)
    assert (out / "problem.yaml").read_text() == TEXT
