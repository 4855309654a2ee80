"""Stored problems come back exactly, and damaged ones are refused."""

import json
from pathlib import Path

import pytest

from chanceopt.errors import InputError
from chanceopt.model import fingerprint, load, make_problem, problem_from_json, problem_to_json
from chanceopt.model.released import released_fingerprint

RELEASED = Path(__file__).parent / "released"
DIGESTS = json.loads(
    (RELEASED / "fingerprints.json").read_text()
)  # from the first release's certificates


def everything(last_row=3):
    return make_problem(
        decision={"x": (0, "inf"), "n": "integer(0, 3)"},
        random={"a": "truncated(gumbel(0, 1), low=-1)", "b": "gamma(2, 1)", "k": "poisson(2)"},
        correlation={"between": ["a", "b"], "spearman": 0.5},
        scenarios={"w": [1, 2.5, last_row]},
        subject_to=["x >= sqrt(2)", "x == n"],
        maximize="x^1.5",
        chance={"event": {"not": "if(k == 1, a, max(b, w)) < x*n"}, "reliability_index": 2},
        title="All",
    )


def test_a_problem_comes_back_with_its_data():
    problem = everything()
    stored = problem_from_json(problem_to_json(problem))
    assert (stored.statement, stored.title) == (problem.statement, "All")
    assert fingerprint(stored) == fingerprint(problem) != fingerprint(everything(3.0001))


@pytest.mark.parametrize("name", DIGESTS)
def test_the_first_releases_problems_keep_their_digests(name):
    written, stored = (
        load(RELEASED / f"{name}.yaml"),
        problem_from_json((RELEASED / f"{name}.json").read_text()),
    )
    assert written == stored
    assert released_fingerprint(written) == released_fingerprint(stored) == DIGESTS[name]


def first(data, op):
    return next(node for node in data["nodes"] if node[0] == op)


def drawn_row(data):
    return first(data, "column")[1][0]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: first(data, "decision").__setitem__(2, 2),
        lambda data: first(data, "source").__setitem__(2, -1),
        lambda data: first(data, "sum")[2].pop(),
        lambda data: first(data, "sum")[1].__setitem__(0, -1),
        lambda data: first(data, "column")[2].pop(),
        lambda data: first(data, "column").__setitem__(1, [0]),
        lambda data: first(data, "max")[1].append(drawn_row(data)),
        lambda data: first(data, "if")[1].reverse(),
        lambda data: first(data, "power")[1].append(0),
        lambda data: first(data, "quantile")[2]["parameters"].update(low="40"),
        lambda data: data["sources"][0].update(shape="Gamma", parameters={"shape": "1/1000"}),
        lambda data: data["sources"][0].update(
            shape="Atomic", parameters={"values": "1", "atoms": "1"}
        ),
        lambda data: data["sources"][3].update(denominator="2"),
        lambda data: data["sources"][3].update(weights=["-1", "2", "2"]),
        lambda data: data["decisions"][1].__setitem__(2, "5/2"),
        lambda data: data["decisions"][0].__setitem__(1, "inf"),
        lambda data: data.update(objective=data["variables"][0][1]),
        lambda data: data.update(event=data["inequalities"][0]),
        lambda data: data.update(inequalities=data["equalities"]),
        lambda data: data.update(maximize="false"),
        lambda data: data["chance"][0].__setitem__(2, data["objective"]),
    ],
)
def test_damage_is_refused(damage):
    data = json.loads(problem_to_json(everything()))
    damage(data)
    with pytest.raises(InputError, match="is damaged"):
        problem_from_json(json.dumps(data))
