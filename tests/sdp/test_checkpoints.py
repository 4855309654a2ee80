"""A first-order solve that is stopped, in whatever way, and then ends with the numbers of an unbroken one."""

import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from chanceopt.sdp import Settings, Status, solve
from known_programs import INFEASIBLE, planted

SDP, _ = planted(0, sides=(6, 9), variables=25)
SETTINGS = Settings(tolerance=1e-13, max_iterations=150, threads=1)

# The child signals itself at a known step, so that the test waits on no clock.
CHILD = """
import os, sys
from pathlib import Path
from known_programs import planted
from chanceopt.sdp import Settings, loop, solve

solver, path, number, interval = sys.argv[1:]
def interrupt(progress):
    if progress.iteration == 50:
        loop.CHECKPOINT_INTERVAL_S = float(interval)
    if progress.iteration == 60:
        os.kill(os.getpid(), int(number))
settings = Settings(tolerance=1e-13, max_iterations=150, threads=1, checkpoint=Path(path), on_progress=interrupt)
solve(planted(0, sides=(6, 9), variables=25)[0], solver, settings)
"""


def numbers(solution):
    history = [line._replace(seconds=0) for line in solution.history]
    duals = np.concatenate([dual.ravel() for dual in solution.iterate.block_duals])
    return (
        solution.status,
        solution.message,
        solution.iterate.point.tolist(),
        duals.tolist(),
        history,
    )


@pytest.fixture
def saved(tmp_path):
    settings = replace(SETTINGS, checkpoint=tmp_path / "state.h5")
    assert solve(SDP, "alcc-fast", replace(settings, time_limit=0)).status is Status.TIME_LIMIT
    return settings


@pytest.mark.parametrize(
    ("number", "interval", "step"), [(signal.SIGTERM, 30, 60), (signal.SIGKILL, 0, 59)]
)
@pytest.mark.parametrize("solver", ["alcc", "alcc-fast"])
def test_resumes_after_a_signal(tmp_path, caplog, solver, number, interval, step):
    path = tmp_path / "state.h5"
    command = [sys.executable, "-c", CHILD, solver, path, str(int(number)), str(interval)]
    assert subprocess.run(command, cwd=Path(__file__).parents[1], check=False).returncode == -number
    resumed = solve(SDP, solver, replace(SETTINGS, checkpoint=path))
    assert f"at iteration {step}" in caplog.text
    assert numbers(resumed) == numbers(solve(SDP, solver, SETTINGS))
    assert not path.exists()


@pytest.mark.parametrize(
    ("solver", "sdp"),
    [("alcc", SDP), ("alcc-fast", SDP), ("alcc-fast", INFEASIBLE["crossed bounds"])],
)
def test_resumes_from_every_step(tmp_path, solver, sdp):
    settings = replace(SETTINGS, max_iterations=45)
    for _ in range(45):
        stepped = solve(
            sdp, solver, replace(settings, checkpoint=tmp_path / "state.h5", time_limit=0)
        )
    unbroken = solve(sdp, solver, settings)
    assert numbers(stepped) == numbers(unbroken)


@pytest.mark.parametrize(
    ("sdp", "solver", "change"),
    [
        (replace(SDP, cost=2 * SDP.cost), "alcc-fast", {}),
        (SDP, "alcc", {}),
        (SDP, "alcc-fast", {"tolerance": 1e-3}),
    ],
)
def test_a_foreign_checkpoint_is_ignored(saved, caplog, sdp, solver, change):
    solution = solve(sdp, solver, replace(saved, **change))
    assert "another program" in caplog.text
    assert numbers(solution) == numbers(solve(sdp, solver, replace(SETTINGS, **change)))


def flipped(data):
    place = (
        data.index(np.float64(1.0).tobytes())
        if np.float64(1.0).tobytes() in data
        else len(data) - 9
    )
    return data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


@pytest.mark.parametrize("damage", [lambda data: data[: len(data) // 2], lambda _: b"", flipped])
def test_a_damaged_checkpoint_is_ignored(saved, caplog, damage):
    saved.checkpoint.write_bytes(damage(saved.checkpoint.read_bytes()))
    solution = solve(SDP, "alcc-fast", saved)
    assert "damaged" in caplog.text
    assert numbers(solution) == numbers(solve(SDP, "alcc-fast", SETTINGS))


def test_an_unwritable_checkpoint_costs_no_answer(tmp_path, caplog):
    (tmp_path / "file").touch()
    solution = solve(
        SDP, "alcc-fast", replace(SETTINGS, checkpoint=tmp_path / "file" / "state.h5", time_limit=0)
    )
    assert solution.judgement is not None
    assert "cannot be written" in caplog.text
