from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from chanceopt.certify import solve
from chanceopt.experiments.audit.printed import read_printed
from chanceopt.experiments.figures import paper, style
from chanceopt.experiments.figures.brackets import draw_brackets, paper_bounds, steps_of
from chanceopt.experiments.figures.solution import draw_probability, draw_solution
from chanceopt.experiments.figures.solvers import COLUMNS, draw_solver_times
from chanceopt.experiments.figures.sweeps import majorants, paper_bound, sweep
from chanceopt.experiments.report.cells import read_csv
from chanceopt.model import load, parse_problem
from chanceopt.relaxation import volume_bound

CONFIG = Path(__file__).parents[2] / "config"


@pytest.fixture
def texts(monkeypatch):
    """The words in the figures that a test draws. They are not rendered, which is most of the time."""
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    found = []

    def record(figure, path, **_):
        found.extend(each.get_text() for each in figure.findobj(Text))
        path.touch()

    monkeypatch.setattr(Figure, "savefig", record)
    return found


def test_a_sweep_gives_the_reference_values(tmp_path, texts):
    rows = sweep(
        load(CONFIG / "problems/simple2.yaml"),
        [2, 5],
        "chebyshev",
        estimates=True,
        solver="ipm",
        time_limit=60,
    )
    paper.draw_convergence(tmp_path / "f", "simple2", rows, 0.25)
    values = {
        (row["order"], row["quantity"]): float(row["value"]) for row in read_csv(tmp_path / "f.csv")
    }
    expected = {
        ("2", "P_d"): 0.60784,
        ("5", "P_prime"): 0.49003,
        ("5", "P_tilde"): 0.23444,
        ("", "P_star"): 0.25,
    }
    assert {key: values[key] for key in expected} == pytest.approx(expected, abs=0.001)
    assert len({values["5", name] for name in ("P_tilde", "P_tilde_1", "P_tilde_2")}) == 3
    assert not any("converge" in text for text in texts)


def test_an_order_that_fails_costs_its_own_point_and_is_marked(tmp_path, texts):
    rows = sweep(
        load(CONFIG / "problems/simple1.yaml"),
        [1, 2],
        "monomial",
        estimates=False,
        solver="ipm",
        time_limit=60,
    )
    assert [row["status"] for row in rows] == ["failed", "optimal"]
    paper.draw_bases(
        tmp_path / "f", "simple1", [*rows, rows[1] | {"order": 3, "status": "inaccurate"}], 0.25
    )
    assert {"no value", "hollow: did not converge"} <= set(texts)


@pytest.mark.parametrize(
    ("status", "high_orders"), [("optimal", list(range(16, 23))), ("inaccurate", [20, 22])]
)
def test_a_sweep_thins_its_high_orders_only_after_a_stall(monkeypatch, status, high_orders):
    def at_order(problem, order, *_):
        return [{"order": order, "quantity": "P_d", "status": status if order == 6 else "optimal"}]

    monkeypatch.setattr("chanceopt.experiments.figures.sweeps._at_order", at_order)
    rows = sweep(None, range(2, 23), "chebyshev", estimates=False, solver="ipm", time_limit=60)
    assert [row["order"] for row in rows] == [*range(2, 16), *high_orders]
    assert rows[-1]["status"] == status  # a solve that was cut short is never called optimal


def test_the_dual_polynomials_lie_above_their_functions_and_integrate_to_the_bound():
    problem = load(CONFIG / "problems/simple1.yaml")
    rows = majorants(problem, {"x": 0.5}, 4)
    q, indicator, above, positive, above_positive = np.array([list(row.values()) for row in rows]).T
    np.testing.assert_allclose(positive, np.maximum(q**3 / 2 - q**4, 0), atol=1e-12)
    assert (above >= indicator - 1e-5).all()
    assert (above_positive >= positive - 1e-7).all()
    assert np.trapezoid(above, q) / 2 == pytest.approx(
        volume_bound(problem, {"x": 0.5}, 4).value, abs=1e-3
    )


def test_figures_without_data_say_so(tmp_path, texts):
    paper.draw_convergence(tmp_path / "a", "simple1", [], None)
    paper.draw_bases(tmp_path / "b", "simple1", [], None)
    paper.draw_majorants(tmp_path / "c", [], 0, "simple1 is not in the config")
    paper.draw_residuals(tmp_path / "d", {})
    draw_brackets(tmp_path / "e", {"mine": steps_of({"status": "failed", "history": []})}, {})
    draw_solver_times(tmp_path / "f", [dict.fromkeys(COLUMNS, "")])
    assert sum(text.startswith("No data") for text in texts) == 2 * 7  # each is saved twice
    paper.draw_times(tmp_path / "g", [], read_printed(CONFIG / "printed.csv"))
    paper.draw_residuals(tmp_path / "h", {("example1", "alcc-monomial-d1"): ()})
    assert {
        "Example 5: time at order 1 (this run has no times of its own)",
        "Example 1: no history",
    } <= set(texts)


def test_the_papers_bound_is_printed_or_proved():
    computed = {
        "simple2": paper_bound(load(CONFIG / "problems/simple2.yaml"), [1, 3, 90]),
        "example2": None,
    }
    bounds = paper_bounds(computed, read_printed(CONFIG / "printed.csv"))
    assert bounds["simple2"] == (pytest.approx(0.51671, abs=1e-4), "d = 3")
    assert bounds["example3"] == (0.999, "d = 3, as printed")
    assert "example2" not in bounds  # the paper has only ALCC's values there


def test_a_solve_is_drawn_with_its_title_as_text(tmp_path):
    problem = parse_problem(
        "title: '$\\oops{ 50% $ 中'\ndecision: {x: [0, 2]}\nrandom: {q: 'uniform(0, 1)'}\n"
        "subject_to: [x <= 0.5]\nevent: [q <= x]"
    )
    result = solve(problem, gap=0.05, time_limit=20, threads=1)
    draw_solution(problem, result, tmp_path)
    assert float(read_csv(tmp_path / "bracket.csv")[-1]["upper_bound"]) == result.upper_bound
    for row in read_csv(tmp_path / "probability.csv"):
        assert float(row["sampled probability"]) == pytest.approx(
            min(float(row["x"]), 1), abs=0.001
        )
        assert row["meets inequalities"] == str(float(row["x"]) <= 0.5)
    for name in ("bracket", "probability"):
        assert imread(tmp_path / f"{name}.png").std() > 0.01
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert style.literal(problem.title) == r"\$\oops{ 50% \$ 中"


def test_the_map_of_two_decisions_passes_through_a_narrow_peak(tmp_path, texts):
    text = "decision: {x: [0, 1], y: [0, 1]}\nrandom: {q: 'uniform(0, 1)'}\nsubject_to: [x + y <= 1, x == 2*y]\n"
    problem = parse_problem(text + "event: [q <= 0.9 - 1e6*((x - 0.314)^2 + (y - 0.157)^2)]")
    draw_probability(tmp_path / "f", problem, {"x": 0.314, "y": 0.157}, 0.9, 0.91)
    best = max(read_csv(tmp_path / "f.csv"), key=lambda row: float(row["sampled probability"]))
    assert (best["x"], best["y"], float(best["sampled probability"])) == (
        "0.314",
        "0.157",
        pytest.approx(0.9, abs=0.01),
    )
    assert {"outside subject_to", "equality of subject_to"} <= set(texts)
