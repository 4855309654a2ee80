"""The recipes for an SDP solver and a basis in docs/architecture.md, in a copy of the library."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

SOLVER = '''
"""The interior-point method, cut short after some iterations."""
from dataclasses import replace

from chanceopt.sdp.ipm import solve_ipm
from chanceopt.sdp.solver import POSITIVE, Solver


def run(sdp, settings):
    return solve_ipm(sdp, replace(settings, max_iterations=settings.options.get("steps", 50)))


SOLVER = Solver(run, options={"steps": POSITIVE})
'''

BASIS = '''
"""Hermite's polynomials. They are not largest at 1: the second one is t² - 1."""
import numpy as np

from chanceopt.algebra.family import Family


def family(orthonormal):
    k = np.arange(float(orthonormal.degree))
    return Family(above=np.ones_like(k), level=np.zeros_like(k), below=k)
'''

USER = """
import contextlib, io, json, sys
from chanceopt.cli import main
from chanceopt.experiments.benchmark.config import OURS
from chanceopt.experiments.config import Config

def printed(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main(command.split())
    return text.getvalue()

seen = {"help": printed("relax --help"), "ours": OURS}
entry = {"file": "simple2.yaml", "solver": "Brief", "basis": "Hermite"}
entry = Config.model_validate({"problems": {"mine": entry}}).problems["mine"]
seen |= {"config": entry.solver + entry.basis, "numpy": "numpy" in sys.modules}

import chanceopt
from chanceopt import relaxation, sdp

seen["command"] = json.loads(
    printed("relax simple2.yaml --order 2 --solver brief --basis hermite --json")
)
problem = chanceopt.load("simple2.yaml")
program = relaxation.build_relaxation(problem, 2, "hermite").sdp
seen["magnitudes"] = program.magnitudes[-5:].tolist()
seen["nonzeros"] = [
    sdp.Size.of(program).nonzeros, relaxation.relaxation_size(problem, 2, "hermite").nonzeros
]
seen["steps"] = sdp.solve(program, "brief", sdp.Settings(options={"steps": 3})).iterations
seen["value"] = chanceopt.relax(problem, 2, basis="hermite", solver="brief").value
print(json.dumps(seen))
"""


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extended")
    library = shutil.copytree(ROOT / "pipeline" / "chanceopt", folder / "chanceopt")
    shutil.copy(ROOT / "config" / "problems" / "simple2.yaml", folder)

    (library / "sdp" / "brief.py").write_text(SOLVER, encoding="utf-8")
    (library / "algebra" / "bases" / "hermite.py").write_text(BASIS, encoding="utf-8")
    catalogue = library / "catalogue.py"
    text = catalogue.read_text(encoding="utf-8")
    text = text.replace("SOLVERS = {", 'SOLVERS = {"brief": SolverEntry("brief", is_ours=True),')
    text = text.replace("    MONOMIAL =", '    HERMITE = "hermite"\n    MONOMIAL =')
    catalogue.write_text(text, encoding="utf-8")

    environment = os.environ | {"PYTHONPATH": str(folder)}
    command = [sys.executable, "-c", USER]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_help_and_the_config_know_both_without_numpy(seen):
    assert "brief" in seen["help"] and "hermite" in seen["help"]
    assert seen["config"] == ["brief", "hermite"]
    assert "brief" in seen["ours"]
    assert not seen["numpy"]


def test_the_new_solver_runs_and_takes_its_option(seen):
    assert (seen["command"]["solver"], seen["command"]["status"]) == ("brief", "optimal")
    assert seen["steps"] == 3


def test_the_new_basis_gives_the_same_relaxation(seen):
    assert seen["command"]["basis"] == "hermite"
    assert [seen["value"], seen["command"]["upper_bound"]] == pytest.approx([0.60784] * 2, abs=1e-4)


def test_the_size_and_the_moments_of_the_new_basis_are_bounded(seen):
    built, counted = seen["nonzeros"]
    assert built <= counted
    largest_values = [1, 1, 1, 2, 3]  # of 1, t, t² - 1, t³ - 3t and t⁴ - 6t² + 3 on [-1, 1]
    assert all(a >= b for a, b in zip(seen["magnitudes"], largest_values, strict=True))
