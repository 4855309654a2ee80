"""Reading and writing the SDPA sparse format."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from chanceopt.errors import InputError
from chanceopt.model import load
from chanceopt.relaxation import build_relaxation
from chanceopt.sdp import Status, solve
from chanceopt.sdp.sdpa import read_sdpa, write_sdpa
from known_programs import INFEASIBLE, SOLVABLE, UNBOUNDED, program

PROBLEMS = Path(__file__).parents[2] / "config" / "problems"
HEADER = "2\n2\n2 -2\n1 1.5\n"
ENTRIES = "0 1 1 2 -1\n1 1 1 1 1\n2 1 2 2 1\n0 2 1 1 0.5\n1 2 1 1 1\n2 2 2 2 1\n"
SPELLINGS = {
    "plain": HEADER + ENTRIES,
    "comments": '" a title, 1 2 3\n* more\n\n'
    + HEADER
    + "* between\n"
    + ENTRIES.replace("\n", " * why\n")
    + "\n\n",
    "labels": "2=mDIM\n 2 = nBLOCK\n(2, -2) = bLOCKsTRUCT\n{+1.0,+1.5e+00}\n" + ENTRIES,
    "words": "2 variables\n2 blocks\n2 -2 sizes\n1 1.5\n" + ENTRIES,
    "several lines": "2\n2\n2\n-2\n{1,\n1.5}\n" + ENTRIES.rstrip(),
    "lower triangle": HEADER + ENTRIES.replace("0 1 1 2", "0 1 2 1"),
    "both triangles": HEADER + ENTRIES + "0 1 2 1 -1\n",
    "fortran": HEADER.replace("1.5", "0.15D+01") + ENTRIES.replace("0.5", "5.d-1"),
    "windows": "\ufeff" + (HEADER + ENTRIES).replace("\n", "\r\n"),
    "commas and tabs": HEADER + ENTRIES.replace(" ", ",\t") + "1 1 1 1 0\n",
}
MALFORMED = [
    ("", 1, "ends before the number of variables"),
    ("two\n", 1, "found 'two'"),
    ("-2\n", 1, "positive whole number"),
    ("2\n1.5\n", 2, "positive whole number"),
    ("2\n2\n2 0\n", 3, "other than 0"),
    ("2\n2\n2 2 2\n", 3, "found more"),
    ("2\n1\n99999999999\n1 1\n", 3, "GB"),
    ("2\n1\n1e300\n1 1\n", 3, "GB"),
    ("999999999999\n1\n2\n1 1\n", 4, "after 2 of 999999999999"),
    ("2\n2\n2 -2\n1\n" + ENTRIES, 5, "found more"),
    (HEADER, 4, "before its first entry"),
    (HEADER + ENTRIES + "1 1 1", 11, "5 fields"),
    (HEADER + "1 1 1 1 nan\n", 5, "finite"),
    (HEADER + "1 1 1 1 1e999\n", 5, "finite"),
    (HEADER + "\n* note\n3 1 1 1 1\n", 7, "matrix must be a whole number from 0 to 2"),
    (HEADER + "1 3 1 1 1\n", 5, "block must be"),
    (HEADER + "1 1 0 1 1\n", 5, "row must be"),
    (HEADER + "1 1 1 1.5 1\n", 5, "column must be"),
    (HEADER + "1 2 1 2 1\n", 5, "off the diagonal"),
    (HEADER + ENTRIES + "1 1 1 1 1\n", 11, "already given on line 6"),
    (HEADER + ENTRIES + "0 1 2 1 7\n", 11, "already given on line 5"),
    ("\x1f\x8b\x08\x00", 1, "finite number"),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "program.dat-s"


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(path, spelling):
    path.write_bytes(SPELLINGS[spelling].encode())
    sdp, point = read_sdpa(path), np.array([3.0, 5.0])
    assert sdp.cost.tolist() == [1, 1.5]
    assert [each.matrix(point).tolist() for each in sdp.blocks] == [[[3, 1], [1, 5]]]
    assert sdp.inequalities.values(point).tolist() == [2.5, 5]


@pytest.mark.parametrize(("text", "line", "cause"), MALFORMED)
def test_malformed_file_gets_its_line(path, text, line, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=cause) as error:
        read_sdpa(path)
    assert (error.value.file, error.value.line) == (path, line)


def test_missing_file(path):
    with pytest.raises(InputError, match="cannot be read"):
        read_sdpa(path)


def test_opposite_rows_become_one_equality(path):
    write_sdpa(
        program([1, 2], inequalities=[[1, 1, -1], [1, 0, 0], [-1, -1, 1], [0, 1, 0], [-1, 0, 5]]),
        path,
    )
    sdp = read_sdpa(path)
    assert (len(sdp.equalities), len(sdp.inequalities)) == (1, 3)
    assert solve(sdp, "ipm").judgement.objective == pytest.approx(1, abs=1e-6)


WRITTEN = SOLVABLE | {
    "every variable fixed": (program([2, 1], equalities=[[1, 0, -3], [0, 1, 1]]), 5)
}


@pytest.mark.parametrize("name", WRITTEN)
def test_export_keeps_the_value(path, name):
    sdp, value = WRITTEN[name]
    write_sdpa(sdp, path)
    assert solve(read_sdpa(path), "ipm").judgement.objective == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize("name", INFEASIBLE | UNBOUNDED)
def test_export_keeps_the_lack_of_a_solution(path, name):
    write_sdpa((INFEASIBLE | UNBOUNDED)[name], path)
    assert solve(read_sdpa(path), "ipm").status is (
        Status.INFEASIBLE if name in INFEASIBLE else Status.UNBOUNDED
    )


def test_moment_patterns_are_recovered(path):
    sdp = build_relaxation(load(PROBLEMS / "simple2.yaml"), 5).sdp
    write_sdpa(sdp, path)
    localizers = [each for each in read_sdpa(path).blocks if each.side == 15]
    assert localizers[0].pattern is localizers[1].pattern
    assert localizers[0].pattern.shape == (120, 45)


@pytest.mark.skipif(shutil.which("csdp") is None, reason="CSDP is not installed")
@pytest.mark.parametrize(
    ("name", "order", "basis", "weight"),
    [
        ("simple1", 2, "monomial", 0),
        ("simple2", 4, "chebyshev", 0.01),
        ("example3", 1, "monomial", 0.1),
    ],
)
def test_csdp_reaches_our_value(path, name, order, basis, weight):
    sdp = build_relaxation(load(PROBLEMS / f"{name}.yaml"), order, basis, weight).sdp
    write_sdpa(sdp, path)
    output = subprocess.run(
        ["csdp", path], capture_output=True, text=True, check=True, cwd=path.parent
    ).stdout
    theirs = float(re.search(r"Dual objective value: (\S+)", output)[1])
    assert theirs == pytest.approx(solve(sdp, "ipm").judgement.objective, abs=1e-6)
