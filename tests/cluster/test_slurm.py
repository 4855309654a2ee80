"""The workflow through a real Slurm of one node."""

import json
import shutil
import tempfile
import time
from pathlib import Path

import pytest

from workflows import Project, finish

pytestmark = pytest.mark.cluster

PROFILE = ("--profile", "config/profiles/slurm", "--latency-wait", "5", "--local-cores", "1")
EAGER = ("--slurm-init-seconds-before-status-checks", "2", "--seconds-between-status-checks", "2")
# Runs the command, and then asks Slurm's accounting what it ran.
THEN_ACCOUNT = '"$@"; code=$?; sacct --allocations --noheader --parsable2 -o Partition,State,ReqMem >jobs; exit $code'

FAULTS = """\
jobs: {retries: 1, submit: relax}
problems:
  simple1:
    file: config/problems/simple1.yaml
    solver: scs
    order: 2
    runs:
      - {tolerance: 1e-6}
      - {label: hunger, max_iterations: 3}
      - {label: vanish, max_iterations: 4}
      - {label: huge, order: 100, basis: orthonormal}
"""


@pytest.fixture
def on_slurm():
    folder = Path(tempfile.mkdtemp(prefix="slurm-"))  # munge refuses pytest's private folders
    folder.chmod(0o755)
    yield (
        str(Path(__file__).with_name("slurm.sh")),
        str(folder),
        "bash",
        "-c",
        THEN_ACCOUNT,
        "bash",
    )
    shutil.rmtree(folder)


def submitted(project):
    return [line.split("|") for line in (project.folder / "jobs").read_text().splitlines()]


def test_quick_goes_through_sbatch_and_equals_a_local_run(tmp_path, on_slurm):
    cluster, local = (Project.create(tmp_path / name, config=None) for name in ("cluster", "local"))
    cluster.replace(
        "config/profiles/slurm/config.yaml", "# slurm_partition: compute", "slurm_partition: chosen"
    )
    output = cluster.run("quick", *PROFILE, *EAGER, wrapper=on_slurm, timeout=1800)
    local.run("quick", "--cores", "2")

    jobs, solves = submitted(cluster), list(cluster.folder.glob("results/quick/solutions/*/*.json"))
    assert len(jobs) == output.count("has been submitted with SLURM jobid") >= len(solves) > 0
    assert {(partition, state) for partition, state, _ in jobs} == {("chosen", "COMPLETED")}
    for table in ("example1", "example2", "example3", "example4", "example5", "optima"):
        assert cluster.numbers(table, "results/quick") == local.numbers(table, "results/quick")


def test_faults_cost_their_rows_and_an_edit_reaches_no_job(tmp_path, on_slurm):
    project = Project.create(tmp_path / "cluster", FAULTS)
    project.break_scs()
    project.write("extra.yaml", "seed: 3\n")
    process = project.start(
        "simple1", *PROFILE, *EAGER, "--configfile", "extra.yaml", wrapper=on_slurm
    )
    while process.poll() is None and not (project.folder / "results/problems").exists():
        time.sleep(0.1)
    project.replace("config/config.yaml", "1e-6", "1e-2")
    project.write("extra.yaml", "seed: [half typed")
    output = finish(process)

    good, hungry, vanished, refused = project.table("simple1")
    record = json.loads(
        (project.folder / "results/solutions/simple1/scs-monomial-d2.json").read_text()
    )
    assert record["settings"]["tolerance"] == 1e-6
    assert float(good["P_d"]) == pytest.approx(0.66102, abs=1e-4)
    assert (hungry["stop"], vanished["stop"], refused["stop"]) == ("out_of_memory", "lost", "lost")
    assert "3 job(s) failed" in output
    requests = sorted(
        {int(memory[:-1]) for _, state, memory in submitted(project) if state != "COMPLETED"}
    )
    first, second, first_refused, second_refused = requests
    assert 1.3 * first < second < 6000 < 1.9 * first_refused < second_refused
    project.write("extra.yaml", "seed: 3\n")
    assert "solutions/simple1/scs-monomial-d2.json" in project.stale(
        "simple1", "--configfile", "extra.yaml"
    )


# Kills Snakemake once the submitted solve is waiting, and then lets that job end.
THEN_KILL = """
"$@" & until [[ -e waiting ]]; do kill -0 $! || exit 1; sleep 0.2; done
kill -KILL $! && touch go
while [[ -n $(squeue --noheader) ]]; do sleep 0.2; done
"""


def test_a_job_that_ends_after_a_kill_counts_for_its_own_settings_alone(tmp_path, on_slurm):
    project, record = Project.create(tmp_path / "cluster"), "solutions/simple1/scs-monomial-d2.json"
    target = f"results/{record}"
    project.break_scs()
    project.hold_scs()
    project.run(target, *PROFILE, *EAGER, wrapper=(*on_slurm, "bash", "-c", THEN_KILL, "bash"))
    assert json.loads((project.folder / target).read_text())["status"] == "optimal"
    assert "Nothing to be done" in project.run(target)
    project.replace("config/config.yaml", "1e-6", "1e-5")
    assert project.stale(target) == {record}
