from collections import Counter
from pathlib import Path

import pytest

from chanceopt.errors import InputError
from chanceopt.experiments.audit.printed import ESTIMATES, read_printed
from chanceopt.experiments.audit.recompute import recompute
from chanceopt.experiments.audit.verdicts import Ours, audit
from chanceopt.experiments.generate import example5
from chanceopt.model import load
from chanceopt.relaxation import relaxation_size

CONFIG = Path(__file__).parents[2] / "config"
PRINTED, ERRATA = CONFIG / "printed.csv", CONFIG / "errata.csv"


def recomputed(printed, names, highest_order):
    problems = {name: load(CONFIG / "problems" / f"{name}.yaml") for name in names}
    return recompute(problems, read_printed(printed, ERRATA), highest_order=highest_order, samples=1 << 22, seed=0)


@pytest.fixture(scope="module")
def estimates():
    return recomputed(PRINTED, [f"example{number}" for number in (1, 2, 3, 4)], None)


def run(problem, solver, order, n_var, **cells):
    row = {"problem": problem, "solver": solver, "basis": "monomial", "order": order, "n_var": n_var}
    row |= {"iterations": 50, "cpu_s": 2.0, "status": "optimal", "P_d": 1.0, "x1": 0.2, "x2": -0.467, "x4": -0.1}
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


def edited(tmp_path, key, value):
    lines = [line.split(",") for line in PRINTED.read_text().splitlines()]
    (line,) = (line for line in lines if ",".join(line[:4]) == key)
    line[4] = value
    path = tmp_path / "printed.csv"
    path.write_text("\n".join(map(",".join, lines)))
    return path


def verdicts(printed, estimates):
    rows = audit(read_printed(printed, ERRATA), Ours(RUNS, OPTIMA, estimates))
    return {f"{row['problem']},{row['solver']},{row['order'] or ''},{row['quantity']}": row["verdict"] for row in rows}


def test_the_printed_probabilities_come_out_at_the_printed_decisions(estimates):
    found = {key: verdict for key, verdict in verdicts(PRINTED, estimates).items() if key.endswith(ESTIMATES)}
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
def test_a_changed_value_changes_its_own_verdict_and_no_other(tmp_path, estimates, key, before, value, after):
    original, changed = verdicts(PRINTED, estimates), verdicts(edited(tmp_path, key, value), estimates)
    assert original[key] == before
    assert changed == original | {key: after}


def test_a_changed_decision_no_longer_gives_its_probabilities(tmp_path, estimates):
    key = "example1,alcc,1,x1"
    assert verdicts(PRINTED, estimates)[key] == "depends on the solver"
    printed = edited(tmp_path, key, "0.542")
    changed = verdicts(printed, recomputed(printed, ["example1"], 1))
    assert changed[key] == changed["example1,alcc,1,P_bar"] == "differs"


def test_the_sign_erratum_is_mended_and_noted(estimates):
    rows = audit(read_printed(PRINTED, ERRATA), Ours(RUNS, OPTIMA, estimates))
    column = {
        row["quantity"]: row for row in rows if (row["problem"], row["solver"], row["order"]) == ("example1", "alcc", 3)
    }
    assert column["x4"]["verdict"] == "erratum"
    assert "x4 = -0.236" in column["P_bar"]["note"]


def test_what_was_not_computed_gets_no_verdict_on_its_value(estimates):
    found = verdicts(PRINTED, estimates)
    assert found["example2,alcc,1,P_d"] == found["example3,alcc,2,n_var"] == found["example4,,,P_star"] == "not run"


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
        ("{head}a,alcc,1,P_d,1\na,alcc,1,P_d,1\n", r"printed\.csv:3: P_d: this cell is given twice"),
    ],
)
def test_a_bad_file_of_printed_values_is_named(tmp_path, text, message):
    path = tmp_path / "printed.csv"
    path.write_text(text.format(head="problem,solver,order,quantity,printed\n"))
    with pytest.raises(InputError, match=message):
        read_printed(path)
