"""The memory budget, on mock trees of control groups and a mock of Windows."""

import ctypes
import os
import struct
import sys
from types import SimpleNamespace

import pytest

from fastcross import limits

GIB = 2**30
NO_LIMIT = 2**63 - 4096  # as version 1 writes it
V2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "33 32 0:30 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n"
    "36 32 0:33 {top} /sys/fs/cgroup/memory rw master:9 - cgroup cgroup rw,memory\n"
    "42 32 0:39 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n"
)

# /proc/self/cgroup, /proc/self/mountinfo, the files under /sys/fs/cgroup, and the least limit.
TREES = {
    "a Slurm job, version 2": (
        "0::/slurm/job_7/step_0/task_0\n",
        V2,
        {
            "slurm/memory.max": 64 * GIB,
            "slurm/job_7/memory.max": 2 * GIB,
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/step_0/task_0/memory.max": 3 * GIB,
            "slurm/job_8/memory.max": GIB,
        },
        2 * GIB,
    ),
    "a Slurm job, version 1": (
        "5:cpu:/other\n4:memory:/slurm/job_7/step_0\n0::/\n",
        V1.format(top="/"),
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            "memory/slurm/job_7/memory.limit_in_bytes": 2 * GIB,
            "memory/slurm/job_7/step_0/memory.limit_in_bytes": NO_LIMIT,
            "memory/other/memory.limit_in_bytes": GIB,
        },
        2 * GIB,
    ),
    "a container with its own namespace": ("0::/\n", V2, {"memory.max": GIB}, GIB),
    "a group in a container that sees the host's names": (
        "4:memory:/docker/abc/inner\n",
        V1.format(top="/docker/abc"),
        {"memory/memory.limit_in_bytes": 2 * GIB, "memory/inner/memory.limit_in_bytes": GIB},
        GIB,
    ),
    "a throttled service": (
        "0::/a:b.service\n",
        V2,
        {"a:b.service/memory.max": "max", "a:b.service/memory.high": GIB},
        GIB,
    ),
    "joint controllers at an unusual place": (
        "2:cpu,memory:/job\n",
        "36 32 0:33 / /sys/fs/cgroup/all\\040in\\040one rw - cgroup none rw,cpu,memory\n",
        {"all in one/job/memory.limit_in_bytes": GIB},
        GIB,
    ),
    "no /proc": (None, None, {"memory.max": GIB}, GIB),
    "no limit": ("0::/user\n", V2, {"user/memory.max": "max", "memory.max": ""}, None),
}


@pytest.mark.parametrize("name", TREES)
def test_the_tightest_control_group_above_the_process_binds(name, tmp_path):
    membership, mounts, files, least = TREES[name]
    tree = {"proc/self/cgroup": membership, "proc/self/mountinfo": mounts}
    for path, text in (tree | {f"sys/fs/cgroup/{path}": files[path] for path in files}).items():
        if text is not None:
            (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / path).write_text(f"{text}\n")
    assert min(limits._cgroup_limits(tmp_path), default=None) == least


@pytest.mark.skipif(os.name != "posix", reason="needs sysconf")
def test_the_budget_is_half_of_the_least_ceiling_unless_it_is_set(monkeypatch):
    monkeypatch.delenv("FASTCROSS_MEMORY_GB", raising=False)
    monkeypatch.setattr(limits, "_cgroup_limits", lambda root: [NO_LIMIT])
    assert (
        0 < limits.memory_budget() <= os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2
    )
    monkeypatch.setattr(limits, "_cgroup_limits", lambda root: [NO_LIMIT, GIB // 4])
    assert limits.memory_budget() == GIB / 8
    monkeypatch.setenv("FASTCROSS_MEMORY_GB", "3")
    assert limits.memory_budget() == 3 * GIB


@pytest.mark.parametrize(("committable", "budget"), [(80 * GIB, 32 * GIB), (2 * GIB, GIB)])
def test_windows_is_asked_for_its_memory(monkeypatch, committable, budget):
    def report(pointer):
        assert ctypes.string_at(pointer, 4) == struct.pack("I", 64)
        sizes = (64 * GIB, 5 * GIB, committable, GIB, 2**47, 2**46, 0)
        ctypes.memmove(pointer, struct.pack("II7Q", 64, 90, *sizes), 64)
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=report))
    with monkeypatch.context() as patch:
        patch.delenv("FASTCROSS_MEMORY_GB", raising=False)
        patch.setattr(ctypes, "windll", windll, raising=False)
        patch.setattr(sys, "platform", "win32")
        found = limits.memory_budget()
    assert found == budget
