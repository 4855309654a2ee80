"""A study that release 0.1.0 wrote with `init` runs on today's library.

Such a study holds its own copy of the rules and scripts, which call the library's insides. The archive is
`git archive 7c8cbf1 Snakefile config workflow_scripts`, and never changes: if this fails, mend the library.
"""

import tarfile
from pathlib import Path

import pytest

from workflows import Project

# One problem of each kind that the figures and the audit treat apart.
FEWER = """\
problems:
  simple1: {order: 2, brackets: {gap: 0.02, threads: 1}}
  example1: {runs: [{solver: alcc, order: 1, tolerance: 1e-2}], in_brackets: false}
  example5: {runs: [{solver: alcc, dimensions: 5, tolerance: 1e-2}]}
  simple2: null
  example2: null
  example3: null
  example4: null
quick: {samples: 4096}
paper: {sweep_to: 2, majorant_order: 2, audit_to: 1, audit_samples: 4096}
"""


def test_a_released_study_runs_quick_and_brackets(tmp_path):
    with tarfile.open(Path(__file__).with_name("released_study.tar.gz")) as archive:
        for member in archive:
            if member.isfile():
                (tmp_path / member.name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    study = Project(tmp_path)
    assert "report.html" in study.stale("all", "brackets", "benchmark", "beyond", "capacity")

    study.write("fewer.yaml", FEWER)
    study.run("quick", "brackets", "--configfile", "fewer.yaml")
    (row,) = study.table("example1", "results/quick")
    assert row["n_var"] == "87"
    assert float(row["P_d"]) == pytest.approx(1, abs=0.1)
    assert "Example 1" in (tmp_path / "results/quick/report.html").read_text(encoding="utf-8")
    (bracket,) = study.table("brackets")
    assert float(bracket["lower_bound"]) <= 0.25 <= float(bracket["upper_bound"]) < 0.28
    assert bracket["verified"] == "True"
