# The paper's figures, the audit of its printed numbers, and the report.

from chanceopt.experiments.report.config import Paper

paper = Paper(plan)
PRINTED = plan.path("config/printed.csv")
ERRATA = plan.path("config/errata.csv")

targets["all"] += paper.targets(FULL)
targets["quick"] += paper.targets(QUICK)
targets["brackets"] += [f"{FULL}/figures/brackets.png"]
targets["all"] += targets["brackets"]


rule sweep:
    input:
        "{out}/problems/{problem}.json",
    output:
        "{out}/sweeps/{problem}/{basis}.json",
    params:
        job=paper.sweep_job,
    log:
        "{out}/logs/sweep/{problem}/{basis}.log",
    benchmark:
        "{out}/benchmarks/sweep/{problem}/{basis}.tsv"
    wildcard_constraints:
        basis="chebyshev|monomial",
    priority: 4  # a long job that cannot be split, so it starts with the large solves
    threads: 1
    resources:
        mem_mb=lambda wildcards: 1000 if wildcards.out == QUICK else 2500,
        runtime=60,
    conda:
        ENVIRONMENT
    shell:
        script("sweep", "--problem {input:q} --output {output:q}")


rule majorants:
    input:
        problem="{out}/problems/simple1.json",
        optimum="{out}/optima/simple1.json",
    output:
        "{out}/sweeps/majorants.json",
    params:
        job=paper.majorants_job,
    log:
        "{out}/logs/majorants.log",
    benchmark:
        "{out}/benchmarks/majorants.tsv"
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    conda:
        ENVIRONMENT
    shell:
        script(
            "majorants",
            "--problem {input.problem:q} --optimum {input.optimum:q} --output {output:q}",
        )


rule recompute:
    input:
        problems=paper.audited_problems,
        printed=PRINTED,
        errata=ERRATA,
    output:
        "{out}/recomputed.json",
    params:
        job=paper.recompute_job,
    log:
        "{out}/logs/recompute.log",
    benchmark:
        "{out}/benchmarks/recompute.tsv"
    priority: 4  # it solves a few of the large relaxations
    threads: 1
    resources:
        mem_mb=lambda wildcards: 1000 if wildcards.out == QUICK else 2500,
        runtime=30,
    conda:
        ENVIRONMENT
    shell:
        script(
            "recompute",
            "--problems {input.problems:q} --printed {input.printed:q} --errata {input.errata:q} "
            "--output {output:q}",
        )


rule audit:
    input:
        tables=paper.tables,
        optima="{out}/tables/optima.csv",
        recomputed="{out}/recomputed.json",
        printed=PRINTED,
        errata=ERRATA,
    output:
        cells=report("{out}/tables/audit.csv", category="Audit"),
        optima=report("{out}/tables/audit_optima.csv", category="Audit"),
        solvers=report("{out}/tables/audit_solvers.csv", category="Audit"),
    params:
        job=paper.text_job("audit"),
    log:
        "{out}/logs/audit.log",
    benchmark:
        "{out}/benchmarks/audit.tsv"
    localrule: True
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    conda:
        ENVIRONMENT
    shell:
        script(
            "audit",
            "--tables {input.tables:q} --optima {input.optima:q} --recomputed {input.recomputed:q} "
            "--printed {input.printed:q} --errata {input.errata:q} "
            "--output {output.cells:q} --optima-output {output.optima:q} "
            "--solvers-output {output.solvers:q}",
        )


rule typeset:
    input:
        table="{out}/tables/{table}.csv",
        problem=paper.titled_problem,
        printed=PRINTED,
    output:
        latex=report("{out}/tables/{table}.tex", category="Tables for a paper"),
        markdown=report("{out}/tables/{table}.md", category="Tables for a paper"),
    params:
        job=lambda wildcards: paper.text_job("typeset", quick=wildcards.out == QUICK),
    log:
        "{out}/logs/typeset/{table}.log",
    benchmark:
        "{out}/benchmarks/typeset/{table}.tsv"
    localrule: True
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    conda:
        ENVIRONMENT
    shell:
        script(
            "typeset",
            "--table {input.table:q} --problem {input.problem:q} --printed {input.printed:q} "
            "--latex {output.latex:q} --markdown {output.markdown:q}",
        )


rule figures:
    input:
        unpack(paper.figure_inputs),
        printed=PRINTED,
    output:
        images=[report(name, category="Figures") for name in paper.figures("{out}", "png")],
        others=paper.figures("{out}", "pdf", "csv"),
    params:
        job=paper.text_job("figures"),
    log:
        "{out}/logs/figures.log",
    benchmark:
        "{out}/benchmarks/figures.tsv"
    localrule: True
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    conda:
        ENVIRONMENT
    shell:
        script(
            "figures",
            "--sweeps {input.sweeps:q} --optima {input.optima:q} --majorants {input.majorants:q} "
            "--times {input.times:q} --histories {input.histories:q} --printed {input.printed:q} "
            "--images {output.images:q}",
        )


rule page:
    input:
        unpack(paper.brackets),
        varied=varied.report_images,
        tables=paper.tables,
        problems=paper.titled_problems,
        figures=paper.figures("{out}", "png"),
        audit=["{out}/tables/audit.csv", "{out}/tables/audit_optima.csv"],
        optima="{out}/tables/optima.csv",
        resources="{out}/tables/resources.csv",
        provenance="{out}/provenance.json",
    output:
        report("{out}/report.html", category="Report"),
    params:
        job=lambda wildcards: paper.text_job("page", quick=wildcards.out == QUICK),
    log:
        "{out}/logs/page.log",
    benchmark:
        "{out}/benchmarks/page.tsv"
    localrule: True
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    conda:
        ENVIRONMENT
    shell:
        script(
            "page",
            "--tables {input.tables:q} --problems {input.problems:q} --brackets {input.brackets:q} "
            "--figures {input.brackets_figure:q} {input.varied:q} {input.figures:q} "
            "--audit {input.audit:q} --optima {input.optima:q} --resources {input.resources:q} "
            "--provenance {input.provenance:q} --output {output:q}",
        )


rule paper_bounds:
    input:
        [f"{FULL}/problems/{name}.json" for name in plan.brackets()],
    output:
        "results/sweeps/paper_bounds.json",
    params:
        job=paper.bounds_job,
    log:
        "results/logs/paper_bounds.log",
    benchmark:
        "results/benchmarks/paper_bounds.tsv"
    threads: 1
    resources:
        mem_mb=1500,
        runtime=60,
    conda:
        ENVIRONMENT
    shell:
        script("paper_bounds", "--problems {input:q} --output {output:q}")


rule brackets_figure:
    input:
        records=[f"{FULL}/brackets/{name}.json" for name in plan.brackets()],
        bounds="results/sweeps/paper_bounds.json",
        printed=PRINTED,
    output:
        image=report("results/figures/brackets.png", category="Figures"),
        others=multiext("results/figures/brackets", ".pdf", ".csv"),
    params:
        job=paper.text_job("brackets_figure"),
    log:
        "results/logs/brackets_figure.log",
    benchmark:
        "results/benchmarks/brackets_figure.tsv"
    localrule: True
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    conda:
        ENVIRONMENT
    shell:
        script(
            "brackets_figure",
            "--records {input.records:q} --bounds {input.bounds:q} --printed {input.printed:q} "
            "--image {output.image:q}",
        )


rule benchmark_figure:
    input:
        "results/tables/benchmark.csv",
    output:
        image=report("results/figures/benchmark.png", category="Figures"),
        others=multiext("results/figures/benchmark", ".pdf", ".csv"),
    params:
        job=paper.text_job("benchmark_figure"),
    log:
        "results/logs/benchmark_figure.log",
    benchmark:
        "results/benchmarks/benchmark_figure.tsv"
    localrule: True
    threads: 1
    resources:
        mem_mb=1000,
        runtime=10,
    conda:
        ENVIRONMENT
    shell:
        script("benchmark_figure", "--table {input:q} --image {output.image:q}")


# It declares no output, since the copy is committed.
# Snakemake would take it for a result, or delete it on a failure.
rule snapshot:
    input:
        targets["all"],
        copied=[*paper.snapshot_files(), f"{FULL}/tables/audit_solvers.csv"],
    params:
        job=paper.text_job("snapshot"),
    log:
        "results/logs/snapshot.log",
    localrule: True
    threads: 1
    resources:
        mem_mb=500,
        runtime=10,
    conda:
        ENVIRONMENT
    shell:
        script("snapshot", "--files {input.copied:q}")
