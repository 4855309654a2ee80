"""`describe`, and `--set` on the commands that read a problem."""

import json
from pathlib import Path

import pytest

import chanceopt

TEXT = "define:\n  mu: 5\n  cut: 0\nrandom:\n  q: lognormal(mu, 0.5)\n  u: uniform(0, 1)\nevent: u >= cut\n"


@pytest.fixture(autouse=True)
def problem_file(run):
    Path("p.yaml").write_text(TEXT)


def test_describe_shows_the_mean_that_a_law_really_has(run):
    assert "lognormal(mu=5, sigma=0.5)  168.174" in run("describe", "p.yaml").out
    described = json.loads(run("describe", "p.yaml", "--set", "mu=-1/8,cut=1", "--json").out)
    assert described["random"][0]["mean"] == pytest.approx(1)
    assert described["methods"] == list(chanceopt.describe("p.yaml", set={"cut": 1}).methods)


def test_set_changes_the_answer(run):
    answer = json.loads(run("evaluate", "p.yaml", "--set", "cut=0.75", "--json").out)
    assert answer["P_bar"] == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize(
    "command", ["solve", "evaluate", "describe", "relax --order 1", "export --order 1 --out f"]
)
def test_every_command_refuses_an_unknown_constant(run, command):
    outcome = run(*command.split(), "p.yaml", "--set", "cutt=1")
    assert outcome.code == 2
    assert "--set cutt: 'cutt' is not a constant under define. Did you mean 'cut'?" in outcome.err
