# A bracket for each value under a problem's `vary`.

from chanceopt.experiments.bracket_stages import VariedProblems

varied = VariedProblems(plan)
VARIED = "|".join(varied.problems) or NOTHING

targets["brackets"] += varied.targets(*plan.brackets())


rule vary:
    output:
        record=f"{FULL}/vary/{{problem}}/{{value}}.json",
        certificate=directory(f"{FULL}/vary/{{problem}}/{{value}}"),
    params:
        job=varied.value_job,
    log:
        f"{FULL}/logs/vary/{{problem}}/{{value}}.log",
    benchmark:
        f"{FULL}/benchmarks/vary/{{problem}}/{{value}}.tsv"
    wildcard_constraints:
        problem=VARIED,
        value=r"\w+",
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
            "--output {output.record:q} --certificate {output.certificate:q}",
            retried=True,
        )


rule vary_table:
    input:
        problem=f"{FULL}/problems/{{problem}}.json",
        records=varied.records,
    output:
        table=report(f"{FULL}/tables/{{problem}}_sweep.csv", category="Tables"),
        image=report(f"{FULL}/figures/{{problem}}_sweep.png", category="Figures"),
        others=multiext(f"{FULL}/figures/{{problem}}_sweep", ".pdf", ".csv"),
        failures=f"{FULL}/failures/{{problem}}_sweep.txt",
    params:
        job=varied.table_job,
    log:
        f"{FULL}/logs/vary_table/{{problem}}.log",
    benchmark:
        f"{FULL}/benchmarks/vary_table/{{problem}}.tsv"
    wildcard_constraints:
        problem=VARIED,
    localrule: True
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    conda:
        ENVIRONMENT
    shell:
        script(
            "varied",
            "--problem {input.problem:q} --records {input.records:q} --table {output.table:q}",
            "--image {output.image:q} --failures {output.failures:q}",
        )
