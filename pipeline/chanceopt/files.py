"""Files that are whole or absent, and HDF5 files that say what they hold."""

from __future__ import annotations

import errno
import io
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from chanceopt.errors import InputError, NewerFormatError, StorageError, UnreadableError

if TYPE_CHECKING:
    import h5py

FORMAT_VERSION = 1


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, which takes its place once the block has succeeded."""
    temporary = path.with_name(f".{path.stem}.{uuid.uuid4().hex[:8]}.partial{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    except OSError as error:
        raise StorageError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


@contextmanager
def write_hdf5(path: Path, kind: str, version: int = FORMAT_VERSION) -> Iterator[h5py.File]:
    """Create an HDF5 file marked with its kind and format version."""
    import h5py

    # Built in memory: the HDF5 library does not survive a full disk, and its locks hang on network
    # file systems.
    image = io.BytesIO()
    with h5py.File(image, "w", track_order=True) as file:
        file.attrs["kind"] = kind
        file.attrs["format_version"] = version
        yield file
    with replacing(path) as temporary:
        temporary.write_bytes(image.getbuffer())


@contextmanager
def read_hdf5(path: Path, kind: str, newest: int = FORMAT_VERSION) -> Iterator[h5py.File]:
    """Open a file from `write_hdf5`, even if it is open elsewhere, and take no lock.

    Raises InputError if the file is absent, broken, of another kind or of a newer format, and
    UnreadableError if it may be sound: the system refused it, or a program is writing to it.
    Both name the file, and cover what goes wrong inside the block too.
    """
    import h5py

    try:
        if not path.is_file():
            raise InputError("no such file", file=path)
        # Given a name, HDF5 refuses a file that this process has open with other options.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            check_format(path, int(file.attrs["format_version"]), file.attrs["kind"], kind, newest)
            yield file
    except (OSError, KeyError, RuntimeError, OverflowError) as error:
        # A damaged address can lie past any file, and seeking it is then an invalid argument.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise UnreadableError(f"{path}: cannot be read: {error.strerror}") from error
        if _is_being_written(path):
            cause = "is open for writing, in h5py perhaps. Close it there and try again"
            raise UnreadableError(f"{path}: {cause}") from error
        cause = f"is truncated, damaged or not a chanceopt {kind} file ({error})"
        raise InputError(cause, file=path, fix="Make it again") from error


def check_format(
    path: Path, version: int, found: str, kind: str, newest: int = FORMAT_VERSION
) -> None:
    """Refuse a file whose stated `version` is too new, or whose kind, `found`, is not `kind`."""
    if version > newest:
        cause = f"has format version {version}, and this release reads up to {newest}"
        raise NewerFormatError(cause, file=path, fix="Upgrade chanceopt")
    if found != kind:
        raise InputError(f"is a file of kind '{found}', not '{kind}'", file=path)


def _is_being_written(path: Path) -> bool:
    """HDF5 holds an exclusive lock on a file that it writes. Windows would not let us read one."""
    try:
        import fcntl

        with path.open("rb") as stream:
            fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        return isinstance(error, BlockingIOError)
    return False
