"""What this process may use of the machine, under the limits of a container, systemd or Slurm."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

MEMORY_VARIABLE = "CHANCEOPT_MEMORY_BYTES"  # how a supervisor tells its child what it may take

_PROC = Path("/proc/self")
_SLURM_MB = 2**20
_UNLIMITED = 2**62  # version 1 states no limit as a number near 2^63

# The files of a control group that hold a limit on memory and its use: two in version 2, and one
# in version 1. Above memory.high a process is not killed, but slowed until it is useless.
_MEMORY_FILES = (
    ("memory.max", "memory.current"),
    ("memory.high", "memory.current"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes"),
)


def usable_cores() -> int:
    """The least of the cores that this process may run on, its CPU quota and Slurm's grant."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    granted = _setting("SLURM_CPUS_PER_TASK") or _setting("SLURM_CPUS_ON_NODE")
    quotas = [_cpu_quota(group) for group in _control_groups("cpu")]
    return min(filter(None, (visible or 1, granted, *quotas)))


def usable_threads() -> int:
    """The usable cores, or fewer where OMP_NUM_THREADS says so, as Snakemake does."""
    cores = usable_cores()
    return min(cores, _setting("OMP_NUM_THREADS") or cores)


def usable_memory() -> int:
    """Bytes that this process can still take: what is free, within every limit that it is under."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available]
    for group in _control_groups("memory"):
        room += _memory_left(group)
    room += [grant - used.rss for grant in (_slurm_memory(), _setting(MEMORY_VARIABLE)) if grant]
    if hasattr(process, "rlimit"):
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            room.append(address_space - used.vms)
    return max(0, min(room))


def _setting(name: str) -> int:
    """A whole number from the environment, or 0 if there is none."""
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def _slurm_memory() -> int:
    """A Slurm without control groups states its limit only in the environment."""
    by_cpu = _setting("SLURM_MEM_PER_CPU") * _setting("SLURM_CPUS_ON_NODE")
    return (_setting("SLURM_MEM_PER_NODE") or by_cpu) * _SLURM_MB


@cache
def _control_groups(controller: str) -> list[Path]:
    """The folders of this process's control group and of all above it, each of which limits it."""
    memberships = re.findall(r"^\d+:([^:\n]*):(.*)$", _text(_PROC / "cgroup"), re.MULTILINE)
    own = {name: Path(group) for names, group in memberships for name in names.split(",")}
    mount = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    folders: list[Path] = []
    for top, folder, kind, options in re.findall(mount, _text(_PROC / "mountinfo"), re.MULTILINE):
        if kind == "cgroup" and controller not in options.split(","):
            continue
        if (group := own.get(controller if kind == "cgroup" else "")) is None:
            continue
        # A container mounts its own group as the top, whatever the host calls it.
        top, folder = _unescaped(top), _unescaped(folder)
        within = group.relative_to(top) if group.is_relative_to(top) else Path()
        folders += [folder / each for each in (within, *within.parents)]
    return folders


def _cpu_quota(group: Path) -> int | None:
    """The group's quota in cores, rounded down: a thread that waits for it holds up the others."""
    version_1 = [_text(group / "cpu.cfs_quota_us"), _text(group / "cpu.cfs_period_us")]
    quota, period = _text(group / "cpu.max").split() or version_1
    return max(1, int(quota) // int(period)) if quota.isdecimal() and period.isdecimal() else None


def _memory_left(group: Path) -> Iterator[int]:
    """Other processes of the group count. Cached files do not, since the system gives them up."""
    for limit_file, usage_file in _MEMORY_FILES:
        if (limit := _text(group / limit_file)).isdecimal() and int(limit) < _UNLIMITED:
            counts = dict(re.findall(r"(\w+) (\d+)", _text(group / "memory.stat")))
            kinds = ("active_file", "inactive_file")
            cached = sum(int(counts.get(f"total_{kind}", counts.get(kind, 0))) for kind in kinds)
            yield int(limit) - max(0, int(_text(group / usage_file) or 0) - cached)


def _unescaped(name: str) -> Path:
    """The table of mounts writes spaces and backslashes in octal."""
    return Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], base=8)), name))


def _text(path: Path) -> str:
    with suppress(OSError):
        return os.fsdecode(path.read_bytes()).strip()
    return ""
