"""The examples in the manual run, and its tables agree with the code.

On each page, in order: a block that starts with `# NAME.yaml` or `# NAME.csv` is saved under that
name, each line of a shell block that calls `chanceopt` is run, and so is each Python block.
Brackets, both those printed on a page and those found now, must hold a value found another way.
"""

import csv
import dataclasses
import inspect
import re
import runpy
import shlex
import shutil
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import chanceopt
from chanceopt import certify, documents
from chanceopt.model import limits

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^(?:\$ )?(?:\.venv/bin/)?chanceopt (.*)$", re.MULTILINE)
PATIENCE = ("--time-limit", "3600")  # so that a slow machine reaches the gap too

# A Gauss rule for the mean of a function of one standard normal variable.
SCORES, WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
WEIGHTS = WEIGHTS / WEIGHTS.sum()


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def section(name, heading):
    return page(name).partition(f"\n## {heading}\n")[2].partition("\n## ")[0]


def run_examples(text, run):
    """The outcome of the last command with each verb."""
    if not Path("config").exists():
        shutil.copytree(ROOT / "config", "config")
    outcomes = {}
    for language, code in BLOCK.findall(text):
        if file := re.match(r"# (\w+\.(?:yaml|csv))\n", code):
            Path(file[1]).write_text(code, encoding="utf-8")
            assert language == "csv" or chanceopt.load(file[1]).statement.variables
        elif language == "python" and ("import openturns" not in code or find_spec("openturns")):
            Path("example.py").write_text(code, encoding="utf-8")
            runpy.run_path("example.py")
        elif language in ("sh", "bash", "console"):
            for line in COMMAND.findall(code):
                verb, *words = shlex.split(line, comments=True)
                outcomes[verb] = outcome = run(verb, *words, *PATIENCE * (verb == "solve"))
                assert outcome.code == 0, f"{line}: {outcome.err}"
    return outcomes


def keys_and_values(output):
    return dict(re.findall(r"^(\w+)  +(\S.*)$", output, re.MULTILINE))


def assert_brackets(truth, *outputs):
    error = 1e-9 * abs(truth)  # of the references here. A cone program's bracket can be narrower.
    for table in map(keys_and_values, outputs):
        assert float(table["lower_bound"]) - error <= truth <= float(table["upper_bound"]) + error


def assert_proved_optimal(outcome):
    table = keys_and_values(outcome.out)
    assert table["status"] == "optimal"
    assert "(sampled)" not in outcome.out
    assert table.get("proved_lower_bound", table["lower_bound"]) == table["lower_bound"]


def least(cost, margins, start):
    """The local minimum of the cost where all margins are at least 0."""
    limit = {"type": "ineq", "fun": margins}
    found = optimize.minimize(cost, start, method="SLSQP", constraints=limit, tol=1e-11)
    assert np.min(margins(found.x)) > -1e-8
    return found.fun


def good_bottles(setting):
    content = stats.norm(setting, 0.006 * setting)
    return (
        integrate.fixed_quad(
            lambda capacity: content.cdf(capacity - 10) - content.cdf(500), 520, 530, n=30
        )[0]
        / 10
    )


def lightest_beam():
    def margin(sides):
        width, height = sides
        top, side = 600 / (width * height**2), 600 / (width**2 * height)
        sd = np.linalg.norm([2000, 100 * top, 100 * side])
        return (40000 - 1000 * top - 500 * side) / sd - stats.norm.ppf(0.999)

    return least(np.prod, margin, [2.5, 4])


def rod_fails():
    variance, scale = np.log1p(0.1**2), 6000 * np.sqrt(6) / np.pi
    strength = 300 * np.exp(np.sqrt(variance) * SCORES - variance / 2)
    area = np.pi * (20 + 0.2 * SCORES) ** 2 / 4
    load = stats.gumbel_r(50000 - np.euler_gamma * scale, scale)
    return WEIGHTS @ load.sf(np.outer(strength, area)) @ WEIGHTS


def cheapest_design():
    """Given a, each of the two limit states that bind is solved for b."""

    def margins(means):
        a, b = means[0] + 0.3 * SCORES, stats.norm(means[1], 0.3)
        # The second fails where 5b² + 2·half·b + rest < 0.
        half, rest = 3 * a - 8, 4 * (a - 5) ** 2 + (a - 12) ** 2 - 120
        root = np.sqrt(np.maximum(half**2 - 5 * rest, 0))
        failures = [b.cdf(20 / a**2), b.cdf((root - half) / 5) - b.cdf((-root - half) / 5)]
        return stats.norm.isf(np.array(failures) @ WEIGHTS) - 3

    return least(np.sum, margins, [3.5, 3.3])


def best_return():
    means = np.array([0.03, 0.07, 0.11])
    covariance = np.array([[0.0004, 0.0002, 0], [0.0002, 0.01, 0.006], [0, 0.006, 0.04]])

    def mix(risky):
        return np.append(1 - risky.sum(), risky)

    def margin(risky):
        x = mix(risky)
        return means @ x + 0.05 - stats.norm.ppf(0.95) * np.sqrt(x @ covariance @ x)

    return -least(lambda risky: -means @ mix(risky), margin, [0.3, 0.2])


def cheapest_heating():
    hours = np.arange(1, 5)
    response = np.tril(0.9 ** np.subtract.outer(hours, hours))
    reserve = stats.norm.ppf(0.95) * 0.2 * np.linalg.norm(response, axis=1)

    def margins(heat):
        return 19 * 0.9**hours + response @ (heat + 0.5) - reserve - 19

    return least(lambda heat: heat**2 @ [1, 1, 3, 3], margins, np.full(4, 2.0))


def cheapest_reserve():
    rows = list(csv.reader(Path("days.csv").read_text().splitlines()))[2:]
    needed = sorted(int(demand) - int(wind) for _, demand, wind in rows)[7]
    contracts = {units: max(needed - 15 * units, 0) for units in range(7)}
    return min(100 * units + 9 * size for units, size in contracts.items() if size <= 30)


GALLERY = {
    "Structural reliability": rod_fails,
    "Design under a cost": cheapest_design,
    "A portfolio": best_return,
    "Predictive control": cheapest_heating,
    "Recorded data": cheapest_reserve,
}


def test_the_readme(run):
    text = section("README.md", "An example")
    outcomes = run_examples(text, run)
    assert_proved_optimal(outcomes["solve"])
    assert_brackets(lightest_beam(), text, outcomes["solve"].out, outcomes["verify"].out)
    assert Path("beam/feasible.png").exists()


def test_the_tutorial(run):
    first, heading, rest = page("docs/tutorial.md").partition("## Put a cost on it")
    second, _, third = (heading + rest).partition("Now ask for too much")

    outcomes = run_examples(first, run)
    best = -optimize.minimize_scalar(lambda setting: -good_bottles(setting), bounds=(500, 515)).fun
    assert 0.95 < best < 0.97
    assert_proved_optimal(outcomes["solve"])
    assert_brackets(best, first, outcomes["solve"].out, outcomes["verify"].out)
    assert float(outcomes["evaluate"].table["P_bar"]) == pytest.approx(good_bottles(505), abs=1e-4)

    thrifty = run_examples(second, run)["solve"]
    lowest = optimize.brentq(lambda setting: good_bottles(setting) - 0.95, 500, 506.5)
    assert_proved_optimal(thrifty)
    assert_brackets(lowest, second, thrifty.out)

    assert keys_and_values(run_examples(third, run)["solve"].out)["status"] == "infeasible"


@pytest.mark.parametrize("heading", re.findall(r"^## (.*)$", page("docs/gallery.md"), re.MULTILINE))
def test_the_gallery(heading, run):
    text = section("docs/gallery.md", heading)
    outcome = run_examples(text, run)["solve"]
    assert_proved_optimal(outcome)
    assert_brackets(GALLERY[heading](), text, outcome.out)


def test_the_page_on_other_tools(run):
    run_examples(page("docs/other-tools.md"), run)
    assert Path("rod.yaml").read_text() in page("docs/gallery.md")

    dakota = dict(re.findall(r"(alphas|betas) = (\S+)", page("docs/other-tools.md")))
    load = stats.gumbel_r(float(dakota["betas"]), 1 / float(dakota["alphas"]))
    assert (load.mean(), load.std()) == pytest.approx((50000, 6000), rel=1e-5)


def test_the_commands_page_shows_every_command_and_option(run):
    outcomes = run_examples(page("docs/commands.md"), run)
    assert set(outcomes) == set(re.findall(r"^    (\w+)  ", run("--help").out, re.MULTILINE))
    for verb in outcomes:
        assert all(
            option in page("docs/commands.md")
            for option in re.findall(r"--[a-z-]+", run(verb, "--help").out)
        )


def test_the_problem_file_page(run):
    run_examples(page("docs/problem-file.md"), run)
    ring = stats.chi2.cdf(4, 2) - stats.chi2.cdf(1, 2) / 2
    assert chanceopt.evaluate("ring.yaml").P_bar == pytest.approx(ring, abs=1e-3)

    Path("portfolio.yaml").write_text(
        Path("portfolio.yaml").read_text().replace("- gain", "- gian")
    )
    assert run("solve", "portfolio.yaml").err in page("docs/problem-file.md")

    stated = [
        value for name, value in (vars(limits) | vars(documents)).items() if name.startswith("MAX_")
    ]
    assert all(f"| {value:,} |" in page("docs/problem-file.md") for value in stated)


def test_the_manual_names_every_key_status_method_and_argument():
    for verb, result in (("solve", chanceopt.Result), ("verify", chanceopt.Verification)):
        keys = [field.name for field in dataclasses.fields(result) if field.repr]
        assert [key for key in keys if f"`{key}`" not in section("docs/commands.md", verb)] == []
    for name in (*certify.SolveStatus, *certify.MethodName):
        assert f"| `{name}` |" in page("docs/certificates.md")
    for name in ("make_problem", "solve", "evaluate", "relax", "to_cvxpy"):
        listed = re.search(rf"^\| `{name}\((.*?)\)`", page("docs/commands.md"), re.MULTILINE)[1]
        arguments = set(inspect.signature(getattr(chanceopt, name)).parameters) - {"set"}
        assert set(re.findall(r"\w+", listed)) == arguments


def anchors(text):
    headings = re.findall(r"^#+ (.*)$", BLOCK.sub("", text), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for path, anchor in re.findall(
        r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", page(name))
    ):
        target = (ROOT / name).parent / path if path else ROOT / name
        assert target.exists(), path
        assert not anchor or anchor in anchors(target.read_text(encoding="utf-8")), anchor
