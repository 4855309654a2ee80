# `chanceopt solve` on each problem.


rule bracket:
    input:
        problem=f"{FULL}/problems/{{problem}}.json",
    output:
        record=f"{FULL}/brackets/{{problem}}.json",
        certificate=directory(f"{FULL}/brackets/{{problem}}"),
    params:
        job=stages.bracket,
    log:
        f"{FULL}/logs/bracket/{{problem}}.log",
    benchmark:
        f"{FULL}/benchmarks/bracket/{{problem}}.tsv"
    retries: plan.retries
    threads: lambda w: stages.bracket_settings(w).threads
    resources:
        mem_mb=lambda w, attempt: stages.bracket_budget(w).memory_mb(attempt),
        runtime=lambda w, attempt: stages.bracket_budget(w).minutes(attempt),
        attempt=lambda w, attempt: attempt,
    conda:
        ENVIRONMENT
    shell:
        script(
            "bracket",
            "--problem {input.problem:q} --output {output.record:q} "
            "--certificate {output.certificate:q}",
            retried=True,
        )


rule brackets_table:
    input:
        [f"{FULL}/brackets/{problem}.json" for problem in plan.brackets()],
    output:
        table=report(f"{FULL}/tables/brackets.csv", category="Tables"),
        chance=report(f"{FULL}/tables/brackets_chance.csv", category="Tables"),
        store=f"{FULL}/brackets.h5",
        failures=f"{FULL}/failures/brackets.txt",
    params:
        job=lambda w: plan.job("brackets", rows=plan.brackets()),
    log:
        f"{FULL}/logs/brackets.log",
    benchmark:
        f"{FULL}/benchmarks/brackets.tsv"
    localrule: True
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    conda:
        ENVIRONMENT
    shell:
        script(
            "brackets",
            "--brackets {input:q} --table {output.table:q} --chance {output.chance:q}",
            "--store {output.store:q} --failures {output.failures:q}",
        )
