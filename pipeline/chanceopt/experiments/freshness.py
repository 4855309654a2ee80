"""Decide which jobs must run again, by their receipts, once Snakemake knows its jobs.

The jobs are then given a manifest, by which they check their inputs and write new receipts.
"""

from __future__ import annotations

import atexit
import json
import os
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from chanceopt.errors import say
from chanceopt.experiments.console import BRIEF_VARIABLE, BriefConsole, summarise, told_plainly
from chanceopt.experiments.frozen import freeze
from chanceopt.experiments.internals import Graph, when_jobs_are_known
from chanceopt.experiments.job import MANIFEST_VARIABLE
from chanceopt.experiments.receipts import Manifest, PlannedJob, checksum
from chanceopt.experiments.records import digest

# Every command of ours holds this text, and no other rule's does.
FILE_ARGUMENTS = "--all-inputs {input:q} --all-outputs {output:q}"

planned_sources: dict[str, dict[str, str]] = {}  # see `Manifest.sources`


@cache
def watch_over_run() -> None:
    """Hook into Snakemake. That is done once, however many modules have a plan."""
    when_jobs_are_known(_force_stale_jobs)
    if os.environ.get(BRIEF_VARIABLE):
        BriefConsole().install()


async def _force_stale_jobs(graph: Graph) -> None:
    """Make the jobs with stale results run again, and write the manifest that the jobs read."""
    jobs, checksum_of = graph.jobs(FILE_ARGUMENTS), cache(checksum)
    expected: dict[str, str] = {}
    stale = 0
    for job in jobs:
        planned = PlannedJob(digest(job.params.job), _paths(job.input), _paths(job.output))
        expected |= dict.fromkeys(map(str, planned.outputs), planned.settings)
        await graph.forget_if_interrupted(job)
        if planned.is_stale(checksum_of):
            graph.force(job)
            stale += 1
    if stale:
        say(f"{stale} job(s) left results from other settings, code or input, and must run again")
    if graph.will_run and jobs:
        codes = {json.loads(job.params.job)["code"] for job in jobs}
        sources = {code: planned_sources[code] for code in codes}
        manifest = json.dumps(Manifest(expected, sources)._asdict(), sort_keys=True)
        with told_plainly():
            os.environ[MANIFEST_VARIABLE] = str(freeze(manifest, ".json").absolute())
        # `onsuccess` is not called in a module, nor when there is nothing to be done.
        atexit.register(_summarise_run, graph, jobs)


def _summarise_run(graph: Graph, jobs: list[Any]) -> None:
    if not graph.is_done():
        say("the run did not finish: see the errors above. The same command carries on from here")
        return
    outputs = _paths(file for job in jobs for file in job.output)
    failures = _paths(filter(None, (job.output.get("failures") for job in jobs)))
    summarise(outputs, _paths(graph.targets()), failures)


def _paths(files: Iterable[str]) -> list[Path]:
    return [Path(str(file)) for file in files]
