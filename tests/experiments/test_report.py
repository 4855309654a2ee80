import os
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

from chanceopt.errors import ChanceoptError
from chanceopt.experiments.audit.verdicts import COLUMNS
from chanceopt.experiments.layout import lay_out, shown
from chanceopt.experiments.report.cells import read_csv
from chanceopt.experiments.report.page import Contents, render
from chanceopt.experiments.report.snapshot import LIMIT_BYTES, take_snapshot
from chanceopt.experiments.report.summary import summarise
from chanceopt.experiments.tables import write_csv
from chanceopt.experiments.typeset import markdown_text, to_latex, to_markdown

HOSTILE = [
    "<script>document.title='run'</script>",
    "a_b & 50%",
    "=1+1",
    r"\input{x} $5 #1 ~^ [|]",
    "Δ für 中",
]


def run(order, solver="alcc", **cells):
    row = {
        "problem": "mine",
        "solver": solver,
        "basis": "monomial",
        "order": order,
        "n_var": 87,
        "iterations": 9,
    }
    row |= {
        "cpu_s": 0.5,
        "wall_s": 0.5,
        "status": "optimal",
        "x1": -0.25,
        "Δ_k": 2.5e-5,
        "P_d": 0.66102,
    }
    row |= {"upper_bound": 0.66102, "P_prime": 0.6, "P_tilde": "", "P_bar": 0.25, "message": ""}
    return {key: str(value) for key, value in (row | cells).items()}


RUNS = [run(1), run(2, status="failed", P_d="", x1="", message=HOSTILE[0]), run(1, "ipm")]
AUDIT = [
    dict.fromkeys(COLUMNS, "") | dict(zip(COLUMNS, row.split(","), strict=False))
    for row in (
        "example1,alcc,1,P_bar,0.75,0.7501,agrees",
        "example1,alcc,2,P_bar,0.65,0.7459,differs",
        "example1,alcc,3,P_bar,0.75,,not run",
        "example1,alcc,3,n_var,8463,8470,erratum,Miscounted.,8470",
        "example1,gloptipoly,3,n_var,8463,8470,erratum,Miscounted.,8470",
        "example1,alcc,1,x1,0.7,0.2,also optimal",
        "example1,alcc,2,x1,0.7,0.2,depends on the solver",
        "example1,gloptipoly,1,P_d,0.6615,0.66102,agrees",
        "example1,,,P_star,0.75,0.7538,agrees",
    )
]
EXAMPLE = [
    run(order, solver, problem="example1") for solver in ("alcc", "ipm", "scs") for order in (1, 4)
]
BRACKET = {
    "problem": "example1",
    "lower_bound": "0.24999",
    "upper_bound": "0.25001",
    "method": "cells",
}
BRACKET |= {"status": "optimal", "verified": "True", "wall_s": "1"}


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    from matplotlib.image import imsave

    folder = tmp_path_factory.mktemp("report")
    imsave(folder / "dot.png", [[0.0] * 7] * 5)
    contents = Contents(
        tables=[*((title, RUNS) for title in HOSTILE), ("Example 1", EXAMPLE)],
        figures=[("A dot", (folder / "dot.png").read_bytes())],
        audit=AUDIT,
        optima=[
            {
                "problem": "mine",
                "P_star": "0.25",
                "P_star_low": "0.2",
                "P_star_high": "0.3",
                "x_star": "x1=0.5",
            }
        ],
        resources=[{"problem": "mine", "stage": "solve", "wall_s": "12.34", "peak_mb": "99"}],
        versions={"numpy": "2.0"},
        seed=1,
        quick=False,
        brackets=[BRACKET],
    )
    (folder / "report.html").write_text(render(contents), encoding="utf-8")
    return folder / "report.html"


def test_the_layout_is_the_papers():
    first, second = lay_out(RUNS)
    rows = {label.plain: cells for label, cells in first.rows}
    assert (first.heading, second.heading) == ("ALCC, monomial basis", "ipm, monomial basis")
    assert rows["d"] == ["1", "2"]
    assert rows["x1"] == ["-0.250", "–"]
    assert rows["P_d"] == ["0.6610", "–"]
    assert "| d | 1 | 2 |\n|---|--:|--:|\n| n_var | 87 | 87 |" in to_markdown("t", [first])


def test_the_papers_value_stands_beside_ours():
    alcc, ipm, scs = lay_out(EXAMPLE, AUDIT)
    rows = {label.plain: cells for label, cells in alcc.rows}
    assert (rows["d"], rows["source"]) == (["1", "1", "4"], ["ours", "paper", "ours"])
    assert rows["x1"] == ["-0.250", "0.7", "-0.250"]
    assert rows["P̄_d"] == ["0.2500", "0.75", "0.2500"]
    assert rows["P̄_d at the paper's x"] == ["0.7501", "0.75", "–"]
    judged = {alcc.rows[row][0].plain: cell["verdict"] for (row, _), cell in alcc.audited.items()}
    assert judged == {"x1": "also optimal", "P̄_d at the paper's x": "agrees"}
    assert ipm.heading.endswith("beside the paper's GloptiPoly")
    assert "| P_d | 0.6610 | 0.6615 | 0.6610 |" in to_markdown("t", [ipm])
    assert not scs.from_paper


def test_tiny_probabilities_keep_their_digits():
    assert [shown(name, "1.6949e-56") for name in ("P_bar", "P_star")] == ["1.69e-56"] * 2
    assert (shown("lower_bound", "1.699e-56"), shown("upper_bound", "1.691e-56")) == (
        "1.69e-56",
        "1.70e-56",
    )
    assert r"$1.70\cdot10^{-56}$" in to_latex("t", lay_out([run(1, P_bar=1.7e-56)]))


def test_shown_bounds_stay_bounds():
    assert (shown("lower_bound", "0.66108"), shown("upper_bound", "0.66102")) == (
        "0.6610",
        "0.6611",
    )
    assert (shown("lower_bound", "0.25"), shown("upper_bound", "1.0")) == ("0.2500", "1.0000")


def test_markdown_keeps_titles_as_text():
    assert (
        markdown_text("<b> a_b _c_ *d* [e](f) | &\n# g")
        == r"&lt;b&gt; a_b \_c\_ \*d\* \[e\](f) \| &amp; \# g"
    )


def test_csv_keeps_titles_from_a_spreadsheet_and_gives_them_back(tmp_path):
    write_csv(tmp_path / "t.csv", ["title"], [{"title": title} for title in HOSTILE])
    assert "\n'=1+1\n" in (tmp_path / "t.csv").read_text(encoding="utf-8")
    assert [row["title"] for row in read_csv(tmp_path / "t.csv")] == HOSTILE


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")),
    reason="needs pdflatex and pdftotext",
)
def test_the_latex_compiles_and_sets_titles_as_text(tmp_path):
    titles = [
        *HOSTILE,
        "".join(map(chr, range(1, 0x180))),
        "αβγδεζηθικλμνξοπρστυφχψω ΑΒΓΔΘΛΞΠΣΥΦΨΩ ≤ ± x²",
    ]
    tables = "\\clearpage\n".join(to_latex(title, lay_out(RUNS)) for title in titles)
    tables += to_latex("Example 1", lay_out(EXAMPLE, AUDIT))
    document = f"\\documentclass{{article}}\\usepackage{{booktabs}}\\begin{{document}}\n{tables}\\end{{document}}\n"
    (tmp_path / "t.tex").write_text(document, encoding="ascii")
    command = [
        "pdflatex",
        "-halt-on-error",
        "-interaction=nonstopmode",
        "-no-shell-escape",
        "t.tex",
    ]
    compiled = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, errors="replace", timeout=120
    )
    assert compiled.returncode == 0, compiled.stdout[-1500:]
    text = subprocess.run(
        ["pdftotext", "t.pdf", "-"], cwd=tmp_path, capture_output=True, text=True
    ).stdout
    for piece in ("<script>", "b & 50%", "=1+1", r"\input{x}", "(U+4E2D)", "0.6611"):
        assert piece in text


def test_the_summary_counts_the_audit():
    summary = summarise(AUDIT, [*RUNS, *EXAMPLE, run(5, primal_residual=0.3)])
    assert summary.reproduced[0].startswith("1 of 2 probabilities")
    assert summary.reproduced[-2].startswith("1 of 2 printed decisions are optima")
    assert summary.reproduced[-1] == "2 of 2 values P_d from SCS agree with ours within 0.001."
    lacking = "\n".join(summary.not_reproduced)
    for piece in (
        "Example 1, ALCC, order 2: P̄ is printed as 0.65, and ours is 0.7459",
        "1 of 2 entries",
        "1 of 9 printed numbers",
        "mine, ALCC, order 2: our run ended as failed",
        "mine, ALCC, order 5: our run ended 0.3 from feasible",
    ):
        assert piece in lacking
    assert summary.errata == [
        "Example 1, ALCC and GloptiPoly, order 3: "
        "the number of moments is printed as 8463, and should read 8470. Miscounted."
    ]


def test_the_summary_names_an_outside_solver_that_disagrees():
    summary = summarise([], [run(2, "ipm"), run(2, "cvxpy-clarabel", P_d=0.5)])
    assert summary.not_reproduced == [
        "mine, Clarabel, order 2: P_d is 0.5000, where ipm finds 0.6610."
    ]


def test_the_report_is_one_file_with_titles_as_text(report):
    page = Page(report.read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert set(HOSTILE) <= set(page.texts)
    headings = [
        "Brackets on the optima",
        "Reproduced",
        "Not reproduced",
        "Errata that this run confirms",
    ]
    assert sorted(headings, key=page.texts.index) == headings
    assert page.texts.index("0.2499") < page.texts.index("0.2501") < page.texts.index("Reproduced")
    assert "12.3" in page.texts


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_the_report_in_a_browser(report, tmp_path):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync" + " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    command += [
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--enable-logging=stderr",
        "--dump-dom",
        report.as_uri(),
    ]
    browser = subprocess.run(
        command, capture_output=True, encoding="utf-8", timeout=120, check=True
    )
    page = Page(browser.stdout)
    assert "chanceopt report" in page.texts
    assert set(HOSTILE) <= set(page.texts)
    assert "script" not in page.tags
    assert "img" in page.tags
    assert (
        "CONSOLE" not in browser.stderr
    )  # where it would report anything that the page's policy blocked


def test_the_snapshot_follows_the_results_and_refuses_to_grow(tmp_path):
    results, folder = tmp_path, tmp_path / "snapshot"
    for name, rows in {"audit": AUDIT, "audit_optima": AUDIT[:1], "mine": RUNS}.items():
        write_csv(results / "tables" / f"{name}.csv", list(rows[0]), rows)
    (results / "tables/mine.md").write_text(to_markdown("Mine", lay_out(RUNS)), encoding="utf-8")
    write_csv(folder / "tables/brackets.csv", list(BRACKET), [BRACKET])
    beyond = run(4, "alcc-fast", status="time_limit", primal_residual=1e-3, dual_residual=0, gap=0)
    write_csv(folder / "tables/beyond.csv", list(beyond), [beyond])
    (folder / "tables/removed.csv").write_text("")
    files = sorted(results.glob("tables/*"))
    take_snapshot(results, files, folder)
    kept = {"brackets.csv", "beyond.csv", *(path.name for path in files)}
    assert {path.name for path in folder.glob("tables/*")} == kept
    page = (folder / "README.md").read_text(encoding="utf-8")
    assert "| Example 1 | 0.2499 | 0.2501 | 0.75 | – | cells | yes | 1.00 |" in page
    assert "| mine | 4 | 87 | time limit | 9 | 1.0e-03 | 0.6610 | 0.6611 |" in page
    assert "### Mine" in page
    (results / "large.png").write_bytes(bytes(LIMIT_BYTES))
    with pytest.raises(ChanceoptError, match=r"large\.png"):
        take_snapshot(results, [*files, results / "large.png"], folder)
    assert not (folder / "large.png").exists()
