"""Files that are whole or absent, and HDF5 files that say what they hold."""

from __future__ import annotations

import io
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from chanceopt.errors import InputError, StorageError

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
def write_hdf5(path: Path, kind: str) -> Iterator[h5py.File]:
    """Create an HDF5 file marked with its kind and format version."""
    import h5py

    # Built in memory: the HDF5 library does not survive a full disk, and its locks hang on network file systems.
    image = io.BytesIO()
    with h5py.File(image, "w", track_order=True) as file:
        file.attrs["kind"] = kind
        file.attrs["format_version"] = FORMAT_VERSION
        yield file
    with replacing(path) as temporary:
        temporary.write_bytes(image.getbuffer())


@contextmanager
def read_hdf5(path: Path, kind: str) -> Iterator[h5py.File]:
    """Open a file from `write_hdf5`. Damage found inside the block is reported with the file's name too."""
    import h5py

    if not path.is_file():
        raise InputError("no such file", file=path)
    try:
        with h5py.File(path, "r", locking=False) as file:
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                cause = f"has format version {version}, and this release reads up to {FORMAT_VERSION}"
                raise InputError(cause, file=path, fix="Upgrade chanceopt")
            if file.attrs["kind"] != kind:
                raise InputError(f"is a file of kind '{file.attrs['kind']}', not '{kind}'", file=path)
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        cause = f"is truncated, damaged or not a chanceopt {kind} file ({error})"
        raise InputError(cause, file=path, fix="Delete it and make it again") from error
