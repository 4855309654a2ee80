from collections import Counter
from pathlib import Path

import pytest

from chanceopt.errors import InputError
from chanceopt.experiments.audit.peers import compare_solvers
from chanceopt.experiments.audit.printed import ESTIMATES, read_printed
from chanceopt.experiments.audit.recompute import hold_decisions, recompute
from chanceopt.experiments.audit.verdicts import Ours, audit
from chanceopt.experiments.generate import example5
from chanceopt.model import load, parse_problem
from chanceopt.relaxation import held_value, relaxation_size

CONFIG = Path(__file__).parents[2] / "config"
PRINTED, ERRATA = CONFIG / "printed.csv", CONFIG / "errata.csv"


def recomputed(printed, names, highest_order):
    problems = {name: load(CONFIG / "problems" / f"{name}.yaml") for name in names}
    cells = read_printed(printed, ERRATA)
    rows = recompute(problems, cells, highest_order=highest_order, samples=1 << 22, seed=0)
    small = [row for row in rows if row["order"] <= 2]  # the others take a minute to hold
    return hold_decisions(problems, cells, small) + [row for row in rows if row not in small]


@pytest.fixture(scope="module")
def estimates():
    return recomputed(PRINTED, [f"example{number}" for number in (1, 2, 3, 4)], None)


def run(problem, solver, order, n_var, **cells):
    row = {
        "problem": problem,
        "solver": solver,
        "basis": "monomial",
        "order": order,
        "n_var": n_var,
    }
    row |= {
        "iterations": 50,
        "cpu_s": 2.0,
        "status": "optimal",
        "P_d": 1.0,
        "x1": 0.2,
        "x2": -0.467,
        "x4": -0.1,
    }
    return {key: str(value) for key, value in (row | cells).items()}


RUNS = [
    run("example1", "alcc", 1, 87),
    run("example1", "ipm", 1, 87, primal_residual=1e-8, dual_residual=1e-8, gap=1e-8),
    run("example1", "scs", 1, 87, primal_residual=1e-2, dual_residual=1e-2, gap=1e-2, P_d=0.5),
    run("example1", "alcc", 3, 8470),
    run("example2", "alcc", 1, 153, status="failed", P_d="", x1=""),
    run("example5_n5", "alcc", 1, 87),
]
OPTIMA = [{"problem": "example1", "P_star": "0.7538"}, {"problem": "example2", "P_star": "0.8999"}]


def edited(tmp_path, key, value, others=()):
    lines = [line.split(",") for line in PRINTED.read_text().splitlines()]
    for name, text in ((key, value), *others):
        (line,) = (line for line in lines if ",".join(line[:4]) == name)
        line[4] = text
    path = tmp_path / "printed.csv"
    path.write_text("\n".join(map(",".join, lines)))
    return path


def verdicts(printed, estimates, runs=RUNS):
    rows = audit(read_printed(printed, ERRATA), Ours(runs, OPTIMA, estimates))
    return {
        f"{row['problem']},{row['solver']},{row['order'] or ''},{row['quantity']}": row["verdict"]
        for row in rows
    }


def test_the_printed_probabilities_come_out_at_the_printed_decisions(estimates):
    found = {
        key: verdict
        for key, verdict in verdicts(PRINTED, estimates).items()
        if key.endswith(ESTIMATES)
    }
    assert Counter(found.values()) == {"agrees": 54, "erratum": 3}


@pytest.mark.parametrize(
    ("key", "before", "value", "after"),
    [
        ("example1,alcc,2,P_bar", "agrees", "0.7604", "differs"),
        ("example4,gloptipoly,3,P_prime", "agrees", "0.957", "differs"),
        ("example1,alcc,1,P_tilde", "erratum", "0.9996", "agrees"),
        ("example1,alcc,1,P_tilde", "erratum", "0.995", "differs"),
        ("example3,alcc,1,P_tilde", "erratum", "0.79", "differs"),
        ("example1,alcc,1,n_var", "agrees", "88", "differs"),
        ("example1,alcc,3,n_var", "erratum", "8464", "differs"),
        ("example1,alcc,3,n_var", "erratum", "8470", "agrees"),
        ("example5_n5,alcc,1,n_var", "erratum", "11", "differs"),
        ("example1,gloptipoly,1,P_d", "agrees", "0.995", "depends on the solver"),
        ("example1,gloptipoly,1,P_d", "agrees", "0.9", "differs"),
        ("example1,alcc,1,P_d", "depends on the solver", "0.5", "differs"),
        ("example1,alcc,1,P_d", "depends on the solver", "1", "agrees"),
        ("example1,alcc,1,iterations", "depends on the solver", "50", "agrees"),
        ("example1,alcc,1,cpu_s", "depends on the solver", "-1", "differs"),
        ("example1,,,P_star", "agrees", "0.76", "differs"),
        ("example2,,,P_star", "erratum", "0.81", "differs"),
    ],
)
def test_a_changed_value_changes_its_own_verdict_and_no_other(
    tmp_path, estimates, key, before, value, after
):
    original, changed = (
        verdicts(PRINTED, estimates),
        verdicts(edited(tmp_path, key, value), estimates),
    )
    assert original[key] == before
    assert changed == original | {key: after}


def test_a_changed_decision_no_longer_gives_its_probabilities(tmp_path, estimates):
    key = "example1,alcc,1,x1"
    assert verdicts(PRINTED, estimates)[key] == "also optimal"
    printed = edited(tmp_path, key, "0.542")
    changed = verdicts(printed, recomputed(printed, ["example1"], 1))
    assert changed[key] == changed["example1,alcc,1,P_bar"] == "differs"


def test_the_printed_decisions_are_optima_of_the_relaxation(estimates):
    held = {(row["problem"], row["solver"], row["order"]): row.get("held_P_d") for row in estimates}
    small = {column: value for column, value in held.items() if column[2] <= 2}
    assert len(small) == 12
    assert small == pytest.approx(dict.fromkeys(small, 1), abs=0.001)


def test_a_wrong_decision_fails_even_with_its_own_true_probabilities(tmp_path):
    """Only the relaxation can tell: the column is consistent in every other way."""
    column = "example1,gloptipoly,2"
    runs = [run("example1", "ipm", 2, 1127)]
    (found,) = (
        row
        for row in recomputed(PRINTED, ["example1"], 2)
        if row["order"] == 2 and row["solver"] != "alcc"
    )
    assert verdicts(PRINTED, [found], runs)[f"{column},x1"] == "also optimal"

    moved = edited(tmp_path, f"{column},x1", "-0.710")
    wrong = recomputed(moved, ["example1"], 2)
    (found,) = (row for row in wrong if row["order"] == 2 and row["solver"] != "alcc")
    true_values = [(f"{column},{name}", repr(found[name])) for name in ESTIMATES]
    judged = verdicts(edited(tmp_path, f"{column},x1", "-0.710", true_values), wrong, runs)
    assert [judged[f"{column},{name}"] for name in ESTIMATES] == ["agrees"] * 3
    assert judged[f"{column},x1"] == "differs"
    assert found["held_P_d"] < 0.5


@pytest.mark.parametrize(
    ("held", "status", "value", "verdict"),
    [
        (0.996, "optimal", 1.0, "also optimal"),
        (0.994, "optimal", 1.0, "differs"),
        (0.7, "optimal", 0.7, "also optimal"),
        (None, "infeasible", 1.0, "differs"),
        (1.0, "inaccurate", 1.0, "depends on the solver"),
        (1.0, "optimal", "", "also optimal"),
        (0.7, "optimal", "", "depends on the solver"),
    ],
)
def test_a_decision_is_called_optimal_only_on_evidence(estimates, held, status, value, verdict):
    rows = [row | {"held_P_d": held, "held_status": status} for row in estimates]
    runs = [run("example1", "alcc", 1, 87), run("example1", "ipm", 1, 87, P_d=value)]
    assert verdicts(PRINTED, rows, runs)["example1,alcc,1,x1"] == verdict


def test_the_held_value_is_in_the_users_units():
    """The event's probability is linear in x, so its mean over any μ_x is that at the mean."""
    text = "decision: {x: [10, 30]}\nrandom: {q: 'uniform(10, 30)'}\nsubject_to: x <= 25\nevent: q <= x"
    problem = parse_problem(text)
    low, high = (held_value(problem, {"x": x}, 5, 1e-3).value for x in (12, 22))
    assert 0.1 <= low < 0.3
    assert 0.6 <= high < 0.8
    assert held_value(problem, {"x": 28}, 2, 1e-3).status == "infeasible"


@pytest.mark.parametrize(
    ("computed", "verdict"), [("1.65e-56", "agrees"), ("0.0", "differs"), ("1e-9", "differs")]
)
def test_tiny_probabilities_are_compared_relatively(tmp_path, computed, verdict):
    path = tmp_path / "printed.csv"
    path.write_text("problem,solver,order,quantity,printed\nball,,,P_star,1.7e-56\n")
    (row,) = audit(read_printed(path), Ours([], [{"problem": "ball", "P_star": computed}], []))
    assert row["verdict"] == verdict


@pytest.mark.parametrize(
    ("value", "error", "verdict"),
    [
        (0.9995, 1e-3, "agrees"),
        (0.995, 1e-3, "depends on the solver"),
        (0.995, 1e-8, "differs"),
        (0.9, 1e-3, "differs"),
        ("", "", "not run"),
    ],
)
def test_an_outside_solver_is_compared_with_ipm(value, error, verdict):
    theirs = run(
        "example1",
        "cvxpy-clarabel",
        1,
        87,
        P_d=value,
        primal_residual=error,
        dual_residual=0,
        gap=0,
    )
    (row,) = compare_solvers([*RUNS[:2], theirs])
    assert (row["our_solver"], row["verdict"]) == ("ipm", verdict)


def test_gloptipoly_is_answered_by_ipm_though_another_solver_is_more_accurate(estimates):
    other = run(
        "example1",
        "cvxpy-clarabel",
        1,
        87,
        primal_residual=0,
        dual_residual=0,
        gap=0,
        iterations=18,
    )
    assert (
        verdicts(PRINTED, estimates, [other, *RUNS])["example1,gloptipoly,1,iterations"] != "agrees"
    )


def test_the_sign_erratum_is_mended_and_noted(estimates):
    rows = audit(read_printed(PRINTED, ERRATA), Ours(RUNS, OPTIMA, estimates))
    column = {
        row["quantity"]: row
        for row in rows
        if (row["problem"], row["solver"], row["order"]) == ("example1", "alcc", 3)
    }
    assert column["x4"]["verdict"] == "erratum"
    assert "x4 = -0.236" in column["P_bar"]["note"]


def test_what_was_not_computed_gets_no_verdict_on_its_value(estimates):
    found = verdicts(PRINTED, estimates)
    assert (
        found["example2,alcc,1,P_d"]
        == found["example3,alcc,2,n_var"]
        == found["example4,,,P_star"]
        == "not run"
    )


def test_the_corrected_sizes_are_those_of_the_relaxations():
    for cell in read_printed(PRINTED, ERRATA):
        if cell.quantity == "n_var" and cell.erratum:
            name, _, size = cell.column.problem.partition("_n")
            problem = example5(int(size)) if size else load(CONFIG / "problems" / f"{name}.yaml")
            assert relaxation_size(problem, cell.column.order, "monomial").variables == cell.mended


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("problem,solver\n", r"printed\.csv:1: has no column 'order'"),
        ("{head}example1,alcc,1,P_d,high\n", r"printed\.csv:2: printed: 'high' is not a number"),
        ("{head}example1,alcc,one,P_d,1\n", r"printed\.csv:2: order"),
        ("{head}example1,alcc,1,P_d\n", r"printed\.csv:2: has 4 cells"),
        (
            "{head}a,alcc,1,P_d,1\na,alcc,1,P_d,1\n",
            r"printed\.csv:3: P_d: this cell is given twice",
        ),
    ],
)
def test_a_bad_file_of_printed_values_is_named(tmp_path, text, message):
    path = tmp_path / "printed.csv"
    path.write_text(text.format(head="problem,solver,order,quantity,printed\n"))
    with pytest.raises(InputError, match=message):
        read_printed(path)
