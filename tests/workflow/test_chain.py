"""The real workflow, small."""

import json
import math

import h5py
import pytest

from workflows import SMALL_TARGETS, Project, lend_kernels


def test_rows_hold_the_known_values(finished):
    rows = finished.table("simple1")
    assert [row["solver"] for row in rows] == ["ipm", "scs"]
    for row in rows:
        assert (row["status"], row["n_var"]) == ("optimal", "20")
        assert float(row["P_d"]) == pytest.approx(0.66102, abs=1e-4)
        assert float(row["upper_bound"]) == pytest.approx(0.66102, abs=1e-3)
        assert float(row["x"]) == pytest.approx(0.5, abs=0.01)
        assert float(row["P_tilde"]) == pytest.approx(0.54526, abs=0.002)
        assert (
            float(row["P_bar_low"])
            < float(row["P_bar"])
            < float(row["P_bar_high"])
            < float(row["P_prime"])
        )
        assert float(row["P_star"]) == pytest.approx(0.25, abs=0.003)


def test_a_users_problem_keeps_its_units_and_its_names_clash_with_no_column(finished):
    (row,) = finished.table("hill")
    gap = float(row["decision_gap"])
    assert (row["order"], float(row["decision_order"])) == ("1", 12)
    assert float(row["gap"]) < 1e-5
    assert float(row["P_bar_low"]) <= (1 + gap - gap**2) / 2 <= float(row["P_bar_high"])
    assert float(row["P_star"]) == pytest.approx(5 / 8, abs=0.003)
    assert float(row["upper_bound"]) >= 5 / 8


def test_the_hdf5_file_holds_the_same_tables_and_their_provenance(finished):
    with h5py.File(finished.folder / "results/tables.h5") as file:
        assert list(file) == ["simple1", "hill", "optima", "resources"]
        for name, group in file.items():
            rows = finished.table(name)
            assert list(group) == list(rows[0])
            for column, cells in group.items():
                stored = [
                    cell.decode() if isinstance(cell, bytes) else cell
                    for cell in cells[()].tolist()
                ]
                texts = [
                    "" if isinstance(cell, float) and math.isnan(cell) else str(cell)
                    for cell in stored
                ]
                assert texts == [row[column] for row in rows]
        provenance = json.loads(file.attrs["provenance"])
    assert provenance["versions"]["h5py"] == h5py.__version__
    assert [run["solve"]["tolerance"] for run in provenance["runs"]] == [None, 1e-6, None]
    assert len({run["sample"]["seed"] for run in provenance["runs"]}) == 3


def test_no_estimate_of_memory_is_too_low(finished):
    rows = finished.table("resources")
    assert len(rows) == 9
    assert all(20 < float(row["peak_mb"]) < float(row["estimated_mb"]) for row in rows)


def test_quick_takes_the_lowest_orders_into_a_folder_of_its_own(tmp_path):
    """With the repository's config, from another directory, and with settings from the command line."""
    project, elsewhere = (
        Project.create(tmp_path / "checkout", config=None),
        Project(tmp_path / "else where"),
    )
    project.write(
        "mine.yaml", "problems:\n  example5:\n    runs: [{solver: alcc, tolerance: 1e-3}]\n"
    )
    target, overrides = (
        "results/quick/tables/example5.csv",
        "problems={example5: {dimensions: [2]}}",
    )
    project.run(
        target, "--directory", elsewhere.folder, "--configfile", "mine.yaml", "--config", overrides
    )
    (row,) = elsewhere.table("example5", "results/quick")
    assert (row["problem"], row["n"], row["n_var"]) == ("example5_n2", "2", "21")
    assert float(row["max_abs_x"]) < 1e-6
    assert float(row["P_bar"]) == pytest.approx(math.pi * 0.81 / 4, abs=0.002)
    assert [path.name for path in (elsewhere.folder / "results").iterdir()] == ["quick"]
    planned = project.stale("quick")
    assert all(output.startswith("quick/") for output in planned)
    assert "quick/solutions/example4/alcc-monomial-d2.json" in planned
    assert "quick/solutions/example4/alcc-monomial-d3.json" not in planned
    assert "Congratulations" in project.run("--lint")


def test_snakemake_writes_its_report(finished):
    finished.run(*SMALL_TARGETS, "--report", "report.html")
    assert "simple1.csv" in (finished.folder / "report.html").read_text()


def test_all_brackets_the_optimum_checks_the_outside_solver_and_reports_both(finished):
    lend_kernels(finished.folder / "library/chanceopt")
    small = ("brackets={gap: 0.02}", "paper={sweep_to: 2, majorant_order: 2}")
    finished.run("snapshot", "--config", "problems={simple1: {in_brackets: false}}", *small)
    (row,) = finished.table("brackets")
    assert (
        float(row["lower_bound"])
        <= 5 / 8
        <= float(row["upper_bound"])
        <= float(row["lower_bound"]) + 0.02
    )
    assert (row["problem"], row["verified"]) == ("hill", "True")
    assert any((finished.folder / "results/brackets/hill").iterdir())
    (checked,) = finished.table("audit_solvers")
    assert (checked["solver"], checked["our_solver"], checked["verdict"]) == (
        "scs",
        "ipm",
        "agrees",
    )
    for name in ("report.html", "snapshot/README.md"):
        page = (finished.folder / "results" / name).read_text(encoding="utf-8")
        assert page.index("Brackets on the optima") < page.index("Reproduced")
        assert "1 of 1 values P_d from SCS agree" in page.replace("<sub>d</sub>", "_d")
