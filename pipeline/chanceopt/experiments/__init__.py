"""What the workflow's rules and scripts call: config, plan, stored results, tables and report.

Snakemake imports this package to plan a run, so nothing numerical is imported here.

    reading the config    config, layers, runs, frozen
    planning the jobs     planning, stages, bracket_stages, costs, budget
    deciding what reruns  freshness, receipts, sources, recovery, internals
    running one job       job, attempts, supervise, solving, console
    storing results       records, store, stored_problems, tables
    presenting them       rows, brackets, layout, typeset, names, figures/, report/, audit/
"""

from pathlib import Path

from chanceopt.errors import ChanceoptError

__all__ = ["snakefile"]


def snakefile() -> str:
    """Returns the path of the installed Snakefile, for Snakemake's `include:` or `module`."""
    package = Path(__file__).resolve().parents[1]
    # A wheel carries the workflow inside the package. An editable install finds it in the checkout.
    for folder in (package / "template", package.parents[1]):
        if (folder / "workflow_scripts").is_dir():
            return str(folder / "Snakefile")
    raise ChanceoptError("this installation holds no workflow. Install chanceopt again")
