"""What is said of an inaccurate answer is true of a program whose optimum is known."""

import json

import numpy as np
import pytest

from chanceopt.cli import main
from chanceopt.sdp import Iterate, Stop
from chanceopt.sdp.sdpa import write_sdpa
from chanceopt.sdp.solution import verdict
from chanceopt.sdp.solver import Run
from known_programs import planted, program

# Minimise y subject to y ≥ 1 and y ≥ 0. Duals are feasible if they add up to 1.
LEAST = program([1], inequalities=[[1, -1], [1, 0]])
# Minimise y subject to y/10⁹ ≥ 10⁻⁹, where y = 0 is feasible to the tolerance.
FAINT = program([1], inequalities=[[1e-9, -1e-9], [1, 0]])


@pytest.mark.parametrize(
    ("sdp", "point", "duals", "words"),
    [
        (LEAST, 2, [0.5, 0.5], "1.5 apart. Both sides are feasible"),
        (LEAST, 2, [2, 0], "may be better than both"),
        (LEAST, 0.5, [0.5, 0.5], "may be worse than both"),
        (LEAST, 0.5, [0.5, 0], "may be far from both"),
        (FAINT, 0, [1e9, 0], "wrong order"),
    ],
)
def test_words(sdp, point, duals, words):
    iterate = Iterate(np.array([point], float), (), np.array(duals, float), np.zeros(0))
    assert words in verdict(sdp, Run(iterate, Stop.STALLED, 1), 1e-6).remark


def test_the_command_shows_both_objectives(tmp_path, capsys):
    sdp, optimum = planted(0, equalities=0)
    write_sdpa(sdp, tmp_path / "p.dat-s")
    main(["sdp", str(tmp_path / "p.dat-s"), "--tolerance", "1e-30", "--json"])
    answer = json.loads(capsys.readouterr().out)
    assert answer["status"] == "inaccurate"
    assert [answer["objective"], answer["dual_objective"]] == pytest.approx([optimum] * 2)
    assert "apart" in answer["message"]
