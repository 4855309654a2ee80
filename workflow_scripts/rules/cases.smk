# Reliability and design problems from the literature, each beside its published value.
# They are no part of `all`.

from chanceopt.experiments.bracket_stages import Cases, search_budget

listed_cases = Cases(plan)


rule case:
    output:
        record=f"{FULL}/cases/{{case}}.json",
        certificate=directory(f"{FULL}/cases/{{case}}"),
    params:
        job=listed_cases.case_job,
    log:
        f"{FULL}/logs/case/{{case}}.log",
    benchmark:
        f"{FULL}/benchmarks/case/{{case}}.tsv"
    wildcard_constraints:
        case="|".join(listed_cases.names) or NOTHING,
    retries: plan.retries
    threads: lambda w: listed_cases.settings(w).threads
    resources:
        mem_mb=lambda w, attempt: search_budget(plan, listed_cases.settings(w)).memory_mb(attempt),
        runtime=lambda w, attempt: search_budget(plan, listed_cases.settings(w)).minutes(attempt),
        attempt=lambda w, attempt: attempt,
    conda:
        ENVIRONMENT
    shell:
        script(
            "bracket",
            "--output {output.record:q} --certificate {output.certificate:q}",
            retried=True,
        )


# A problem that is called `cases` keeps its table and its target.
if not plan.config.problems.get("cases"):

    rule cases_table:
        input:
            [f"{FULL}/cases/{name}.json" for name in listed_cases.names],
        output:
            table=report(f"{FULL}/tables/cases.csv", category="Tables"),
            failures=f"{FULL}/failures/cases.txt",
        params:
            job=listed_cases.table_job,
        log:
            f"{FULL}/logs/cases.log",
        benchmark:
            f"{FULL}/benchmarks/cases.tsv"
        localrule: True
        threads: 1
        resources:
            mem_mb=500,
            runtime=10,
        conda:
            ENVIRONMENT
        shell:
            script(
                "cases",
                "--records {input:q} --table {output.table:q} --failures {output.failures:q}",
            )

    rule cases:
        input:
            f"{FULL}/tables/cases.csv",
