"""The commands' verbs as functions. Each takes a `Problem` or the path of a problem file."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from math import inf
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from chanceopt.errors import InputError
from chanceopt.model import Problem, load

if TYPE_CHECKING:
    import cvxpy

    from chanceopt import certify, relaxation, sdp
    from chanceopt.experiments import sweeping
    from chanceopt.model.description import Description

FilePath = str | PathLike[str]
Constants = Mapping[str, object]  # new values for constants under `define`, as `--set` gives them


def describe(problem: Problem | FilePath, *, set: Constants | None = None) -> Description:
    """Show how a problem was understood.

    Args:
        problem: a `Problem`, or the path of a problem file.
        set: new values for constants under `define`, if `problem` is a path.

    Returns:
        Its decisions, laws and constraints, and the bounding methods that apply.
    """
    problem = _loaded(problem, set)
    from chanceopt import certify
    from chanceopt.model import description

    return description.describe(problem, certify.applicable_methods(problem.statement))


def relax(
    problem: Problem | FilePath,
    order: int,
    *,
    basis: str = "monomial",
    solver: str | None = None,
    trace_weight: float = 0.0,
    tolerance: float | None = None,
    time_limit: float = inf,
    threads: int | None = None,
    on_progress: Callable[[sdp.Progress], None] | None = None,
    set: Constants | None = None,
) -> relaxation.RelaxResult:
    """Solve the paper's moment relaxation.

    Args:
        problem: a `Problem`, or the path of a problem file.
        order: the relaxation uses moments up to twice this degree.
        basis: of the moments: `monomial`, `chebyshev` or `orthonormal`.
        solver: an SDP solver's name. By default one is chosen by the program's size.
        trace_weight: the weight of the paper's trace term.
        tolerance: the residuals to reach. By default the solver's own.
        time_limit: the solver's seconds.
        threads: by default all granted cores.
        on_progress: called with the solver's residuals as it goes.
        set: new values for constants under `define`, if `problem` is a path.

    Returns:
        The relaxation's value, a bound on the optimal probability, and a decision.
    """
    problem = _loaded(problem, set)
    from chanceopt import relaxation, sdp

    settings = sdp.Settings(
        tolerance=tolerance, time_limit=time_limit, threads=threads, on_progress=on_progress
    )
    return relaxation.relax(
        problem, order, basis=basis, solver=solver, trace_weight=trace_weight, settings=settings
    )


def evaluate(
    problem: Problem | FilePath,
    at: Mapping[str, float] | None = None,
    *,
    order: int | None = None,
    seed: int = 0,
    set: Constants | None = None,
) -> relaxation.Evaluation:
    """Sample the event and the chance constraints at a decision.

    Args:
        problem: a `Problem`, or the path of a problem file.
        at: a value for each decision, by name.
        order: if given, the paper's estimates P′ and P̃ of this order are computed too.
        seed: of the sample.
        set: new values for constants under `define`, if `problem` is a path.

    Returns:
        The probability with its confidence interval, the cost, and each constraint's verdict.
    """
    problem = _loaded(problem, set)
    # A name may be a SymPy symbol.
    decision = {str(name): value for name, value in (at or {}).items()}
    if order is None:
        from chanceopt.sampling import evaluation

        return evaluation.evaluate(problem, decision, seed=seed)
    from chanceopt import relaxation

    return relaxation.evaluate(problem, decision, order=order, seed=seed)


def solve(
    problem: Problem | FilePath,
    *,
    gap: float | None = None,
    relative_gap: float | None = None,
    time_limit: float = 60.0,
    method: str | None = None,
    out: FilePath | None = None,
    seed: int = 0,
    threads: int | None = None,
    on_progress: Callable[[certify.Progress], None] | None = None,
    set: Constants | None = None,
) -> certify.Result:
    """Find the best decision, and bracket the optimum.

    The default gap is 0.005, or 5% of the smaller of P and 1 − P if that is less. For a cost it is
    0.1% of its size.

    Args:
        problem: a `Problem`, or the path of a problem file.
        gap: stop when the bracket is this wide.
        relative_gap: stop at this share of the smaller of P and 1 − P, or of the cost.
        time_limit: in seconds. Ctrl-C also returns the best so far.
        method: the one bounding method to use. By default all that apply.
        out: a directory for the certificate, from which an interrupted search resumes.
        seed: of the random samples.
        threads: by default all granted cores.
        on_progress: called with the bracket as it closes.
        set: new values for constants under `define`, if `problem` is a path.

    Returns:
        The decision, the bracket, and why the search stopped.
    """
    problem = _loaded(problem, set)
    from chanceopt import certify

    return certify.solve(
        problem,
        gap=gap,
        relative_gap=relative_gap,
        time_limit=time_limit,
        method=method,
        out=out,
        seed=seed,
        threads=threads,
        on_progress=on_progress,
    )


def sweep(
    problem: FilePath,
    vary: Mapping[str, Iterable[object]],
    *,
    gap: float | None = None,
    relative_gap: float | None = None,
    time_limit: float = 60.0,
    method: str | None = None,
    out: FilePath | None = None,
    seed: int = 0,
    threads: int | None = None,
    on_progress: Callable[[certify.Progress], None] | None = None,
    on_row: Callable[[sweeping.SweepRow], None] | None = None,
    set: Constants | None = None,
) -> sweeping.Sweep:
    """Solve a problem file once for each value of a constant.

    Args:
        problem: the path of a problem file.
        vary: one constant under `define` and its values, such as `{"level": [0.9, 0.99]}`.
        gap, relative_gap, time_limit, method, seed, threads, on_progress: as for `solve`. They
            hold for each value.
        out: a directory for sweep.csv, its plot, and each value's certificate.
        on_row: called with each value's row when that is done.
        set: new values for other constants.

    Returns:
        A row for each value. One that fails has its error there, unless all are bad input.
    """
    if isinstance(problem, Problem):
        raise InputError("needs the path of a problem file, not a loaded problem", place="sweep")
    from chanceopt.experiments import sweeping

    def search(changed: Problem, directory: Path | None) -> certify.Result:
        return solve(
            changed,
            gap=gap,
            relative_gap=relative_gap,
            time_limit=time_limit,
            method=method,
            out=directory,
            seed=seed,
            threads=threads,
            on_progress=on_progress,
        )

    folder = None if out is None else Path(out)
    return sweeping.sweep(Path(problem), vary, set or {}, folder, search, on_row)


def verify(directory: FilePath) -> certify.Verification:
    """Recheck a saved bracket, with no search and no solver.

    Args:
        directory: what `solve` was given as `out`.

    Returns:
        Whether the certificate is valid, and the bounds that it proves.
    """
    from chanceopt import certify

    return certify.verify(Path(directory))


def to_cvxpy(
    problem: Problem | FilePath,
    order: int,
    *,
    basis: str = "monomial",
    trace_weight: float = 0.0,
    set: Constants | None = None,
) -> cvxpy.Problem:
    """Hand the paper's relaxation to CVXPY.

    Args:
        problem: a `Problem`, or the path of a problem file.
        order, basis, trace_weight, set: as for `relax`.

    Returns:
        A maximisation over the moments. With no trace weight its value is P_d.
    """
    import cvxpy

    from chanceopt import sdp

    minimisation = sdp.to_cvxpy(relaxed_program(_loaded(problem, set), order, basis, trace_weight))
    return cvxpy.Problem(cvxpy.Maximize(-minimisation.objective.expr), minimisation.constraints)


def relaxed_program(
    problem: Problem | FilePath, order: int, basis: str, trace_weight: float
) -> sdp.SDP:
    """The relaxation as an SDP. It is refused only if none of our solvers could hold it."""
    problem = _loaded(problem)
    from chanceopt import relaxation

    relaxation.check_fits(problem, order, basis, None, None)
    return relaxation.build_relaxation(problem, order, basis, trace_weight).sdp


def _loaded(problem: Problem | FilePath, set: Constants | None = None) -> Problem:
    if not isinstance(problem, Problem):
        return load(problem, set)
    if set:
        raise InputError("needs the path of a problem file, not a loaded problem", place="set")
    return problem
