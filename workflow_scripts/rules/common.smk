# The functions of the two benchmarks. `snakemake --lint` wants them apart from the rules.


def suite_of(w):
    return suites[w.target][w.suite]


def ratios_job(target):
    settings = {name: suite.model_dump(mode="json") for name, suite in suites[target].items()}
    return plan.job("benchmark_tables", suites=settings)


def threads_to_time(threads):
    """The threads to request. On one machine that is all, so that nothing runs beside the job."""
    return threads if workflow.non_local_exec or workflow.remote_exec else workflow.cores
