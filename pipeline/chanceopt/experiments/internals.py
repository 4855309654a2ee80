"""All that we use of Snakemake beyond its documented interface, where no option does the job.

It is tested from 9.17.0 to 9.27.2, and `make test-oldest` repeats the test of the lower end.
Nothing here catches an error, so a Snakemake that has changed fails aloud.
"""

from __future__ import annotations

import logging
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import Any


class Workflow:
    """Snakemake's `workflow` object, at the time when it reads our Snakefile."""

    def __init__(self, workflow: Any) -> None:
        self._settings = workflow.config_settings
        self.is_main_process: bool = workflow.is_main_process
        self.is_allocated: bool = workflow.remote_exec
        self.module = "" if workflow.modifier.is_main_snakefile() else workflow.globals["__name__"]
        self.on_disk: Callable[[str], str] = workflow.modifier.path_modifier.replace_prefix
        # The folders of the Snakefiles that led here, from the outermost to ours.
        files = (each.get_path_or_uri(secret_free=True) for each in workflow.included_stack)
        self.folders = [Path(file).absolute().parent for file in files]
        methods = workflow.deployment_settings.deployment_method
        self.uses_conda = any(method.name == "CONDA" for method in methods)
        # Snakemake's merged `config` would not tell which file a key came from.
        self.configfiles = [Path(file) for file in self._settings.configfiles]
        self.overrides = workflow.config if self.module else self._settings.config
        self.replaces_config: bool = self._settings.replace_workflow_config

    def give_jobs(self, configfiles: Sequence[Path]) -> None:
        """Name the files that cluster jobs parse in place of those given with --configfile."""
        self._settings.configfiles = configfiles


class Graph:
    """Snakemake's graph of the jobs that the targets need."""

    def __init__(self, dag: Any) -> None:
        self._dag = dag
        workflow = dag.workflow
        self.will_run = workflow.executor_plugin is not None and not workflow.dryrun

    def jobs(self, command: str) -> list[Any]:
        """The jobs whose shell command contains this text."""
        return [job for job in self._dag.jobs if command in (job.rule.shellcmd or "")]

    def targets(self) -> list[str]:
        """The files that were asked for, by their own name or a rule's."""
        named = [job for job in self._dag.targetjobs if job.rule in self._dag.targetrules]
        return [*self._dag.targetfiles, *(f for job in named for f in job.output or job.input)]

    def is_done(self) -> bool:
        return not any(True for _ in self._dag.needrun_jobs())

    def force(self, job: Any) -> None:
        """Make the job run again. --forcerun would have to be given before the jobs are known."""
        self._dag.forcefiles.update(job.output)

    async def forget_if_interrupted(self, job: Any) -> None:
        """Clear the job's mark as incomplete, as --cleanup-metadata does.

        Snakemake would otherwise refuse to go on, or repeat a job that has finished.
        """
        if await self._dag.workflow.persistence.incomplete(job):
            self._dag.workflow.persistence.cleanup(job)


def when_jobs_are_known(callback: Callable[[Graph], Awaitable[None]]) -> None:
    """Call back before Snakemake decides which jobs to run. `onstart` comes later, if at all."""
    from snakemake.dag import DAG

    original = DAG.check_incomplete

    async def check_incomplete(dag: Any) -> None:
        await callback(Graph(dag))
        await original(dag)

    DAG.check_incomplete = check_incomplete


def log_handlers() -> list[logging.Handler]:
    """Snakemake's handlers for the console and the log file. --quiet would silence both."""
    from snakemake.logging import logger

    return list(logger.handlers)
