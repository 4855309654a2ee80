"""The installed rules, used from a study and from another workflow."""

import json
import math

from chanceopt.cli import main
from chanceopt.experiments.budget import OVERHEAD_MB
from workflows import HILL, Project

HOST = """\
from chanceopt.experiments import snakefile

configfile: "config/config.yaml"

module coarse:
    snakefile: snakefile()
    config: config["coarse"]
    prefix: "coarse"

module paper:
    snakefile: snakefile()
    config: {"seed": 1, "jobs": {"retries": 0}}

use rule * from coarse as coarse_*
use rule * from paper

rule mine:
    default_target: True
    input: "coarse/results/tables/hill.csv"
    output: "mine.csv"
    shell: "cp {input} {output}"
"""
HOST_CONFIG = """\
genome: not ours
coarse:
  problems: {hill: {file: hill.yaml, solver: scs, tolerance: 1e-4}}
  estimates: {solver: scs}
  sampling: {samples: 4096}
"""


def test_another_workflow_uses_ours_as_two_modules(tmp_path):
    host = Project(tmp_path)
    (tmp_path / "config").mkdir()
    host.write("Snakefile", HOST)
    host.write("config/config.yaml", HOST_CONFIG)
    host.write("hill.yaml", HILL)
    host.run()
    (row,) = host.table("hill", "coarse/results")
    assert float(row["P_bar"]) <= float(row["P_star"]) + 0.03 <= float(row["upper_bound"])
    assert (tmp_path / "mine.csv").exists() and not (tmp_path / "results").exists()
    record = json.loads(next(tmp_path.glob("coarse/results/solutions/hill/*.json")).read_text())
    assert record["settings"]["tolerance"] == 1e-4
    usage = record["usage"]  # the plan found the stored problem, and sized the job by it
    assert usage["requested_mb"] == math.ceil(usage["estimated_mb"] + OVERHEAD_MB)

    planned = host.run("--dry-run", "mine", "quick", "coarse_quick")
    assert "output: results/quick/report.html" in planned
    assert "output: coarse/results/quick/report.html" in planned
    assert "output: coarse/results/tables/hill.csv" not in planned


def test_a_study_has_its_own_config_wherever_it_is_run(tmp_path):
    study = Project(tmp_path / "my study")
    assert main(["init", str(study.folder)]) == 0
    study.write("hill.yaml", HILL)
    study.write("config/config.yaml", "problems: {hill: hill.yaml}\n")
    planned = study.run("--dry-run", "--directory", tmp_path / "scratch", "--sdm", "conda")
    assert "output: results/tables/hill.csv" in planned
    assert "output: results/report.html" in planned
    assert "example1" not in planned
    assert "--sdm conda is not offered" in planned
