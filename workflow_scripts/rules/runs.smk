# The stages behind one row of a table: store the problem, build its relaxation, solve that, and
# evaluate the decision. `search` finds the best decision by sampling, for comparison.


rule problem:
    input:
        stages.problem_file,
    output:
        "{out}/problems/{problem}.json",
    params:
        job=stages.problem,
    log:
        "{out}/logs/problem/{problem}.log",
    benchmark:
        "{out}/benchmarks/problem/{problem}.tsv"
    localrule: True
    priority: 1000
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    conda:
        ENVIRONMENT
    shell:
        script("problem", "--output {output:q}")


rule relax:
    input:
        problem=rules.problem.output[0],
    output:
        "{out}/relaxations/{problem}/{relaxation}.h5",
    params:
        job=stages.relax,
    log:
        "{out}/logs/relax/{problem}/{relaxation}.log",
    benchmark:
        "{out}/benchmarks/relax/{problem}/{relaxation}.tsv"
    localrule: stages.is_local("relax")
    retries: plan.retries
    priority: lambda w: stages.run(w).rank + 1
    threads: 1
    resources:
        mem_mb=lambda w, attempt: stages.budget(w, "relax").memory_mb(attempt),
        runtime=lambda w, attempt: stages.budget(w, "relax").minutes(attempt),
        attempt=lambda w, attempt: attempt,
    conda:
        ENVIRONMENT
    shell:
        script("relax", "--problem {input.problem:q} --output {output:q}", retried=True)


rule solve:
    input:
        problem=rules.problem.output[0],
        relaxation=stages.relaxation_file,
    output:
        record="{out}/solutions/{problem}/{run}.json",
        solution="{out}/solutions/{problem}/{run}.h5",
    params:
        job=stages.solve,
    log:
        "{out}/logs/solve/{problem}/{run}.log",
    benchmark:
        "{out}/benchmarks/solve/{problem}/{run}.tsv"
    retries: plan.retries
    priority: lambda w: stages.run(w).rank
    threads: lambda w: stages.budget(w, "solve").threads
    resources:
        mem_mb=lambda w, attempt: stages.budget(w, "solve").memory_mb(attempt),
        runtime=lambda w, attempt: stages.budget(w, "solve").minutes(attempt),
        attempt=lambda w, attempt: attempt,
    conda:
        ENVIRONMENT
    shell:
        script(
            "solve",
            "--problem {input.problem:q} --relaxation {input.relaxation:q} "
            "--output {output.record:q} --solution {output.solution:q}",
            retried=True,
        )


rule sample:
    input:
        problem=rules.problem.output[0],
        solution=rules.solve.output.record,
    output:
        "{out}/samples/{problem}/{run}.json",
    params:
        job=stages.sample,
    log:
        "{out}/logs/sample/{problem}/{run}.log",
    benchmark:
        "{out}/benchmarks/sample/{problem}/{run}.tsv"
    localrule: stages.is_local("sample")
    priority: 1
    threads: 1
    resources:
        mem_mb=800,
        runtime=30,
    conda:
        ENVIRONMENT
    shell:
        script(
            "sample",
            "--problem {input.problem:q} --solution {input.solution:q} --output {output:q}",
        )


rule estimate:
    input:
        problem=rules.problem.output[0],
        solution=rules.solve.output.record,
        sample=rules.sample.output[0],
    output:
        "{out}/estimates/{problem}/{run}.json",
    params:
        job=stages.estimate,
    log:
        "{out}/logs/estimate/{problem}/{run}.log",
    benchmark:
        "{out}/benchmarks/estimate/{problem}/{run}.tsv"
    localrule: stages.is_local("estimate")
    retries: plan.retries
    threads: lambda w: stages.budget(w, "estimate").threads
    resources:
        mem_mb=lambda w, attempt: stages.budget(w, "estimate").memory_mb(attempt),
        runtime=lambda w, attempt: stages.budget(w, "estimate").minutes(attempt),
        attempt=lambda w, attempt: attempt,
    conda:
        ENVIRONMENT
    shell:
        script(
            "estimate",
            "--problem {input.problem:q} --solution {input.solution:q} "
            "--sample {input.sample:q} --output {output:q}",
            retried=True,
        )


rule search:
    input:
        problem=rules.problem.output[0],
    output:
        "{out}/optima/{problem}.json",
    params:
        job=stages.search,
    log:
        "{out}/logs/search/{problem}.log",
    benchmark:
        "{out}/benchmarks/search/{problem}.tsv"
    localrule: stages.is_local("search")
    threads: 1
    resources:
        mem_mb=lambda w, attempt: 1500 * attempt,
        runtime=lambda w, attempt: 30 * attempt,
    conda:
        ENVIRONMENT
    shell:
        script("search", "--problem {input.problem:q} --output {output:q}")
