"""Clear what a killed Snakemake left behind, so that the same command simply carries on."""

from __future__ import annotations

import fcntl
import os
import socket
from base64 import urlsafe_b64decode
from contextlib import suppress
from pathlib import Path

from chanceopt.experiments.job import remove

_SNAKEMAKE = Path(".snakemake")


def recover(state: Path, results: Path) -> None:
    """Every run holds a shared lock that the system releases at its death, so a run that gets it alone is alone.

    Some network file systems lock only within one host, and some not at all. A run from another host, or on such a
    file system, therefore clears nothing, and Snakemake's own messages apply.
    """
    with suppress(OSError):
        state.mkdir(parents=True, exist_ok=True)
        lock = os.open(state / "alive", os.O_RDWR | os.O_CREAT, 0o666)  # open for as long as this process lives
        with suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            host, locks = socket.gethostname().encode(), list((_SNAKEMAKE / "locks").glob("*"))
            if not locks or os.pread(lock, 1024, 0) == host:
                _clear(locks, results)
                os.ftruncate(lock, os.pwrite(lock, host, 0))
        fcntl.flock(lock, fcntl.LOCK_SH)


def _clear(locks: list[Path], results: Path) -> None:
    marks = _SNAKEMAKE / "incomplete"
    for mark in [each for each in marks.rglob("*") if each.is_file()]:
        # Such a file is whole, but Snakemake has no record of its settings, and would never find it stale.
        with suppress(ValueError):
            output = Path(urlsafe_b64decode("".join(mark.relative_to(marks).parts).replace("@", "")).decode())
            if output.is_relative_to(results) and ".." not in output.parts:
                remove(output)
                mark.unlink()
    for leftover in [*results.rglob(".*.partial*"), *locks] if locks else []:
        remove(leftover)
