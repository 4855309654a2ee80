"""Refresh the committed copy of the small results."""

from pathlib import Path

from chanceopt.experiments.job import Job, run
from chanceopt.experiments.report.snapshot import take_snapshot
from chanceopt.experiments.runs import FULL


def main(job: Job) -> None:
    take_snapshot(Path(FULL), job.paths("files"), Path(FULL) / "snapshot")


if __name__ == "__main__":
    run(main)
