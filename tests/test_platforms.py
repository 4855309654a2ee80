"""What is said, or still works, where the system lacks something."""

import subprocess
import sys

from workflows import HILL, ROOT

# Takes from Python what it lacks on Windows, once the packages that know the platform have it.
AS_ON_WINDOWS = """
import os, signal, subprocess, sys
import psutil, scipy.stats

sys.modules.update(fcntl=None, resource=None, pwd=None, termios=None)
del os.fork, os.wait4, os.killpg, os.pread, os.sched_getaffinity, psutil.Process.rlimit
del signal.SIGHUP, signal.SIGALRM, signal.pthread_sigmask

from chanceopt.cli import main
from chanceopt.experiments.planning import Plan

for command in ("solve hill.yaml --gap 0.1 --out out", "verify out", "init study"):
    assert main(command.split()) == 0
assert main("relax hill.yaml --order 1 --solver alcc-fast".split()) == 0
Plan.of(None)
"""


def test_without_posix_the_commands_work_and_the_workflow_says_what_it_needs(tmp_path):
    (tmp_path / "hill.yaml").write_text(HILL, encoding="utf-8")
    command = [sys.executable, "-c", AS_ON_WINDOWS]
    process = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert "the workflow needs Linux or macOS" in process.stderr.splitlines()[-1]
    assert process.returncode == 1


def test_without_slurm_the_cluster_tests_name_the_packages(tmp_path):
    command = ["/bin/bash", ROOT / "tests/cluster/slurm.sh", "--check"]
    nothing = {"PATH": str(tmp_path), "SBIN": str(tmp_path)}
    process = subprocess.run(command, env=nothing, capture_output=True, text=True, check=False)
    assert process.returncode == 1
    assert "apt-get install --no-install-recommends slurmctld slurmd slurm-client" in process.stderr
