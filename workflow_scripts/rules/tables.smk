# Gather the records of runs.smk into tables.

RECORDS = (
    "--solutions {input.solutions:q} --samples {input.samples:q} --estimates {input.estimates:q}"
)


rule table:
    input:
        unpack(stages.records),
    output:
        table=report("{out}/tables/{table}.csv", category="Tables"),
        failures="{out}/failures/{table}.txt",
    params:
        job=stages.table,
    log:
        "{out}/logs/table/{table}.log",
    benchmark:
        "{out}/benchmarks/table/{table}.tsv"
    localrule: True
    priority: 1000
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    conda:
        ENVIRONMENT
    shell:
        script(
            "table",
            RECORDS,
            "--optima {input.optima:q} --table {output.table:q} --failures {output.failures:q}",
        )


rule collect:
    input:
        unpack(stages.records),
    output:
        store="{out}/tables.h5",
        provenance="{out}/provenance.json",
        optima=report("{out}/tables/optima.csv", category="Tables"),
        resources=report("{out}/tables/resources.csv", category="Resources"),
    params:
        job=stages.collect,
    log:
        "{out}/logs/collect.log",
    benchmark:
        "{out}/benchmarks/collect.tsv"
    localrule: True
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    conda:
        ENVIRONMENT
    shell:
        script(
            "collect",
            RECORDS,
            "--optima {input.optima:q}",
            "--store {output.store:q} --provenance {output.provenance:q}",
            "--optima-table {output.optima:q} --resources-table {output.resources:q}",
        )


rule capacity:
    input:
        [f"{FULL}/problems/{problem}.json" for problem in plan.problems()],
    output:
        f"{FULL}/tables/capacity.csv",
    params:
        job=lambda w: plan.job("capacity", COST_CODE, solvers=SOLVERS),
    log:
        f"{FULL}/logs/capacity.log",
    benchmark:
        f"{FULL}/benchmarks/capacity.tsv"
    localrule: True
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    conda:
        ENVIRONMENT
    shell:
        script("capacity", "--problems {input:q} --table {output:q}")
