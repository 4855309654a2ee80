"""The examples in the manual run, and its tables agree with the code.

On each page, in order: a YAML block that starts with `# NAME.yaml` is saved under that name, each line of a shell block
that calls `chanceopt` is run, and so is each Python block.
"""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from scipy import integrate, optimize, stats

import chanceopt
from chanceopt import documents
from chanceopt.model import limits

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^(?:\$ )?(?:\.venv/bin/)?chanceopt (.*)$", re.MULTILINE)


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def run_examples(name, run):
    """The outcome of each command, by its verb."""
    shutil.copytree(ROOT / "config", "config")
    outcomes = {}
    for language, code in BLOCK.findall(page(name)):
        if language == "yaml" and (file := re.match(r"# (\w+\.yaml)\n", code)):
            Path(file[1]).write_text(code, encoding="utf-8")
            assert chanceopt.load(file[1]).statement.variables
        elif language == "python":
            Path("example.py").write_text(code, encoding="utf-8")
            runpy.run_path("example.py")
        elif language in ("sh", "bash", "console"):
            for line in COMMAND.findall(code):
                words = shlex.split(line, comments=True)
                outcomes[words[0]] = outcome = run(*words)
                assert outcome.code == 0, f"{line}: {outcome.err}"
    return outcomes


def good_bottles(setting):
    content = stats.norm(setting, 0.006 * setting)
    return integrate.fixed_quad(lambda capacity: content.cdf(capacity - 10) - content.cdf(500), 520, 530, n=30)[0] / 10


def test_the_tutorial(run):
    outcomes = run_examples("docs/tutorial.md", run)
    best = -optimize.minimize_scalar(lambda setting: -good_bottles(setting), bounds=(500, 515)).fun
    printed = dict(re.findall(r"^(\w+) +(\S+)$", page("docs/tutorial.md"), re.MULTILINE))
    for table in (outcomes["solve"].table, printed):
        assert 0.95 < float(table["lower_bound"]) <= best <= float(table["upper_bound"]) < 0.97
    assert float(outcomes["evaluate"].table["P_bar"]) == pytest.approx(good_bottles(505), abs=1e-4)
    assert outcomes["verify"].table["valid"] == "true"


def test_the_commands_page_shows_every_command_and_option(run):
    outcomes = run_examples("docs/commands.md", run)
    assert set(outcomes) == set(re.findall(r"^    (\w+)  ", run("--help").out, re.MULTILINE))
    for verb in outcomes:
        assert all(option in page("docs/commands.md") for option in re.findall(r"--[a-z-]+", run(verb, "--help").out))


def test_the_problem_file_page(run):
    run_examples("docs/problem-file.md", run)
    ring = stats.chi2.cdf(4, 2) - stats.chi2.cdf(1, 2) / 2
    assert chanceopt.evaluate("ring.yaml").P_bar == pytest.approx(ring, abs=1e-3)

    Path("portfolio.yaml").write_text(Path("portfolio.yaml").read_text().replace("- gain", "- gian"))
    assert run("solve", "portfolio.yaml").err in page("docs/problem-file.md")

    stated = [value for name, value in (vars(limits) | vars(documents)).items() if name.startswith("MAX_")]
    assert all(f"| {value:,} |" in page("docs/problem-file.md") for value in stated)


def test_the_readme(run):
    assert "solve" in run_examples("README.md", run)
