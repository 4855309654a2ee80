"""The wheel, installed outside the checkout. It borrows the dependencies of the environment that runs the tests."""

import json
import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from workflows import lend_kernels

ROOT = Path(__file__).parents[2]
PROBLEM = (
    "decision:\n  x: [0, 4]\nrandom:\n  q: triangular(1, 2, 3)\nevent: x - 0.5 <= q <= x + 0.5\n"
)


def output(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    process = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=300
    )
    assert process.returncode == 0, process.stdout + process.stderr
    return process.stdout


@pytest.fixture
def installed(tmp_path):
    """The new environment's folder of programs."""
    output(
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        tmp_path,
        ROOT,
        cwd=tmp_path,
    )
    venv.create(tmp_path / "env", symlinks=True)
    python = tmp_path / "env/bin/python"
    install = ("install", "--no-index", "--no-deps", "--no-compile", *tmp_path.glob("*.whl"))
    output(sys.executable, "-m", "pip", "--python", python, *install, cwd=tmp_path)
    # A folder named in a .pth file comes last, and its own .pth files, the editable install's among them, are not read.
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return python.parent


def test_the_wheel_solves_and_writes_a_workflow(installed, tmp_path):
    python, chanceopt, flow = installed / "python", installed / "chanceopt", tmp_path / "my flow"
    package = Path(
        output(python, "-c", "import chanceopt; print(chanceopt.__file__)", cwd=tmp_path).strip()
    ).parent
    assert package.is_relative_to(tmp_path)
    assert (package / "py.typed").is_file()
    lend_kernels(package)

    output(chanceopt, "init", flow, cwd=tmp_path)
    for name in ("Snakefile", "config/config.yaml", "config/profiles/slurm"):
        assert (flow / name).exists()
    (flow / "mine.yaml").write_text(PROBLEM)
    answer = json.loads(
        output(
            chanceopt, "solve", "mine.yaml", "--gap", "0.02", "--threads", "1", "--json", cwd=flow
        )
    )
    assert answer["lower_bound"] <= 0.75 <= answer["upper_bound"] <= 0.78

    config = flow / "config/config.yaml"
    config.write_text(
        config.read_text().replace("\nproblems:\n", "\nproblems:\n  mine: {file: mine.yaml}\n")
    )
    snakemake = (python, "-m", "snakemake", "--cores", "1", "--scheduler", "greedy")
    planned = output(*snakemake, "--dry-run", cwd=flow)
    assert "results/tables/mine.csv" in planned
    assert str(package / "template/config/printed.csv") in planned
    output(*snakemake, "results/problems/mine.json", cwd=flow)
    assert "Triangular" in (flow / "results/problems/mine.json").read_text()
