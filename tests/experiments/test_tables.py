import csv

from chanceopt.experiments.rows import decision_columns
from chanceopt.experiments.tables import write_csv


def test_text_stays_text_and_undefined_cells_stay_empty(tmp_path):
    row = {
        "=a": "=1+1",
        "b": -0.5,
        "c": None,
        "d": float("nan"),
        "e": " @SUM(1)",
        "f": '-2+3,"x"\ny',
    }
    write_csv(tmp_path / "t.csv", [*row, "absent"], [row])
    with (tmp_path / "t.csv").open(newline="") as file:
        header, cells = csv.reader(file)
    assert header[0] == "'=a"
    assert cells == ["'=1+1", "-0.5", "", "", "' @SUM(1)", '\'-2+3,"x"\ny', ""]


def test_every_decision_gets_a_column_of_its_own():
    assert decision_columns(["x", "status", "decision_status", "n"]) == {
        "x": "x",
        "status": "decision_decision_status",
        "decision_status": "decision_status",
        "n": "n",
    }
