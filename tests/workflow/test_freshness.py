"""An edit makes exactly the results stale that depend on it."""

import json
import os
import shutil
import signal

from workflows import SMALL_TARGETS, finish

SCS = "simple1/scs-monomial-d2.json"
SIMPLE1_TABLES = {"tables/simple1.csv", "tables.h5"}


def test_a_second_run_does_nothing_even_after_the_plots_change(finished):
    for plots in (finished.folder / "library/chanceopt/experiments").glob("figures*"):
        finished.append(plots / "__init__.py" if plots.is_dir() else plots, "\n# edited\n")
    finished.append("config/config.yaml", "jobs: {retries: 1, max_threads: 2}\n")
    output = finished.run(*SMALL_TARGETS)
    assert "Nothing to be done" in output
    assert output.endswith("results/tables/simple1.csv, results/tables.h5\n")


def test_a_copy_without_snakemakes_folder_is_judged_by_its_own_files(finished):
    shutil.rmtree(finished.folder / ".snakemake")
    shutil.rmtree(finished.folder / "results/relaxations")
    assert finished.stale(*SMALL_TARGETS) == set()
    stale = finished.stale(*SMALL_TARGETS, "--config", "seed=8")
    stages = {"samples", "estimates", "optima", "tables", "tables.h5"}
    assert {output.split("/")[0] for output in stale} == stages


def test_a_job_that_outlives_snakemake_counts_for_its_own_settings_alone(finished):
    """As on a cluster, where a submitted job goes on."""
    target = f"results/solutions/{SCS}"
    finished.replace("library/chanceopt/experiments/job.py", "os._exit(1)", "pass")
    finished.hold_scs()
    process = finished.start_held(target)
    os.kill(process.pid, signal.SIGKILL)
    finished.write("go", "")
    finish(process, code=-signal.SIGKILL)
    assert json.loads((finished.folder / target).read_text())["settings"]["max_iterations"] == 6

    assert finished.stale(target) == set()
    finished.replace("config/config.yaml", "1e-6", "1e-5")
    finished.run(target)
    assert json.loads((finished.folder / target).read_text())["settings"]["tolerance"] == 1e-5


def test_code_that_is_edited_during_a_job_and_put_back_leaves_nothing_fresh(finished):
    target, source = f"results/solutions/{SCS}", "library/chanceopt/sdp/scs_adapter.py"
    finished.hold_scs()
    process = finished.start_held(target)
    finished.append(source, "# edited\n")
    finished.write("go", "")
    assert "the code was edited during this run" in finish(process)
    finished.replace(source, "# edited\n", "")
    assert finished.stale(target) == {f"solutions/{SCS}"}


def test_editing_a_problem_spares_the_others(finished):
    finished.replace("hill.yaml", "gap^2", "gap^4")
    stale = finished.stale(*SMALL_TARGETS)
    assert {output for output in stale if "hill" not in output} == {"tables.h5"}
    stages = {
        "problems",
        "relaxations",
        "solutions",
        "samples",
        "estimates",
        "optima",
        "tables",
        "tables.h5",
    }
    assert {output.split("/")[0] for output in stale} == stages


def test_editing_a_solvers_settings_spares_the_others(finished):
    finished.replace(
        "config/config.yaml", "tolerance: 1e-6", "tolerance: 1e-7, options: {alpha: 1.4}"
    )
    own = {f"{stage}/{SCS}" for stage in ("solutions", "samples", "estimates")}
    assert finished.stale(*SMALL_TARGETS) == own | SIMPLE1_TABLES


def test_editing_a_solvers_code_repeats_solves_but_no_relaxation_or_search(finished):
    finished.append("library/chanceopt/sdp/scs_adapter.py", "\n# edited\n")
    stale = finished.stale(*SMALL_TARGETS)
    assert f"solutions/{SCS}" in stale
    assert not {output.split("/")[0] for output in stale} & {"problems", "relaxations", "optima"}


def test_removing_a_run_only_remakes_the_tables(finished):
    finished.replace("config/config.yaml", "[ipm, scs]", "[scs]")
    assert finished.stale(*SMALL_TARGETS) == SIMPLE1_TABLES


def test_an_edit_during_a_run_reaches_only_the_next(finished):
    target = "results/optima/hill.json"
    finished.replace("hill.yaml", "q <= gap", "q <= 0.25 + gap")
    process = finished.start(target)
    assert any("Building DAG" in line for line in process.stdout)
    finished.replace("hill.yaml", "0.25", "0.5")
    finished.replace("config/config.yaml", "65536", "1024")
    finish(process)
    record = json.loads((finished.folder / target).read_text())
    assert record["settings"]["samples"] == 65536
    assert abs(record["P_star"] - 0.75) < 0.003
    assert finished.stale(target) == {"problems/hill.json", "optima/hill.json"}
