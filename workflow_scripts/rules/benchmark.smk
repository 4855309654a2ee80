# Our solvers beside their peers, and the orders beyond the paper's. Neither is part of `all`.

import shutil

from chanceopt.experiments.benchmark.config import PROGRAMS, Suites

suites = {name: plan.section(name, Suites).chosen for name in ("benchmark", "beyond")}


rule time_suite:
    input:
        lambda w: [f"{FULL}/problems/{p}.json" for p in suite_of(w).problems(plan.problems())],
    output:
        f"{FULL}/timings/{{target}}/{{suite}}.json",
    params:
        job=lambda w: plan.job(
            "benchmark",
            SOLVER_CODE,
            suite=suite_of(w).model_dump(mode="json", exclude={"targets"}),
            resumable=w.target == "beyond",
            installed=[p for p in PROGRAMS if p in suite_of(w).solvers and shutil.which(p)],
        ),
    log:
        f"{FULL}/logs/timings/{{target}}/{{suite}}.log",
    benchmark:
        f"{FULL}/benchmarks/timings/{{target}}/{{suite}}.tsv"
    wildcard_constraints:
        target="benchmark|beyond",
        suite=r"[A-Za-z][\w-]*",
    threads: lambda w: threads_to_time(suite_of(w).threads)
    resources:
        mem_mb=lambda w: suite_of(w).memory_mb + 500,
        runtime=lambda w: suite_of(w).minutes,
    conda:
        ENVIRONMENT
    shell:
        script("benchmark", "--problems {input:q} --output {output:q}")


rule benchmark_table:
    input:
        [f"{FULL}/timings/benchmark/{name}.json" for name in suites["benchmark"]],
    output:
        table=report(f"{FULL}/tables/benchmark.csv", category="Tables"),
        ratios=report(f"{FULL}/tables/benchmark_ratios.csv", category="Tables"),
    params:
        job=lambda w: ratios_job("benchmark"),
    log:
        f"{FULL}/logs/benchmark_table.log",
    benchmark:
        f"{FULL}/benchmarks/benchmark_table.tsv"
    localrule: True
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    conda:
        ENVIRONMENT
    shell:
        script(
            "benchmark_tables",
            "--suites {input:q} --table {output.table:q} --ratios {output.ratios:q}",
        )


rule beyond_table:
    input:
        [f"{FULL}/timings/beyond/{name}.json" for name in suites["beyond"]],
    output:
        table=report(f"{FULL}/tables/beyond.csv", category="Tables"),
    params:
        job=lambda w: ratios_job("beyond"),
    log:
        f"{FULL}/logs/beyond_table.log",
    benchmark:
        f"{FULL}/benchmarks/beyond_table.tsv"
    localrule: True
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    conda:
        ENVIRONMENT
    shell:
        script("benchmark_tables", "--suites {input:q} --table {output.table:q}")


rule benchmark:
    input:
        rules.benchmark_table.output,
        f"{FULL}/figures/benchmark.png",
        list(SOLVE_TIMINGS.values()),


rule beyond:
    input:
        rules.beyond_table.output,
