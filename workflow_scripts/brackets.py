"""The tables of brackets and of their chance constraints, and the list of the jobs that failed."""

from chanceopt.experiments.brackets import brackets_table, chance_table
from chanceopt.experiments.job import Job, run
from chanceopt.experiments.records import read_record, versions
from chanceopt.experiments.rows import failed_files
from chanceopt.experiments.tables import write_csv, write_tables
from chanceopt.files import write_text


def main(job: Job) -> None:
    records = [read_record(path, "bracket") for path in job.paths("brackets")]
    tables = {"brackets": brackets_table(records), "chance": chance_table(records)}
    write_csv(job.path("table"), *tables["brackets"])
    write_csv(job.path("chance"), *tables["chance"])
    settings = [record["settings"] for record in records]
    write_tables(job.path("store"), tables, {"versions": versions("chanceopt"), "runs": settings})
    write_text(job.path("failures"), failed_files(record["failure"] for record in records))


if __name__ == "__main__":
    run(main)
