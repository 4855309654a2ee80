"""Print the CPU time of planning and of aggregation at several multiples of the config's runs.

python tests/workflow/scale.py 1 10
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from chanceopt.documents import read_yaml

sys.path.insert(0, str(Path(__file__).parent.parent))
from workflows import ROOT, Project


def cpu_seconds(function, *arguments, **options):
    def spent():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = spent()
    result = function(*arguments, **options)
    return spent() - before, result


def multiplied(factor):
    config = read_yaml(ROOT / "config/config.yaml").plain()
    for entry in config["problems"].values():
        entry["runs"] = [
            run | {"label": f"copy{copy}"}
            for run in entry.get("runs", [{}])
            for copy in range(factor)
        ]
    return json.dumps(config, indent=1)


def aggregate(project, rows):
    """The records of one finished run stand in for every row."""
    command = [
        sys.executable,
        "workflow_scripts/collect.py",
        "--job",
        '{"seed": 0}',
        "--log",
        "collect.log",
    ]
    for stage in ("solutions", "samples", "estimates"):
        command += [f"--{stage}", *[f"results/{stage}/hill/auto-monomial-dleast.json"] * rows]
    command += [
        "--optima",
        "results/optima/hill.json",
        "--store",
        "all.h5",
        "--provenance",
        "all.json",
    ]
    subprocess.run(
        [*command, "--optima-table", "o.csv", "--resources-table", "r.csv"],
        cwd=project.folder,
        check=True,
    )


def main(factors):
    with tempfile.TemporaryDirectory() as folder:
        project = Project.create(Path(folder) / "project")
        project.run("hill")
        print("factor  runs  jobs  planning_s  aggregation_s")
        for factor in factors:
            project.write("config/config.yaml", multiplied(factor))
            planning, jobs = cpu_seconds(project.stale, "all")
            runs = sum(job.startswith("solutions/") for job in jobs)
            aggregation, _ = cpu_seconds(aggregate, project, runs)
            print(f"{factor:6} {runs:5} {len(jobs):5} {planning:11.2f} {aggregation:14.2f}")


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [1, 10])
