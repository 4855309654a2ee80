"""Data from CSV files as people save them, and from NumPy, pandas, SciPy and SymPy."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import stats

from chanceopt.errors import InputError
from chanceopt.model import load, make_problem
from model.plain import stated, value

CLEAN = "date,wind,demand\n2024-01-01,592.5,2009\n2024-01-02,-3.25,1906.1\n2024-01-03,592.5,2009\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
VALUES = {"wind": ("592.5", "-3.25", "592.5"), "demand": ("2009", "1906.1", "2009")}


def loaded(tmp_path, data, text="scenarios: d.csv\nevent: wind < demand"):
    (tmp_path / "d.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    (tmp_path / "p.yaml").write_text(text, encoding="utf-8")
    return load(tmp_path / "p.yaml")


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        EUROPEAN,
        CLEAN.replace("demand\n", "demand\n-,MW,MW\n"),
        "sep=;\n" + EUROPEAN.replace("2009", "2.009,0"),
        CLEAN.replace("2009", '"2,009.0"').replace("-3", "−3"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        ("Größen; März\n\n" + EUROPEAN.replace("\n", "\n;;\n")).encode("cp1252"),
        "Year,2024\n" + CLEAN.replace("demand\n", "demand\n,(MW),(MW)\n"),
        CLEAN.replace("wind", " Wind (MW)").replace("demand", '"DEMAND [MW]"').encode("utf-8-sig"),
        CLEAN.replace("2024-01-02", "").replace("\n", ",\n"),
    ],
    ids=range(10),
)
def test_scenarios_as_people_save_them(tmp_path, data):
    problem = loaded(tmp_path, data)
    columns = {each.name: each.value.data.values for each in problem.statement.variables}
    assert columns == {name: tuple(map(Fraction, texts)) for name, texts in VALUES.items()}
    assert problem.statement.sources[0].law.weights == (1, 1, 1)
    assert problem.data_files == (("d.csv", (tmp_path / "d.csv").resolve()),)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (CLEAN.replace("-3.25", ""), "d.csv: row 3, column 'wind': the cell is empty"),
        (CLEAN.replace("592.5,2009", "n/a,n/a", 1), "row 2, column 'wind': 'n/a' is not a number"),
        (CLEAN.replace("-3.25", "-3,25"), "row 3: has 4 cells"),
        (EUROPEAN.replace("-3,25", "-3.25"), "does not have the decimal mark ','"),
        ("wind;demand\n1.234;2\n", "decimal mark or a thousands separator"),
        (CLEAN + "Total,1181.75,5924.1\n", "row 5: 'Total' looks like a summary"),
        (CLEAN.replace("demand", "wind"), "either of the columns"),
        (CLEAN.replace("demand", "load"), "p.yaml:2: event: unknown name 'demand'"),
        ("1,2\n3,4\n", "has no header"),
        ("wind,demand\n", "has no rows"),
    ],
)
def test_bad_scenarios_are_refused(tmp_path, data, words):
    with pytest.raises(InputError) as caught:
        loaded(tmp_path, data)
    assert words in str(caught.value)


def test_columns_may_be_renamed_and_only_those_used_are_read(tmp_path):
    text = "scenarios: {file: d.csv, columns: {w: Wind speed, d: date}}\nrandom:\n  q: normal(w, 1)\nevent: q > 0"
    statement = loaded(tmp_path, CLEAN.replace("wind", "Wind speed"), text).statement
    assert [each.name for each in statement.variables] == ["q", "w"]
    assert value(statement.variables[0].value, [], [1.0, 1]) == -2.25


@pytest.mark.parametrize(
    ("data", "options", "element", "expected"),
    [
        ("1,2,3\n", "", "A[3]", 3),
        ("price\n1,5\n2,5\n", "", "A[2]", 2.5),
        ("1,2\n3,4\n", "", "A[2,1]", 3),
        (",a,b\na,1,2\nb,3,4\n", "", "A[1,2]", 2),
        (",0,1\n0,5,6\n1,7,8\n", "", "A[2,1]", 7),
        (CLEAN, ", column: demand", "A[2]", 1906.1),
    ],
)
def test_vectors_and_matrices_from_files(tmp_path, data, options, element, expected):
    text = f"define:\n  A: {{csv: d.csv{options}}}\nrandom:\n  q: normal(0, 1)\nminimize: {element}"
    assert value(loaded(tmp_path, data, text).statement.objective) == expected


def test_arrays_and_frames_go_in(tmp_path):
    frame = pd.DataFrame(
        {
            "day": pd.date_range("2024", periods=3),
            **{k: np.array(v, float) for k, v in VALUES.items()},
        }
    )
    x, i, wind = sympy.IndexedBase("x"), sympy.Symbol("i"), sympy.Symbol("wind")
    built = make_problem(
        define={"c": pd.Series([0.1, 2]), "A": np.eye(2, dtype=np.float32)},
        decision={"x[i] for i in 1..2": (0, np.inf), "n": "binary"},
        random={
            "r": stats.multivariate_normal([1, 2], [[4, 1], [1, 9]]),
            "s": stats.norm([0, 1], 2),
        },
        scenarios=frame,
        correlation=[{"between": ["s[1]", "s[2]"], "spearman": 0.3}],
        minimize=sympy.Sum(sympy.IndexedBase("c")[i] * x[i], (i, 1, 2)),
        chance=[{"event": [wind <= x[1], "r[2]*A[1,1] > s[2] - demand"], "at_least": 0.9}],
    )
    written = """
        decision: {"x[i] for i in 1..2": [0, inf], n: binary}
        random:
          r: multinormal([1, 2], [[4, 1], [1, 9]])
          s[i] for i in 1..2: normal(i - 1, 2)
        scenarios: d.csv
        correlation: {between: ["s[1]", "s[2]"], spearman: 0.3}
        minimize: 0.1*x[1] + 2*x[2]
        chance: {event: ["wind <= x[1]", "r[2] > s[2] - demand"], at_least: 0.9}
    """
    assert built == loaded(tmp_path, CLEAN, written)
    with pytest.raises(InputError, match="row 2, column 'wind': the cell is empty"):
        make_problem(scenarios={"wind": [1, np.nan]}, event="wind > 0")


def test_sympy_functions():
    x = sympy.Symbol("x")
    pieces = sympy.Piecewise((x, (x > 0) & (x < 1)), (x**2, (x > 3) | (x < -1)), (7, True))
    cost = (
        pieces
        + sympy.Max(x, 1) * sympy.Abs(x) ** 0.3
        + sympy.erfc(x) / sympy.cosh(x)
        + sympy.sign(x) * 2**x
    )
    objective = make_problem(
        decision={x: (-5, 5)}, random={"q": stats.norm()}, minimize=cost
    ).statement.objective
    for point in (-2, -0.5, 0.5, 2, 4):
        assert value(objective, [point]) == pytest.approx(float(cost.subs(x, point)))


@pytest.mark.parametrize(
    "law",
    [
        *(
            stats.gumbel_r(1, 2),
            stats.laplace(1, 2),
            stats.logistic(1, 2),
            stats.t(5, 1, 2),
            stats.loguniform(2, 9),
        ),
        *(
            stats.truncnorm(-1, np.inf, 1, 2),
            stats.halfnorm(1, 2),
            stats.truncexpon(3, scale=2),
            stats.chi2(3),
        ),
        *(
            stats.rayleigh(scale=2),
            stats.poisson(3),
            stats.binom(9, 0.2),
            stats.bernoulli(0.4),
            stats.randint(2, 7),
        ),
        stats.rv_discrete(values=([1, 5], [0.25, 0.75])),
    ],
    ids=range(15),
)
def test_scipy_laws_keep_their_moments(law):
    objective = make_problem(random={"q": law}, minimize="mean(q + q^2)").statement.objective
    assert value(objective) == pytest.approx(law.mean() + law.moment(2))


def test_a_missing_file_is_named():
    with pytest.raises(InputError, match=r"p\.yaml:1: scenarios: there is no file 'absent\.csv'"):
        stated("scenarios: absent.csv\nevent: wind > 0")
