# `solve` beside the sampling tools, and how its time grows. It is a part of `benchmark`.

from importlib.util import find_spec

from chanceopt.experiments.benchmark.solve_config import SolveBenchmark

solve_suite = plan.section("benchmark_solve", SolveBenchmark)
SOLVE_TIMINGS = {
    name: f"{FULL}/tables/benchmark_solve_{name}.csv" for name in ("probability", "cost", "growth")
}


rule time_solve:
    output:
        **{name: report(table, category="Tables") for name, table in SOLVE_TIMINGS.items()},
    params:
        job=lambda w: plan.job(
            "benchmark_solve",
            suite=solve_suite.model_dump(mode="json"),
            files=listed_cases.files([*solve_suite.probabilities, *solve_suite.costs]),
            seed=plan.seed("benchmark_solve"),
            openturns=find_spec("openturns") is not None,
        ),
    log:
        f"{FULL}/logs/benchmark_solve.log",
    benchmark:
        f"{FULL}/benchmarks/benchmark_solve.tsv"
    threads: lambda w: threads_to_time(1)
    resources:
        mem_mb=3000,
        runtime=solve_suite.minutes,
    conda:
        ENVIRONMENT
    shell:
        script(
            "benchmark_solve",
            "--probability {output.probability:q} --cost {output.cost:q} "
            "--growth {output.growth:q}",
        )


rule benchmark_solve:
    input:
        list(SOLVE_TIMINGS.values()),
