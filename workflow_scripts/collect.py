"""All tables in one HDF5 file, with the versions, settings and seeds behind them."""

import platform

from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import versions, write_record
from chanceopt.experiments.rows import (
    RunRecords,
    optima_table,
    read_runs,
    resources_table,
    run_table,
)
from chanceopt.experiments.tables import write_csv, write_tables


def main(job: Job) -> None:
    runs = read_runs(job)
    by_table: dict[str, list[RunRecords]] = {}
    for each in runs:
        by_table.setdefault(each.solve["settings"]["table"], []).append(each)
    tables = {name: run_table(own) for name, own in by_table.items()}
    tables |= {"optima": optima_table(runs), "resources": resources_table(runs)}
    provenance = {
        "versions": {
            "python": platform.python_version(),
            **versions("chanceopt", "snakemake", "h5py"),
        },
        "seed": job.settings["seed"],
        "runs": [
            {stage: record["settings"] for stage, record in each._asdict().items()} for each in runs
        ],
    }
    write_csv(job.path("optima-table"), *tables["optima"])
    write_csv(job.path("resources-table"), *tables["resources"])
    write_record(job.path("provenance"), "provenance", job.settings, **provenance)
    write_tables(job.path("store"), tables, provenance)


if __name__ == "__main__":
    run(main)
