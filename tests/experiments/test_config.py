import csv
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from chanceopt.errors import InputError
from chanceopt.experiments.config import SOLVERS, bracket_settings
from chanceopt.experiments.layers import Layers
from chanceopt.experiments.planning import Plan
from chanceopt.experiments.stored_problems import read_frozen
from chanceopt.model import load
from chanceopt.sdp import check_solver
from workflows import HILL, ROOT

OWN = "problems:\n  hill:\n    file: hill.yaml\n"


@pytest.fixture(autouse=True)
def in_a_folder_with_a_problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("hill.yaml").write_text(HILL)


def planned(text=None, *, encoding="utf-8", alone=True, module="", **overrides):
    files = [] if text is None else [Path("c.yaml").absolute()]
    for file in files:
        file.write_bytes(text.encode(encoding))
    given = SimpleNamespace(configfiles=files, overrides=overrides, module=module)
    given.replaces_config = alone and bool(files)
    return Plan(Layers.of(given, [ROOT]), ROOT, module=module)


def test_every_printed_order_has_alcc_a_reference_and_an_outside_solver():
    runs = planned().runs()
    with (ROOT / "config/printed.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
        printed = {(row["problem"], int(row["order"])) for row in rows if row["order"].isdigit()}
    assert len(printed) == 21
    assert printed <= {(run.problem, run.order) for run in runs if run.solver == "alcc"}
    accurate = {(run.problem, run.order) for run in runs if run.solver in ("ipm", "alcc-fast")}
    assert {key for key in printed if not key[0].startswith("example5")} <= accurate
    assert printed <= {(run.problem, run.order) for run in runs if run.solver == "scs"}
    gloptipoly = {
        (row["problem"], int(row["order"])) for row in rows if row["solver"] == "gloptipoly"
    }
    assert len(gloptipoly) == 9
    assert gloptipoly <= {(run.problem, run.order) for run in runs if run.solver == "ipm"}


def test_the_nearer_setting_wins_and_options_add_up():
    text = "solvers: {alcc: {tolerance: 1, time_limit: 5, options: {beta: 2}}}\n" + OWN
    text += "    tolerance: 2\n    solver: alcc\n    runs: [{order: 1}, {order: 2, tolerance: 3, options: {nu0: 4}}]\n"
    first, second = (run.settings for run in planned(text).runs())
    assert (first.tolerance, first.time_limit, first.options) == (2, 5, {"beta": 2})
    assert (second.tolerance, second.time_limit, second.options) == (3, 5, {"beta": 2, "nu0": 4})


def test_files_and_the_command_line_merge_with_the_default():
    plan = planned(
        OWN, alone=False, seed="3", problems={"example2": "null", "hill": {"tolerance": "1e-3"}}
    )
    assert {"example1", "hill"} <= set(plan.table_names())
    assert "example2" not in plan.table_names()
    assert (plan.config.seed, plan.runs()[-1].settings.tolerance) == (3, 1e-3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_config_as_people_save_it(encoding):
    text = "# é\r\nProblems:\r\n  no: {FILE: hill.yaml, Solver: SCS, Basis: Chebyshev, max_iterations: 1e3}\r\n"
    (run,) = planned(text, encoding=encoding).runs()
    assert (run.problem, run.name, run.settings.max_iterations) == (
        "no",
        "scs-chebyshev-dleast",
        1000,
    )


def test_a_file_named_with_config_may_have_any_encoding():
    Path("more.yaml").write_text("# é\nseed: 4\n" + OWN, encoding="utf-16")
    plan = planned(configfile="more.yaml", seed=5)
    assert {"example1", "hill"} <= set(plan.table_names())
    assert plan.config.seed == 5
    with pytest.raises(InputError, match=r"^absent\.yaml: no such file"):
        planned(configfile=["more.yaml", "absent.yaml"])


def test_a_modules_config_stands_alone_if_it_lists_problems(capsys):
    Path("config").mkdir()
    Path("config/config.yaml").write_text("this: belongs to the other workflow")
    assert planned(module="m", problems={"hill": Path("hill.yaml")}).table_names() == ["hill"]
    plan = planned(module="m", seed=3, genome="hg38", solver={})
    assert (plan.config.seed, plan.table_names()[0]) == (3, "simple1")
    plan.refuse_unknown_sections()
    (warning,) = capsys.readouterr().err.splitlines()
    assert "module m: solver: unknown key. Did you mean 'solvers'?" in warning


def test_a_seed_depends_on_the_config_and_the_coordinates_alone():
    one, other = planned(OWN), planned(OWN + "  more: hill.yaml\n")
    assert (
        one.seed("search", "hill") == other.seed("search", "hill") != other.seed("search", "more")
    )
    assert one.seed("search", "hill") != planned(OWN, seed=1).seed("search", "hill")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("    ordre: 2", "c.yaml:4: problems.hill.ordre: unknown key. Did you mean 'order'?"),
        ("    order: [2, 0]", "c.yaml:4: problems.hill.order[1]: must be a whole number from 1"),
        ("    order: true", "c.yaml:4: problems.hill.order: must be a whole number"),
        ("    order: []", "c.yaml:4: problems.hill.order: must not be empty"),
        (
            "    order: [2, 2]",
            "c.yaml:2: problems.hill: the run auto-monomial-d2 of hill is listed twice",
        ),
        (
            "    solver: alc",
            "c.yaml:4: problems.hill.solver: unknown solver 'alc'. Did you mean 'alcc'?",
        ),
        (
            "    basis: legendre",
            "c.yaml:4: problems.hill.basis: must be 'monomial', 'chebyshev' or 'orthonormal'",
        ),
        (
            "    tolerance: 0,01",
            "c.yaml:4: problems.hill.tolerance: must be a number, not '0,01'. Write a decimal",
        ),
        (
            "    runs:\n      - {time_limit: -1}",
            "c.yaml:5: problems.hill.runs[0].time_limit: must be greater than 0",
        ),
        (
            "    runs:\n      - {file: a}",
            "c.yaml:5: problems.hill.runs[0].file: unknown key. The keys here are tol",
        ),
        (
            "    runs: [{dimensions: 2}]",
            "c.yaml:4: problems.hill.runs[0].dimensions: has no meaning",
        ),
        ("  other: {order: 2}", "c.yaml:4: problems.other: needs either 'file'"),
        ("  other: absent.yaml", "c.yaml:4: problems.other.file: there is no file 'absent.yaml'"),
        ("  ../up: hill.yaml", "c.yaml:4: problems.../up: becomes a file name"),
        (
            "  audit: hill.yaml",
            "c.yaml:4: problems.audit: is the name of one of the workflow's own tables",
        ),
        (
            "  a: {dimensions: 2}\n  a_n2: hill.yaml",
            "c.yaml:5: problems.a_n2: would share its files with 'a'",
        ),
        ("seed: 1.5", "c.yaml:4: seed: must be an integer, not 1.5"),
        ("solvers: [ipm]", "c.yaml:4: solvers: must hold keys with values, not a list"),
        ("solvers: {imp: {}}", "c.yaml:4: solvers.imp: unknown solver 'imp'"),
    ],
)
def test_a_bad_config_is_told_by_file_line_key_and_cause(more, message):
    with pytest.raises(InputError) as refusal:
        planned(OWN + more + "\n")
    assert str(refusal.value).startswith(message)


def test_no_problem_may_have_the_name_of_a_table_that_a_rule_writes():
    rules = "".join(path.read_text() for path in (ROOT / "workflow_scripts/rules").glob("*.smk"))
    names = {*re.findall(r"tables/(\w+)\.csv", rules), "benchmark_solve_cost"}
    assert {"cases", "brackets_chance"} < names
    for name in names:
        with pytest.raises(InputError, match="the workflow's own tables"):
            planned(f"problems: {{{name}: hill.yaml}}")


def test_a_bad_value_on_the_command_line_is_blamed_on_it():
    with pytest.raises(InputError, match=r"^--config: seed: must be"):
        planned(OWN + "seed: 1\n", seed="soon")


def test_the_config_knows_the_librarys_solvers():
    with pytest.raises(InputError, match=f"Choose {', '.join(SOLVERS)} or"):
        check_solver("none")


def test_planning_imports_nothing_numerical():
    code = "import sys, chanceopt.experiments.stages; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


STOCK = "decision: {x: [0, 9]}\nscenarios: d.csv\nminimize: x\nchance: {event: d <= x, at_least: 1}"


def test_a_job_reads_the_data_that_it_was_planned_with():
    Path("stock.yaml").write_text(STOCK)
    Path("d.csv").write_text("d\n1\n2\n")
    plan, before = planned("problems: {stock: stock.yaml}"), load("stock.yaml")
    Path("d.csv").write_text("d\n1\n5\n")
    assert read_frozen(plan.files["stock"].settings()) == before != load("stock.yaml")
    assert (plan.runs(), plan.brackets()) == ([], ["stock"])
    assert len(planned("problems: {stock: {file: stock.yaml, order: 2}}").runs()) == 1


def test_a_problems_own_gap_replaces_the_general_one_of_the_other_kind():
    config = planned(
        OWN + "    brackets: {relative_gap: 0.1, method: Quantiles}\nbrackets: {gap: 1}"
    ).config
    settings = bracket_settings(config.brackets, config.problems["hill"].brackets)
    assert (settings.gap, settings.relative_gap, settings.method) == (None, 0.1, "quantiles")


@pytest.mark.parametrize(
    ("vary", "cause"),
    [("{a: [1], b: [2]}", "one constant"), ("{a: [1, 1]}", "twice"), ("{a: []}", "empty")],
)
def test_a_bad_vary_names_its_line(vary, cause):
    with pytest.raises(InputError, match=f"c.yaml:4: problems.hill.vary.*{cause}"):
        planned(f"{OWN}    vary: {vary}\n")
