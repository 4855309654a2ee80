"""Real crashes, hangs, kills and damaged files."""

import os
import resource
import shutil
import signal

import psutil
import pytest

from chanceopt.experiments.store import read_relaxation
from workflows import finish

RELAXATION = "results/relaxations/simple1/monomial-d2.h5"
FAULTS = """\
seed: 7
sampling: {samples: 65536}
jobs: {retries: 1, grace: 3, max_memory_mb: 500}
problems:
  simple1:
    file: config/problems/simple1.yaml
    solver: scs
    order: 2
    runs:
      - {label: crash, max_iterations: 1}
      - {label: hang, max_iterations: 2, time_limit: 0.1}
      - {label: hunger, max_iterations: 3}
      - {label: vanish, max_iterations: 4}
      - {label: resume, max_iterations: 5}
      - {label: huge, order: 100, basis: orthonormal}
"""


def test_a_faulty_solver_costs_its_own_row_until_it_is_tried_again(finished):
    finished.write("config/config.yaml", FAULTS)
    output = finished.run("simple1", variables={"CHANCEOPT_BRIEF": "1"})
    rows = {row["run"].split("-")[-1]: row for row in finished.table("simple1")}
    resumed = rows.pop("resume")
    assert float(resumed["P_d"]) == pytest.approx(0.66102, abs=1e-3)
    stops = {
        "crash": "crashed",
        "hang": "hung",
        "hunger": "out_of_memory",
        "vanish": "lost",
        "huge": "out_of_memory",
    }
    assert {label: row["stop"] for label, row in rows.items()} == stops
    assert "SIGSEGV" in rows["crash"]["message"]
    for row in rows.values():
        assert (row["status"], row["solver"]) == ("failed", "scs")
        assert not any(
            row[column] for column in ("x", "P_d", "upper_bound", "P_prime", "P_tilde", "P_bar")
        )
    progress, _, summary = output.partition("5 job(s) failed")
    assert all(line.startswith("chanceopt: ") for line in progress.splitlines()), progress
    assert "scs-monomial-d2-crash.json: killed by SIGSEGV" in summary
    assert "orthonormal-d100.h5: MemoryError" in summary
    assert summary.endswith("done. See results/tables/simple1.csv\n")
    assert "Error in rule solve" in max(finished.folder.glob(".snakemake/log/*")).read_text()
    assert not list(finished.folder.glob("results/**/*checkpoint*"))

    finished.write("mended", "")
    failed = (finished.folder / "results/failures/simple1.txt").read_text().split()
    assert failed[-1] == "results/relaxations/simple1/orthonormal-d100.h5"
    assert "4 job(s) failed" in finished.run("simple1", "--forcerun", failed[0])
    crashed, *_, same, _ = finished.table("simple1")
    assert (crashed["status"], same) == ("optimal", resumed)


def test_the_same_command_after_a_kill_ends_with_the_same_table(finished):
    expected = finished.numbers("simple1")
    finished.hold_scs()
    for kill in (os.killpg, os.kill):  # with its jobs, and alone
        process = finished.start_held("simple1")
        jobs = psutil.Process(process.pid).children(recursive=True)
        kill(process.pid, signal.SIGKILL)
        process.communicate()  # the pipe ends only when the jobs have
        assert jobs and any((finished.folder / ".snakemake/locks").iterdir())
    finished.write("results/tables/.simple1.0.partial.csv", "half")
    finished.write("go", "")
    finished.run("simple1")
    assert finished.numbers("simple1") == expected
    assert not list(finished.folder.glob("results/**/*partial*"))


def test_a_living_run_keeps_its_lock_and_refuses_a_record_that_is_not_its_own(finished):
    """A job that an earlier run left in the queue ends in the middle of this one."""
    ipm = finished.folder / "results/solutions/simple1/ipm-monomial-d2.json"
    finished.hold_scs()
    first = finished.start_held("simple1")
    try:
        assert "cannot be locked" in finished.run("simple1", code=1)
        problem = finished.folder / "results/problems"
        shutil.copy(problem / "hill.json", problem / "simple1.json")
    finally:
        finished.write("go", "")
        output = finish(first, code=1)
    assert "results/problems/simple1.json: is not what this run planned" in output
    assert str(ipm.relative_to(finished.folder / "results")) in finished.stale("simple1")


def test_a_damaged_file_is_made_again(finished):
    path = finished.folder / RELAXATION
    path.write_bytes(path.read_bytes()[:3000])
    finished.run(RELAXATION)
    assert read_relaxation(path).sdp.cost.size == 20


def test_a_write_that_fails_names_its_file_and_leaves_no_part_of_it(finished):
    def allow_only_small_files():
        # The run's list of source files takes about 60 kB, and the relaxation about 140 kB.
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    table = finished.table("simple1")
    output = finished.run(
        RELAXATION, "--force", "--quiet", code=1, preexec_fn=allow_only_small_files
    )
    assert f"chanceopt: {RELAXATION}: cannot be written" in output
    assert not list((finished.folder / RELAXATION).parent.glob("*monomial*.h5"))
    assert finished.table("simple1") == table


@pytest.mark.parametrize(
    ("file", "old", "new", "message", "code"),
    [
        (
            "config/config.yaml",
            "tolerance",
            "tolerence",
            "config/config.yaml:4: solvers.scs.tolerence: unknown key",
            2,
        ),
        (
            "config/config.yaml",
            "order: 2",
            "order: 1",
            "config/config.yaml:6: problems.simple1.order: 1 is below",
            1,
        ),
        (
            "config/config.yaml",
            "tolerance: 1e-6",
            "options: {nu0: 1}",
            "config/config.yaml:6: problems.simple1: solver",
            1,
        ),
        ("hill.yaml", "gap^2", "gap^^2", "hill.yaml:6: event", 1),
    ],
)
def test_bad_input_gets_one_message(finished, file, old, new, message, code):
    finished.replace(file, old, new)
    output = finished.run("simple1", "hill", code=code)
    assert output.count(f"chanceopt: {message}") == 1
    assert "Traceback" not in output
