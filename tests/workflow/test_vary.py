"""Costs, data, sweeps and cases. The library is not copied, so that it is not compiled again."""

import shutil

import h5py

from workflows import ROOT, Project

STOCK = """\
define: {level: 0.8}
decision: {stock: [0, 9.5]}
scenarios: demand.csv
minimize: 2*stock
chance: {name: served, event: demand <= stock, at_least: level}
"""
CONFIG = """\
problems:
  stock: {file: stock.yaml, vary: {level: [0.5, 0.95, 1.5]}}
brackets: {relative_gap: 0.01}
paper: {audit_to: 1}
cases:
  problems:
    curve: {file: curve.yaml, published: 0.75, kind: a guess}
"""


def holds(row, optimum):
    return (
        0.98 * optimum
        < float(row["lower_bound"])
        <= optimum
        <= float(row["upper_bound"])
        < 1.02 * optimum
    )


def test_a_cost_with_data_goes_through_all_and_runs_again_when_its_data_change(tmp_path):
    shutil.copy(ROOT / "Snakefile", tmp_path)
    for name in ("config", "workflow_scripts"):
        shutil.copytree(ROOT / name, tmp_path / name)
    study = Project(tmp_path)
    study.write("config/config.yaml", CONFIG)
    study.write("stock.yaml", STOCK)
    study.write("demand.csv", "demand\n" + "".join(f"{each}\n" for each in range(1, 11)))
    study.write("curve.yaml", 'random: {q: "uniform(0, 1)"}\nevent: exp(q) <= 2')
    targets = ("all", "brackets", "cases")

    assert "results/vary/stock/1p5.json" in study.run(*targets).rpartition("job(s) failed")[2]
    (row,) = study.table("brackets")
    assert holds(row, 16) and (row["goal"], row["verified"]) == ("minimize", "True")
    half, impossible, bad = study.table("stock_sweep")
    assert holds(half, 10) and (impossible["status"], bad["status"]) == ("infeasible", "failed")
    with h5py.File(tmp_path / "results/brackets.h5", locking=False) as file:
        assert list(file["chance/name"].asstr()) == ["served"]
    (case,) = study.table("cases")
    assert holds(case, 0.69314718056) and case["verdict"] == "outside: above"

    study.replace("config/config.yaml", "[0.5, ", "[0.6, 0.5, ")
    assert {each for each in study.stale(*targets) if each.endswith(".json")} == {
        "vary/stock/0p6.json"
    }
    study.append("demand.csv", "3\n")
    stale = study.stale(*targets)
    assert {
        "brackets/stock.json",
        "vary/stock/0p5.json",
    } <= stale and "cases/curve.json" not in stale
