"""The six figures of the report."""

from typing import Any

from chanceopt.experiments.audit.printed import read_printed
from chanceopt.experiments.figures import paper
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import read_record
from chanceopt.experiments.report.cells import read_csv
from chanceopt.experiments.store import read_history


def main(job: Job) -> None:
    stems = {path.stem: path.with_suffix("") for path in job.paths("images")}
    sweeps = {
        (path.parent.name, path.stem): read_record(path, "sweep")["rows"]
        for path in job.paths("sweeps")
    }
    optima = {path.stem: read_record(path, "optimum")["P_star"] for path in job.paths("optima")}
    for name in ("simple1", "simple2"):
        paper.draw_convergence(
            stems[f"{name}_convergence"],
            name,
            sweeps.get((name, "chebyshev"), []),
            optima.get(name),
        )
    both = [row for (name, _), rows in sweeps.items() if name == "simple1" for row in rows]
    paper.draw_bases(stems["bases"], "simple1", both, optima.get("simple1"))

    absent: dict[str, Any] = {
        "rows": [],
        "settings": {"order": 0},
        "message": "simple1 is not in the config",
    }
    duals = next((read_record(path, "majorants") for path in job.paths("majorants")), absent)
    paper.draw_majorants(
        stems["majorants"], duals["rows"], duals["settings"]["order"], duals["message"]
    )

    runs = [row for path in job.paths("times") for row in read_csv(path)]
    paper.draw_times(stems["example5_time"], runs, read_printed(job.path("printed")))
    histories = {
        (path.parent.name, path.stem): read_history(path) for path in job.paths("histories")
    }
    paper.draw_residuals(stems["alcc_residuals"], histories)


if __name__ == "__main__":
    run(main)
