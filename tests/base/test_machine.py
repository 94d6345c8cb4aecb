"""The limits that schedulers and containers set, on a made-up file system."""

import os

import pytest

import cyarp
from cyarp._base import machine
from helpers import python, succeeded


@pytest.fixture
def system(tmp_path, monkeypatch):
    """A machine of 64 CPUs, with these lines in /proc/self/cgroup and files in /sys/fs/cgroup."""
    monkeypatch.setattr(machine, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setitem(machine.sys.modules, "threadpoolctl", None)
    for name in machine.CPU_VARIABLES:
        monkeypatch.delenv(name, raising=False)

    def make(groups, files):
        files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        for name, text in (files | {"proc/self/cgroup": groups}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    machine._cpu_quotas.cache_clear()
    yield make
    machine._cpu_quotas.cache_clear()


@pytest.mark.parametrize("name", machine.CPU_VARIABLES)
def test_the_default_follows_the_environment(system, monkeypatch, name):
    for value, expected in [("2", 2), ("1,4", 1), ("99", 64), ("", 64), ("0", 64), ("default", 64)]:
        monkeypatch.setenv(name, value)
        assert cyarp.get_num_threads() == expected
        assert (machine.cpu_limit()[1] == name) == (expected < 64)


def test_the_option_of_the_interpreter(system, monkeypatch):
    for value, expected in [("3", 3), ("default", 64), (True, 64)]:
        monkeypatch.setitem(machine.sys._xoptions, "cpu_count", value)
        assert cyarp.get_num_threads() == expected


def version_1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "5000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/job/step", {"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, 4),
        ("3:cpu,cpuacct:/job\n0::/", version_1("cpu,cpuacct/job", "200000"), 2),
        ("3:cpu,cpuacct:/docker/hidden", version_1("cpu,cpuacct", "600000"), 6),
        ("3:cpuacct,cpu:/job", version_1("cpu,cpuacct/job", "200000"), 2),
        ("3:cpuacct,cpu:/job", version_1("cpu/job", "300000"), 3),
        ("3:cpu:/", version_1("cpu", "-1"), 64),
        ("3:cpuset:/", version_1("cpuset", "100000"), 64),
        ("nonsense", {}, 64),
    ],
)
def test_a_cpu_quota(system, groups, files, expected):
    system(groups, files)
    assert cyarp.get_num_threads() == expected


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/job/step", {"job/memory.max": "4096", "job/step/memory.max": "max"}),
        ("4:memory:/slurm/job\n0::/", {"memory/slurm/job/memory.limit_in_bytes": "4096"}),
    ],
)
def test_a_memory_limit(system, groups, files):
    assert machine.memory_limit() > 4096
    system(groups, files)
    assert machine.memory_limit() == 4096


def test_a_limit_of_threadpoolctl_holds_while_it_lasts():
    pytest.importorskip("threadpoolctl")
    script = """if True:
        import os, cyarp, threadpoolctl
        from cyarp._base import machine
        os.sched_getaffinity = lambda _: range(8)
        machine.CPU_VARIABLES, machine._cpu_quotas, machine._FIRST_COUNTS = (), list, ()
        with threadpoolctl.threadpool_limits(2):
            with threadpoolctl.threadpool_limits(1):
                print(cyarp.get_num_threads())
            print(cyarp.get_num_threads())
    """
    assert succeeded(python("-c", script)).split() == ["1", "2"]


def test_omp_num_threads_can_be_raised_after_blas_has_read_it():
    pytest.importorskip("threadpoolctl")
    script = """if True:
        import os
        os.environ["OMP_NUM_THREADS"] = "1"
        import cyarp, threadpoolctl
        from cyarp._base import machine
        os.sched_getaffinity, machine._cpu_quotas = lambda _: range(8), list
        os.environ["OMP_NUM_THREADS"] = "2"
        print(cyarp.get_num_threads())
    """
    assert succeeded(python("-c", script)) == "2\n"
