"""Clear what a killed Snakemake left behind, so that the same command simply carries on."""

from __future__ import annotations

import atexit
import os
import socket
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from chanceopt.experiments.job import remove


def recover(state: Path, results: Path) -> None:
    """If the last run was killed, lift its lock and remove the unfinished files in `results`."""
    if _last_run_was_killed(state):
        for leftover in results.rglob(".*.partial*"):
            remove(leftover)


@cache
def _last_run_was_killed(state: Path) -> bool:
    """Whether the last run was killed. If so, this also lifts the lock that Snakemake left.

    A run writes its host's name into a file, and wipes it when it ends in order. It also holds a
    shared lock on that file, which the system releases at its death. So a run that gets the lock
    alone, and finds a name, follows a killed one. Some network file systems lock only within one
    host, and some not at all. A run from another host, or on such a file system, therefore clears
    nothing, and Snakemake's own messages apply.
    """
    import fcntl

    def sign_off() -> None:
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            os.ftruncate(lock, 0)

    host, killed = socket.gethostname().encode(), False
    with suppress(OSError):
        state.mkdir(parents=True, exist_ok=True)
        lock = os.open(state / "alive", os.O_RDWR | os.O_CREAT, 0o666)  # open while we live
        with suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if killed := os.pread(lock, len(host) + 1, 0) == host:
                _unlock(state)
            os.ftruncate(lock, os.pwrite(lock, host, 0))
        fcntl.flock(lock, fcntl.LOCK_SH)
        atexit.register(sign_off)
    return killed


def _unlock(state: Path) -> None:
    """Run `snakemake --unlock`. If that fails, Snakemake itself will report the lock."""
    no_rules = state / "empty.smk"
    no_rules.touch()
    command = [sys.executable, "-m", "snakemake", "--unlock", "--snakefile", str(no_rules)]
    subprocess.run(command, capture_output=True, check=False)
