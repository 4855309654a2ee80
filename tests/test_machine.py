"""The limits are read from made-up copies of the files in which Linux states them."""

import os
from types import SimpleNamespace

import psutil
import pytest

from chanceopt import machine

GB = 10**9
VERSION_2 = "30 23 0:26 {top} {root}/all rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
VERSION_1 = (
    "33 32 0:30 {top} {root}/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"
    "36 32 0:33 {top} {root}/memory rw - cgroup cgroup rw,memory\n"
)


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Lay out a machine of 16 cores with 64 GB free, on which this process holds 1 GB."""
    for name in [*os.environ]:
        if name.startswith(("SLURM_", "OMP_", "CHANCEOPT_")):
            monkeypatch.delenv(name)
    process = SimpleNamespace(memory_info=lambda: SimpleNamespace(rss=GB))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=64 * GB))
    monkeypatch.setattr(psutil, "Process", lambda: process)
    root = tmp_path / "sys fs"
    monkeypatch.setattr(machine, "_PROC", root)

    def lay_out(mounts, groups, files, top="/"):
        mounts = mounts.format(root=str(root).replace(" ", r"\040"), top=top)
        for name, text in {"mountinfo": mounts, "cgroup": groups, **files}.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(f"{text}\n")

    machine._control_groups.cache_clear()
    yield lay_out
    machine._control_groups.cache_clear()


def limits():
    return machine.usable_cores(), machine.usable_memory()


def test_a_system_without_control_groups(system):
    assert limits() == (16, 64 * GB)


def test_a_limit_above_the_own_group_holds_and_cached_files_are_free(system):
    files = {
        "all/job/step/memory.max": "max",
        "all/job/step/cpu.max": "max 100000",
        "all/job/memory.max": 8 * GB,
        "all/job/memory.current": 7 * GB,
        "all/job/memory.stat": f"anon {2 * GB}\nactive_file {GB}\ninactive_file {4 * GB}",
        "all/job/cpu.max": "250000 100000",
        "all/other/memory.max": GB,
    }
    system(VERSION_2, "0::/job/step", files)
    assert limits() == (2, 6 * GB)
    system(VERSION_2, "0::/job/step", {"all/job/step/memory.high": 3 * GB})
    assert limits() == (2, 3 * GB)


def test_version_1_has_a_group_for_each_controller(system):
    files = {
        "cpu/cpu.cfs_quota_us": -1,
        "cpu/cpu.cfs_period_us": 100000,
        "cpu/a/cpu.cfs_quota_us": 50000,
        "cpu/a/cpu.cfs_period_us": 100000,
        "memory/memory.limit_in_bytes": 2**63 - 4096,
        "memory/b/memory.limit_in_bytes": 4 * GB,
        "memory/b/memory.usage_in_bytes": 3 * GB,
        "memory/b/memory.stat": f"inactive_file 0\ntotal_inactive_file {2 * GB}",
    }
    system(VERSION_1 + VERSION_2, "4:memory:/b/c\n2:cpu,cpuacct:/a\n0::/", files)
    assert limits() == (1, 3 * GB)


@pytest.mark.parametrize(("top", "own"), [("/", "/"), ("/pod/a", "/pod/a"), ("/pod/a", "/")])
def test_a_container_sees_its_group_at_the_top(system, top, own):
    system(VERSION_2, f"0::{own}", {"all/memory.max": GB, "all/cpu.max": "100000 100000"}, top)
    assert limits() == (1, GB)


def test_slurm_without_control_groups(system, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "1024")
    assert limits() == (4, 4 * 2**30 - GB)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2048")
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert (*limits(), machine.usable_threads()) == (3, 2 * 2**30 - GB, 2)
