"""The commands, against answers known in closed form."""

import math
import os
import subprocess
import sys
import time
from decimal import Decimal
from importlib.metadata import version
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import chanceopt
from chanceopt.certify import Progress
from chanceopt.cli.progress import Ticker
from chanceopt.display import rounded_down, rounded_up

ROOT = Path(__file__).parents[2]
SIMPLE = ROOT / "config/problems/simple1.yaml"
SIMPLE_P2 = 0.66102  # the paper's first simple example at order 2

# The window of width 4e-5 is best centred on a triangular law of half-width 4e-5, and then holds 3/4 of it.
FILES = {
    "fit.yaml": "decision:\n  Δ: [-2.51e-2, -2.49e-2]\nrandom:\n  E: uniform(-2e-5, 2e-5)\n"
    "  lambda: uniform(0.02501, 0.02505)\nevent: 1e-5 ≤ lambda + Δ − E ≤ 5e-5",
    "tail.yaml": "random:\n  q: normal(1e5, 1e4)\nevent: q > 1.5e5",
    "unmet.yaml": "decision:\n  x: [0, 1]\nrandom:\n  q: normal(0, 1)\nsubject_to: x >= 2\nevent: q < x",
    "stock.yaml": "decision: {x: [0, 3]}\nrandom:\n  q: normal(0, 1)\nminimize: x\n"
    "chance: {event: q <= x, at_least: 0.9}",
    "least.dat-s": "1\n1\n2\n1\n0 1 1 2 -3\n1 1 1 1 1\n1 1 2 2 1\n",  # minimise y with [[y, 3], [3, y]] ⪰ 0
    "infeasible.dat-s": "1\n1\n2\n1\n0 1 1 1 1\n0 1 2 2 1\n1 1 1 1 1\n1 1 2 2 -1\n",
    "unbounded.dat-s": "1\n1\n2\n-1\n0 1 1 2 -3\n1 1 1 1 1\n1 1 2 2 1\n",
}


@pytest.fixture(autouse=True)
def files(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text, encoding="utf-8")


@pytest.mark.parametrize("solver", ["ipm", "SCS"])
def test_relax(run, solver):
    outcome = run("relax", SIMPLE, "--order", 2, "--solver", solver, "--json")
    answer = outcome.json
    assert (outcome.code, answer["status"], answer["n_var"]) == (0, "optimal", 20)
    assert answer["value"] == pytest.approx(SIMPLE_P2, abs=1e-3)
    assert answer["upper_bound"] == pytest.approx(SIMPLE_P2, abs=1e-3)
    assert answer["decision"] == {"x": pytest.approx(0.5, abs=0.01)}
    assert answer["iterations"] > 0 < answer["solve_s"]


def test_a_relaxation_cut_short_is_still_json_and_a_bound(run):
    answer = run("relax", SIMPLE, "--order", 4, "--time-limit", 1e-9, "--json").json
    assert answer["status"] == "time_limit"
    assert answer["upper_bound"] >= 0.25


@pytest.mark.parametrize("at", [["Δ=-0.025"], ["Δ", "=", "−1/40"], ["Δ=-2.5e-2,"]])
def test_evaluate(run, at):
    answer = run("evaluate", "fit.yaml", "--at", *at, "--json").json
    assert answer["interval"][0] <= 0.75 <= answer["interval"][1] < answer["P_bar"] + 1e-3
    assert answer["P_prime"] is answer["P_tilde"] is None


@pytest.mark.parametrize("at", [["Δ=-0.025"], ["Δ", "=", "−1/40"]])
def test_the_file_may_follow_the_decision(run, at):
    assert run("evaluate", "--at", *at, "fit.yaml", "--json").json["decision"] == {"Δ": -0.025}


def test_feasibility_is_not_printed_where_nothing_could_fail(run):
    assert "feasible" not in run("evaluate", "tail.yaml").table
    assert run("evaluate", "tail.yaml", "--json").json["feasible"] is True
    assert run("evaluate", "fit.yaml", "--at", "Δ=-0.025").table["feasible"] == "true"


@pytest.mark.parametrize(("order", "is_warned"), [(100, True), (2, False)])
def test_a_slow_build_is_announced_and_not_refused(run, monkeypatch, order, is_warned):
    quick = chanceopt.relax(SIMPLE, 2)
    monkeypatch.setattr("chanceopt.machine.usable_memory", lambda: 10**12)
    monkeypatch.setattr(chanceopt, "relax", lambda *_, **__: quick)
    outcome = run("relax", SIMPLE, "--order", order, "--time-limit", 3)
    assert (outcome.code, "building the relaxation" in outcome.err) == (0, is_warned)


def test_the_progress_line_leaves_out_compiling(capsys):
    compiling = [100.0]  # seconds, of which these were spent before the command began
    ticker = Ticker(time.monotonic() - 603, uncounted=lambda: sum(compiling))
    compiling.append(600.0)
    ticker.bracket(Progress(seconds=1.0, lower_bound=0.25, upper_bound=0.5, boxes=1))
    assert 3 <= float(capsys.readouterr().err.split()[0]) < 60


@pytest.mark.parametrize(("limit", "seconds"), [(1e-3, 0.1), (600, 1.0)])
def test_the_feasible_map_gets_only_the_time_that_is_left(run, monkeypatch, limit, seconds):
    given = []
    draw = "chanceopt.experiments.figures.solution.draw_feasible"
    monkeypatch.setattr(draw, lambda *arguments: given.append(arguments[-1]))
    assert run("solve", "stock.yaml", "--time-limit", limit, "--out", "out").code == 0
    assert given == [seconds]


def test_evaluate_needs_no_decision_where_there_is_none(run):
    answer = run("evaluate", "tail.yaml", "--order", 3, "--json").json
    assert (
        answer["interval"][0]
        <= math.erfc(5 / math.sqrt(2)) / 2
        <= min(answer["interval"][1], answer["P_prime"])
    )


def test_solve_then_verify(run, tmp_path):
    outcome = run("solve", "fit.yaml", "--gap", 0.02, "--threads", 1, "--out", "out", "--json")
    answer = outcome.json
    assert answer["lower_bound"] <= 0.75 <= answer["upper_bound"] <= answer["lower_bound"] + 0.02
    assert answer["decision"] == {"Δ": pytest.approx(-0.025, abs=3e-6)}
    assert answer["probability"] == pytest.approx(0.75, abs=0.01)
    assert (outcome.code, "[" in outcome.err) == (0, True)
    assert (tmp_path / "out/bracket.png").is_file()

    checked = run("verify", "out", "--json")
    assert (checked.code, checked.json["valid"]) == (0, True)
    assert 0.75 <= checked.json["upper_bound"] <= answer["upper_bound"] + 1e-9

    (tmp_path / "out/problem.yaml").write_text(
        FILES["fit.yaml"].replace("≤ 5e-5", "≤ 6e-5"), encoding="utf-8"
    )
    rejected = run("verify", "out", "--json")
    assert (rejected.code, rejected.json["valid"]) == (1, False)


def test_a_small_probability_keeps_its_digits(run):
    table = run("solve", "tail.yaml", "--gap", 1e-8, "--time-limit", 3, "--threads", 1).table
    assert (
        float(table["lower_bound"])
        <= math.erfc(5 / math.sqrt(2)) / 2
        <= float(table["upper_bound"])
        < 1e-6
    )


def test_an_export_has_the_relaxations_value(run):
    assert run("export", SIMPLE, "--order", 2, "--out", "new/simple.dat-s").code == 0
    assert run("sdp", "new/simple.dat-s", "--json").json["objective"] == pytest.approx(
        -SIMPLE_P2, abs=1e-4
    )


@pytest.mark.parametrize(
    ("name", "status", "objective"),
    [
        ("least", "optimal", pytest.approx(3)),
        ("infeasible", "infeasible", None),
        ("unbounded", "unbounded", None),
    ],
)
def test_sdp(run, name, status, objective):
    outcome = run("sdp", f"{name}.dat-s", "--json")
    assert (outcome.code, outcome.json["status"], outcome.json["objective"]) == (
        0,
        status,
        objective,
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "COMMAND"),
        ("slove fit.yaml", "invalid choice"),
        ("solve absent.yaml", "absent.yaml: no such file"),
        ("solve least.dat-s", "not a problem file"),
        ("solve fit.yaml --gap nan", "not a finite number"),
        ("solve fit.yaml --gap 5", "between 0 and 1"),
        ("solve fit.yaml --gap 0,01", "with a point"),
        ("solve fit.yaml --time-limit -1", "positive"),
        ("solve fit.yaml --seed -1", "whole number"),
        ("solve fit.yaml --threads 0", "at least 1"),
        ("solve fit.yaml --method magic", "invalid choice"),
        ("solve fit.yaml --out tail.yaml", "needs a directory"),
        ("solve unmet.yaml", "no decision"),
        ("relax unmet.yaml --order 1", "no decision"),
        ("evaluate unmet.yaml --at x=1", "no decision"),
        ("relax fit.yaml", "--order"),
        ("relax fit.yaml --order 1.5", "whole number"),
        ("relax fit.yaml --order 0", "least order"),
        ("relax fit.yaml --order 100", "would fit"),
        ("relax fit.yaml --order 1 --solver imp", "Did you mean 'ipm'?"),
        ("relax fit.yaml --order 1 --basis legendre", "invalid choice"),
        ("relax fit.yaml --order 1 --trace-weight -1", "zero or more"),
        ("relax fit.yaml --order 1 --tolerance 0", "above 0"),
        ("evaluate fit.yaml", "no value is given for Δ"),
        ("evaluate", "FILE is missing"),
        ("evaluate --at Δ=0", "FILE is missing"),
        ("evaluate --at Δ = 0", "FILE is missing"),
        ("evaluate fit.yaml --at x=0", "no decision 'x'"),
        ("evaluate fit.yaml --at 0.5", "not NAME=VALUE"),
        ("evaluate fit.yaml --at Δ=1", "outside its range"),
        ("evaluate fit.yaml --at Δ=nan", "not a finite number"),
        ("evaluate fit.yaml --at Δ=-0,025", "with a point"),
        ("evaluate fit.yaml --at Δ=-0.025 --at Δ=-0.025", "given twice"),
        ("export fit.yaml --order 1 --out fit.yaml", "the problem file itself"),
        ("export fit.yaml --order 1 --out .", "is a directory"),
        ("sdp fit.yaml", "fit.yaml:1"),
        ("verify absent", "absent"),
        ("init fit.yaml", "a directory is needed"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, line, words):
    outcome = run(*line.split(), "--json")
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert words in outcome.err


def test_other_failures_exit_1_without_a_traceback(run, monkeypatch):
    outcome = run("export", SIMPLE, "--order", 2, "--out", "fit.yaml/below")
    assert (outcome.code, "cannot be written" in outcome.err) == (1, True)
    monkeypatch.setattr("chanceopt.api.relax", lambda *_, **__: 1 / 0)
    outcome = run("relax", SIMPLE, "--order", 2)
    assert (outcome.code, outcome.err.count("\n"), "ZeroDivisionError" in outcome.err) == (
        1,
        1,
        True,
    )


def test_init_overwrites_nothing(run, tmp_path):
    assert run("init", "flow", "--json").json["files_written"] > 5
    assert {path.name for path in (tmp_path / "flow").iterdir()} == {"Snakefile", "config"}
    assert run("init", "whole", "--copy-rules").code == 0
    for name in ("Snakefile", "workflow_scripts/rules/runs.smk", "config/printed.csv"):
        assert (tmp_path / "whole" / name).read_bytes() == (ROOT / name).read_bytes()
    assert not list(tmp_path.rglob("__pycache__"))
    assert run("init", "flow", "--json").json["files_written"] == 0

    (tmp_path / "flow/config/config.yaml").write_text("mine")
    (tmp_path / "flow/Snakefile").unlink()
    assert run("init", "flow").code == 2
    assert (tmp_path / "flow/config/config.yaml").read_text() == "mine"
    assert not (tmp_path / "flow/Snakefile").exists()


def test_help_and_version_import_nothing_heavy(run):
    command = [sys.executable, "-X", "importtime", "-m", "chanceopt", "--help"]
    process = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60)
    assert "evaluate" in process.stdout
    assert "argparse" in process.stderr
    assert not any(name in process.stderr for name in ("numpy", "sympy", "ruamel", "pydantic"))
    assert run("--version").out == f"chanceopt {version('chanceopt')}\n"


def test_a_name_that_the_terminal_cannot_show(tmp_path):
    command = [sys.executable, "-m", "chanceopt", "evaluate", "fit.yaml", "--at", "Δ=-0.025"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    process = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=60
    )
    assert (process.returncode, "\\u0394=-0.025" in process.stdout) == (0, True)


@settings(derandomize=True, database=None, deadline=None)
@given(st.floats(0, 1, allow_subnormal=False) | st.floats(1 - 1e-6, 1))
def test_printed_bounds_are_still_bounds(number):
    low, high = Decimal(rounded_down(number)), Decimal(rounded_up(number))
    assert low <= Decimal(number) <= high <= 1
    assert high - low <= Decimal(number) / 10**5


def test_the_python_verbs(tmp_path):
    result = chanceopt.relax(str(SIMPLE), 2)
    assert isinstance(result, chanceopt.RelaxResult)
    assert "upper_bound      0.66102" in str(result)
    assert chanceopt.to_cvxpy(chanceopt.load(SIMPLE), 2).solve() == pytest.approx(
        SIMPLE_P2, abs=1e-3
    )
    assert chanceopt.evaluate(SIMPLE, {"x": 0.5}).P_bar == pytest.approx(0.25, abs=1e-3)
    assert all(getattr(chanceopt, name).__name__ == name for name in chanceopt.__all__)
    with pytest.raises(chanceopt.InputError, match="no such file"):
        chanceopt.solve(tmp_path / "absent.yaml")
