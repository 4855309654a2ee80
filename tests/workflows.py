"""A copy of the workflow and the library in a folder of its own, in which tests may edit anything."""

import csv
import fcntl
import hashlib
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import chanceopt

ROOT = Path(__file__).parent.parent
LIBRARY = Path(chanceopt.__file__).parent
_KERNELS = shutil.ignore_patterns("kernels-*")
TIMINGS = ("cpu_s", "wall_s")

# P(q ≤ gap - gap²) is largest at gap = 1/2, where it is 5/8. Both decisions have the name of a column.
HILL = """\
title: =1+1
decision: {gap: [0, 1], order: [10, 20]}
random:
  q: uniform(-1, 1)
subject_to: order == 12
event: q <= gap - gap^2
"""
SMALL = """\
seed: 7
sampling: {samples: 65536}
solvers:
  scs: {tolerance: 1e-6}
problems:
  simple1: {file: config/problems/simple1.yaml, solver: [ipm, scs], order: 2}
  hill: hill.yaml
"""
SMALL_TARGETS = ("simple1", "hill", "results/tables.h5")

# Stands in for a solver, and goes wrong in the way that its run's max_iterations selects.
# A run without one is solved as usual.
FAULTY_SOLVER = """

def solve_scs(sdp, settings, honest=solve_scs):
    import dataclasses, os, pathlib, signal, time

    if settings.max_iterations is None:
        return honest(sdp, settings)
    mode = 0 if pathlib.Path("mended").exists() else settings.max_iterations
    if mode == 1:
        os.kill(os.getpid(), signal.SIGSEGV)
    if mode == 2:
        time.sleep(3600)
    if mode == 3:
        hoard = [b"x" * 20_000_000 for _ in range(100) if not time.sleep(0.01)]
    if mode == 4:
        os.kill(os.getppid(), signal.SIGKILL)
        time.sleep(3600)
    if mode == 5 and not settings.checkpoint.exists():
        settings.checkpoint.write_text("progress")
        os.kill(os.getpid(), signal.SIGKILL)
    if mode == 6:
        pathlib.Path("waiting").touch()
        while not pathlib.Path("go").exists():
            time.sleep(0.02)
    return honest(sdp, dataclasses.replace(settings, max_iterations=None, time_limit=600))
"""


class Project:
    def __init__(self, folder):
        self.folder = folder

    @classmethod
    def create(cls, folder, config=SMALL):
        """With the repository's own config if `config` is None."""
        folder.mkdir(parents=True)
        shutil.copy(ROOT / "Snakefile", folder)
        for name in ("config", "workflow_scripts"):
            shutil.copytree(ROOT / name, folder / name)
        shutil.copytree(LIBRARY, folder / "library" / "chanceopt", ignore=_KERNELS)
        project = cls(folder)
        project.write("hill.yaml", HILL)
        if config is not None:
            project.write("config/config.yaml", config)
        return project

    @classmethod
    def finished(cls, folder, shared):
        """A copy of the small project after its run, which is made once for all test processes."""
        with (shared / "finished.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not (shared / "finished").exists():
                shutil.rmtree(shared / "first run", ignore_errors=True)
                first = cls.create(shared / "first run")
                first.break_scs()  # now, since a later edit of the code would repeat every solve
                first.run(*SMALL_TARGETS)
                (shared / "first run").rename(shared / "finished")
        return cls(shutil.copytree(shared / "finished", folder))

    def write(self, name, text):
        (self.folder / name).write_text(text, encoding="utf-8")

    def append(self, name, text):
        self.write(name, (self.folder / name).read_text(encoding="utf-8") + text)

    def replace(self, name, old, new):
        text = (self.folder / name).read_text(encoding="utf-8")
        assert old in text
        self.write(name, text.replace(old, new))

    def break_scs(self):
        registration = "\nSOLVER = "
        adapter = "library/chanceopt/sdp/scs_adapter.py"
        self.replace(adapter, registration, FAULTY_SOLVER + registration)

    def hold_scs(self):
        """The finished project's SCS run will wait for a file named `go`."""
        self.replace("config/config.yaml", "tolerance: 1e-6", "tolerance: 1e-6, max_iterations: 6")

    def start_held(self, *arguments, **options):
        """Start Snakemake, and return once that run is waiting."""
        waiting = self.folder / "waiting"
        waiting.unlink(missing_ok=True)
        process = self.start(*arguments, **options)
        wait_until(lambda: waiting.exists() or process.poll() is not None)
        assert waiting.exists(), process.communicate()[0]
        return process

    def start(self, *arguments, wrapper=(), variables=None, **options):
        """As from a shell in which no virtual environment is active."""
        paths = filter(None, (str(self.folder / "library"), os.environ.get("PYTHONPATH")))
        environment = {**os.environ, **(variables or {}), "PYTHONPATH": os.pathsep.join(paths)}
        environment["PATH"] = os.defpath + ":/usr/sbin"
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        cores = () if "--profile" in arguments else ("--cores", "1", "--scheduler", "greedy")
        command = [*wrapper, sys.executable, "-m", "snakemake", *cores, *arguments]
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen(
            command, cwd=self.folder, env=environment, start_new_session=True, **streams, **options
        )

    def run(self, *arguments, code=0, timeout=600, **options):
        return finish(self.start(*arguments, **options), code, timeout)

    def stale(self, *arguments):
        """The first output of each job that would run."""
        return set(
            re.findall(
                r"^ +output: results/([^,\n]+)", self.run("--dry-run", *arguments), re.MULTILINE
            )
        )

    def table(self, name, out="results"):
        with (self.folder / out / "tables" / f"{name}.csv").open(
            encoding="utf-8", newline=""
        ) as file:
            return list(csv.DictReader(file))

    def numbers(self, name, out="results"):
        return [
            {key: cell for key, cell in row.items() if key not in TIMINGS}
            for row in self.table(name, out)
        ]


def lend_kernels(copy, original=LIBRARY):
    """Spare a copy of the library the minute of compiling.

    Numba files machine code under a hash of the source's folder, and uses it if the source's text
    is the same. If that changes, the copy only compiles again.
    """

    def filed_under(folder):
        return f"{folder.name}_{hashlib.sha1(bytes(folder)).hexdigest()}"

    for cache in original.rglob("__pycache__/kernels-*"):
        own = copy / cache.relative_to(original)
        if (code := cache / filed_under(cache.parents[1])).exists():
            shutil.copytree(code, own / filed_under(own.parents[1]), dirs_exist_ok=True)


def finish(process, code=0, timeout=600):
    try:
        output, _ = process.communicate(timeout=timeout)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == code, output[-6000:]
    return output


def wait_until(condition, timeout=600):
    """The timeout only ends a test that would otherwise hang."""
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)
