"""The config's `paper` section, and the inputs and settings that follow from it.

Snakemake imports this to plan.
"""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import Field

from chanceopt.experiments.config import MOST_ORDER, Count, Positive, Samples, Section, SolverName
from chanceopt.experiments.planning import Plan
from chanceopt.experiments.runs import FULL, QUICK, Wildcards
from chanceopt.experiments.stages import SOLVER_CODE

FIGURES = {
    "simple1_convergence": (
        "The relaxation and the two estimates on the first simple example, by order. "
        "At high order the weighted estimate is sensitive to the solver's last digits."
    ),
    "majorants": (
        "The dual polynomials at the optimal decision of the first simple example. "
        "The one above a continuous function fits more closely, "
        "which is why the weighted estimate converges faster."
    ),
    "simple2_convergence": (
        "The same on the second simple example, also with each polynomial alone as the weight."
    ),
    "bases": (
        "The relaxation of the first simple example in two bases. The program is ill-conditioned, "
        "so from a modest order neither reaches the solver's tolerance, "
        "and the monomial basis falls further short."
    ),
    "example5_time": (
        "Time against size on Example 5. The printed times are from the authors' machine and code."
    ),
    "alcc_residuals": "The residuals of ALCC, run with the paper's settings, by iteration.",
}
CAPTIONS = {
    "brackets": (
        "The bracket on each optimum as the search closes it, "
        "beside the bound of the paper's relaxation."
    ),
    **FIGURES,
    "benchmark": "The solvers' times.",
}
SUFFIXES = ("png", "pdf", "csv")

_SWEEPS = {"simple1": ("chebyshev", "monomial"), "simple2": ("chebyshev",)}
_AUDITED = ("example1", "example2", "example3", "example4")
_MONOMIALS_TO = 20  # higher orders in this basis take longer than all lower ones, and still fail
_QUICK_LIMITS = {"sweep_to": 4, "majorant_order": 8, "audit_to": 2, "audit_samples": 1 << 20}


def caption(figure: str) -> str:
    """The caption of a figure. One that is not listed above shows a problem's `vary`."""
    problem = figure.removesuffix("_sweep")
    varied = f"The bracket on the optimum of {problem}, for each value of its constant."
    return CAPTIONS.get(figure, varied)


class PaperConfig(Section):
    sweep_to: Annotated[Count, Field(ge=2, le=MOST_ORDER)] = 25
    sweep_solver: SolverName = "ipm"
    sweep_time_limit: Positive = 600.0
    majorant_order: Annotated[Count, Field(ge=2, le=MOST_ORDER)] = 50
    audit_to: Count = 4
    audit_samples: Samples = 1 << 23


class Paper:
    """The inputs and job settings of the rules in paper.smk, as functions of their wildcards."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        full = plan.section("paper", PaperConfig)
        limited = {key: min(most, getattr(full, key)) for key, most in _QUICK_LIMITS.items()}
        self._config = {FULL: full, QUICK: full.model_copy(update=limited)}
        self._swept = [name for name in _SWEEPS if name in plan.problems()]

    def targets(self, out: str) -> list[str]:
        typeset = [
            f"{out}/tables/{name}.{suffix}"
            for name in self._plan.table_names(out)
            for suffix in ("tex", "md")
        ]
        return [
            f"{out}/report.html",
            f"{out}/tables/audit.csv",
            *typeset,
            *self.figures(out, *SUFFIXES),
        ]

    def figures(self, out: str, *suffixes: str) -> list[str]:
        return [f"{out}/figures/{name}.{suffix}" for name in FIGURES for suffix in suffixes]

    def snapshot_files(self) -> list[str]:
        small = [name for name in self.targets(FULL) if name.endswith((".png", ".csv", ".md"))]
        optima = [f"{FULL}/tables/{name}.csv" for name in ("optima", "audit_optima")]
        return [*small, *self._plan.tables(FULL), *optima, f"{FULL}/provenance.json"]

    def sweep_job(self, wildcards: Wildcards) -> str:
        config = self._config[wildcards.out]
        orders = list(range(2, config.sweep_to + 1))
        if wildcards.basis == "monomial":
            orders = [order for order in orders if order <= _MONOMIALS_TO]
        settings = {
            "orders": orders,
            "solver": config.sweep_solver,
            "time_limit": config.sweep_time_limit,
        }
        return self._plan.job(
            "sweep", SOLVER_CODE, problem=wildcards.problem, basis=wildcards.basis, **settings
        )

    def bounds_job(self, _wildcards: Wildcards) -> str:
        """The settings of `paper_bounds`: each bracketed problem's orders, with 1 for `least`."""
        orders: dict[str, list[int]] = {name: [] for name in self._plan.brackets()}
        for run in self._plan.runs():
            orders.get(run.problem, []).append(run.order if isinstance(run.order, int) else 1)
        return self._plan.job(
            "paper_bounds",
            SOLVER_CODE,
            orders={key: sorted(set(own)) for key, own in orders.items()},
        )

    def majorants_job(self, wildcards: Wildcards) -> str:
        order = self._config[wildcards.out].majorant_order
        return self._plan.job("majorants", SOLVER_CODE, order=order)

    def audited_problems(self, wildcards: Wildcards) -> list[str]:
        names = [name for name in _AUDITED if name in self._plan.problems(wildcards.out)]
        return [f"{wildcards.out}/problems/{name}.json" for name in names]

    def recompute_job(self, wildcards: Wildcards) -> str:
        config = self._config[wildcards.out]
        settings = {
            "highest_order": config.audit_to,
            "samples": config.audit_samples,
            "seed": self._plan.seed("audit"),
        }
        return self._plan.job("recompute", SOLVER_CODE, **settings)

    def tables(self, wildcards: Wildcards) -> list[str]:
        return self._plan.tables(wildcards.out)

    def brackets(self, wildcards: Wildcards) -> dict[str, list[str]]:
        """The table and the figure of the brackets, which a quick run does without."""
        wanted = wildcards.out == FULL and bool(self._plan.brackets())
        return {
            "brackets": [f"{FULL}/tables/brackets.csv"] if wanted else [],
            "brackets_figure": [f"{FULL}/figures/brackets.png"] if wanted else [],
        }

    def titled_problem(self, wildcards: Wildcards) -> list[str]:
        """The file whose title heads a table. A table of several problems goes by its own name."""
        own = wildcards.table in self._plan.problems(wildcards.out)
        return [f"{wildcards.out}/problems/{wildcards.table}.json"] if own else []

    def titled_problems(self, wildcards: Wildcards) -> list[str]:
        names = set(self._plan.problems(wildcards.out))
        return [
            f"{wildcards.out}/problems/{name}.json"
            for name in self._plan.table_names(wildcards.out)
            if name in names
        ]

    def figure_inputs(self, wildcards: Wildcards) -> dict[str, list[str]]:
        out = wildcards.out
        has_example5 = "example5" in self._plan.table_names(out)
        runs = [
            run for run in self._plan.runs(out) if run.solver == "alcc" and run.table in _AUDITED
        ]
        return {
            "sweeps": [
                f"{out}/sweeps/{name}/{basis}.json"
                for name in self._swept
                for basis in _SWEEPS[name]
            ],
            "optima": [f"{out}/optima/{name}.json" for name in self._swept],
            "majorants": [f"{out}/sweeps/majorants.json"] if "simple1" in self._swept else [],
            "times": [f"{out}/tables/example5.csv"] if has_example5 else [],
            "histories": [run.solution_path(out) for run in runs],
        }

    def text_job(self, script: str, *_sources: str, **settings: Any) -> str:
        """The settings of a job that only reads results and sets them out.

        Rules from release 0.1.0 also list the job's source files, which its imports now give.
        """
        return self._plan.job(script, **settings)
