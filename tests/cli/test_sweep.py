import csv
from pathlib import Path
from statistics import NormalDist

import pytest

import chanceopt
from chanceopt.cli.parsing import parse_vary
from chanceopt.experiments import sweeping

STOCK = """\
define: {level: 0.9, price: 2}
decision: {stock: [0, 13]}
random: {demand: "normal(10, 1)"}
minimize: price*stock
chance: {event: demand <= stock, at_least: level}
"""


@pytest.fixture(autouse=True)
def stock(run):
    Path("stock.yaml").write_text(STOCK)


def test_each_value_is_bracketed_and_a_bad_one_costs_only_its_row(run):
    options = ("--set", "price=3", "--out", "out", "--json")
    outcome = run("sweep", "stock.yaml", "--vary", "level=0.99,1.5,0.9999,4/5", *options)
    high, bad, impossible, low = outcome.json["rows"]
    assert outcome.code == 0
    for row, level in ((high, 0.99), (low, 0.8)):
        least = 3 * NormalDist(10, 1).inv_cdf(level)
        assert 0.998 * least < row["lower_bound"] <= least <= row["upper_bound"] < 1.002 * least
    assert (bad["status"], impossible["status"]) == ("failed", "infeasible")
    assert "stock.yaml:5" in bad["message"]
    with Path("out/sweep.csv").open(encoding="utf-8") as file:
        table = list(csv.DictReader(file))
    assert [row["value"] for row in table] == ["0.99", "1.5", "0.9999", "4/5"]
    assert [row["upper_bound"] for row in table[:3]] == [repr(high["upper_bound"]), "", ""]
    assert Path("out/sweep.png").is_file()
    assert chanceopt.verify("out/0p99").lower_bound == pytest.approx(high["lower_bound"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--vary", "levle=0.9,0.8"], "Did you mean 'level'"),
        (["--vary", "level"], "NAME=V1,V2"),
        (["--vary", "level=0.9,,0.8"], "missing"),
        (["--vary", "level=0.9,0.9"], "listed twice"),
        (["--vary", "level=0.9", "--vary", "price=1"], "one constant"),
        (["--vary", "level=0.9", "--set", "level=0.8"], "both set and varied"),
        (["--vary", "level=0.9", "--out", "stock.yaml"], "not a directory"),
    ],
)
def test_bad_input_ends_the_sweep(run, options, cause):
    outcome = run("sweep", "stock.yaml", *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert cause in outcome.err


@pytest.mark.parametrize("vary", ["levle=0.9,0.8", "level=[1],[2]"])
def test_an_error_names_the_option_at_fault(run, vary):
    told = run("sweep", "stock.yaml", "--vary", vary).err
    assert f"stock.yaml: vary {vary[:5]}: " in told and "--set" not in told
    assert "--set cost: " in run("sweep", "stock.yaml", "--set", "cost=1", "--vary", "level=1").err


def test_a_comma_in_brackets_belongs_to_its_value():
    assert parse_vary(["p=[1,2],[3,4],min(1,2)"]) == {"p": ["[1,2]", "[3,4]", "min(1,2)"]}


def test_a_crash_and_an_interruption_keep_the_other_rows():
    def solve(problem, _folder):
        fault = {"2": ZeroDivisionError("oops"), "4": KeyboardInterrupt()}.get(
            problem.settings["price"]
        )
        if fault:
            raise fault
        return chanceopt.solve(problem, threads=1)

    found = sweeping.sweep(Path("stock.yaml"), {"price": range(1, 6)}, {}, None, solve)
    assert [row.result is not None for row in found.rows] == [True, False, True, False, False]
    assert "ZeroDivisionError: oops" in str(found).splitlines()[2]
    assert "interrupted" in found.rows[-1].error
