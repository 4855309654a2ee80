"""A file is called broken only when it is."""

import errno
import io
from pathlib import Path

import h5py
import pytest

import chanceopt
from chanceopt.errors import InputError, UnreadableError
from chanceopt.files import read_hdf5, write_hdf5

SHELF = {"decision": {"x": [0, 1]}, "random": {"q": "uniform(0, 2)"}, "event": "q <= x"}


def read(path):
    with read_hdf5(path, "test") as file:
        return file["numbers"][()].tolist()


@pytest.fixture
def path(tmp_path):
    with write_hdf5(tmp_path / "a.h5", "test") as file:
        file["numbers"] = [1, 2, 3]
    return tmp_path / "a.h5"


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_certificate_that_is_open_in_h5py_verifies(tmp_path, mode):
    chanceopt.solve(chanceopt.make_problem(**SHELF), gap=0.1, threads=1, out=tmp_path)
    with h5py.File(tmp_path / "certificate.h5", mode):
        assert chanceopt.verify(tmp_path).valid


def test_a_file_in_the_middle_of_a_change_is_not_called_broken(path):
    with h5py.File(path, "r+") as file:
        del file["numbers"]
        file.flush()
        with pytest.raises(UnreadableError, match=r"a\.h5: is open for writing"):
            read(path)
        file["numbers"] = [4]
    assert read(path) == [4]


@pytest.mark.parametrize("code", [errno.EACCES, errno.EIO, errno.ESTALE])
def test_a_failing_file_system_is_not_blamed_on_the_file(path, monkeypatch, code):
    class Failing(io.FileIO):
        def readinto(self, _):
            raise OSError(code, "the system's words")

    monkeypatch.setattr(Path, "open", lambda self, _: Failing(self))
    with pytest.raises(UnreadableError, match=r"a\.h5: cannot be read: the system's words$"):
        read(path)


@pytest.mark.parametrize("kept", [0, 20, 700])
def test_a_truncated_file_is_broken(path, kept):
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"a\.h5: is truncated"):
        read(path)
