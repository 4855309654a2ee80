"""What release 0.1.0 wrote still opens, and a program written against it still runs.

The files beside this one never change: if a test fails, mend the library.
"""

import json
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

from chanceopt import verify
from chanceopt.files import read_hdf5

HERE = Path(__file__).parent
TABLES = [
    "simple1",
    "simple2",
    *(f"example{number}" for number in range(1, 6)),
    "optima",
    "resources",
]


@pytest.mark.parametrize("method", ["cells", "convolution", "moments"])
def test_a_valid_certificate_verifies_with_the_same_upper_bound(method):
    stated = json.loads((HERE / "valid" / method / "result.json").read_text(encoding="utf-8"))
    checked = verify(HERE / "valid" / method)
    assert (checked.valid, checked.upper_bound) == (True, stated["upper_bound"]), checked.reason


@pytest.mark.parametrize("name", ["lost_terms", "underflow_upper"])
def test_a_wrong_certificate_is_refuted(name):
    checked = verify(HERE / "wrong" / name)
    assert (checked.valid, checked.upper_bound) == (False, 1) and "is wrong" in checked.reason


def test_the_tables_open_whole():
    with read_hdf5(HERE / "tables.h5", "tables") as file, h5py.File(HERE / "tables.h5") as plain:
        assert list(file) == TABLES and json.loads(file.attrs["provenance"])["seed"] == 2015
        for name, table in file.items():
            (rows,) = {len(column[()]) for column in table.values()}
            assert rows > 0 and list(table) == list(plain[name])
        assert file["simple2/n_var"][0] == 20
        assert file["simple2/P_d"][0] == pytest.approx(0.60784, abs=1e-4)


def test_the_client_runs_unchanged():
    run = subprocess.run(
        [sys.executable, HERE / "client.py"], cwd=HERE.parents[1], capture_output=True, text=True
    )
    assert run.stdout == "the released interface works\n", run.stderr
