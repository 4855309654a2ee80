"""The paper's tables and figures, and the same for your own problems. See docs/workflow.md."""

from chanceopt.experiments.config import SOLVERS
from chanceopt.experiments.planning import FULL, QUICK, Plan, script
from chanceopt.experiments.stages import COST_CODE, SOLVER_CODE, Stages

plan = Plan.of(workflow)  # reads and validates config/config.yaml, --configfile and --config
stages = Stages(plan)
ENVIRONMENT = plan.environment  # for `snakemake --lint` alone: see that file
NOTHING = "(?!)"  # a pattern that no wildcard matches

# The rule files add their own outputs.
targets = {
    "all": [*plan.tables(FULL), f"{FULL}/tables.h5"],
    "quick": [*plan.tables(QUICK), f"{QUICK}/tables.h5"],
    "brackets": [f"{FULL}/tables/brackets.csv"],
}


wildcard_constraints:
    out=f"{FULL}|{QUICK}",
    table="|".join(plan.table_names()) or NOTHING,
    problem=r"[A-Za-z][\w-]*",
    relaxation=r"[\w-]+",
    run=r"[\w-]+",


include: "workflow_scripts/rules/common.smk"
include: "workflow_scripts/rules/runs.smk"
include: "workflow_scripts/rules/tables.smk"
include: "workflow_scripts/rules/brackets.smk"
include: "workflow_scripts/rules/vary.smk"
include: "workflow_scripts/rules/cases.smk"
include: "workflow_scripts/rules/benchmark_solve.smk"
include: "workflow_scripts/rules/benchmark.smk"
include: "workflow_scripts/rules/paper.smk"


plan.refuse_unknown_sections()


rule all:
    default_target: True
    input:
        targets["all"],


rule quick:
    input:
        targets["quick"],


rule brackets:
    input:
        targets["brackets"],


# One target for each problem, such as example1, unless a rule has its name.
own_files = {name: f"{FULL}/tables/{name}.csv" for name in plan.table_names()}
own_files |= {name: f"{FULL}/brackets/{name}.json" for name in plan.without_runs}
for table in [name for name in own_files if not rules.has(name)]:

    rule:
        name:
            table
        input:
            own_files[table],
            varied.targets(table),
