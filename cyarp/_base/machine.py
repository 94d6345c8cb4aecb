"""How much of the machine this process may use, as schedulers and containers limit it."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import permutations
from pathlib import Path
from types import ModuleType
from typing import Any

import scipy

BLAS = scipy.show_config(mode="dicts")["Build Dependencies"]["blas"]  # that SciPy was built with
ROOT = Path("/")
CPU_VARIABLES = ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK", "PYTHON_CPU_COUNT")


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's control groups, of either version, and of all above them.

    A container may see its own group at the top, under none of the names that it is told. And a
    mount may list its controllers in another order.
    """
    with suppress(OSError, ValueError):
        for line in (ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group, orders = Path(name.lstrip("/")), permutations(controllers.split(",")[:4])
                for mount in {*map(",".join, orders), controllers and controller}:
                    yield from (ROOT / "sys/fs/cgroup" / mount / x for x in (group, *group.parents))


def _numbers(controller: str, *names: str) -> Iterator[list[int]]:
    """What these files hold, in each group that has them and sets a limit."""
    for folder in _cgroups(controller):
        with suppress(OSError, ValueError):  # no limit is "max", or -1
            numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
            if min(numbers) > 0:
                yield numbers


@cache
def _cpu_quotas() -> list[int]:
    shares = [
        *_numbers("cpu", "cpu.max"),
        *_numbers("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    return [math.ceil(quota / period) for quota, period in shares]


@cache
def _blas_libraries(threadpoolctl: ModuleType) -> Any:
    """Finding them takes a millisecond, and SciPy's was loaded with cyarp."""
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def _system_limits() -> Iterator[tuple[int, str]]:
    if hasattr(os, "sched_getaffinity"):
        yield len(os.sched_getaffinity(0)), "the CPUs that the process may run on"
    else:
        yield os.cpu_count() or 1, "the CPUs of the machine"
    settings = {name: os.environ.get(name, "") for name in CPU_VARIABLES}
    for name, setting in (settings | {"-X cpu_count": sys._xoptions.get("cpu_count")}).items():
        count = str(setting).split(",")[0].strip()
        if count.isdecimal() and int(count) > 0:
            yield int(count), name
    yield from ((count, "the control group's CPU quota") for count in _cpu_quotas())


# BLAS takes one of these when it starts. That is no limit of its own, and they may be raised later.
_FIRST_COUNTS = {count for count, _ in _system_limits()}


def _blas_limits() -> Iterator[tuple[int, str]]:
    with suppress(KeyError, AttributeError):  # not imported, or older than version 3
        for blas in _blas_libraries(sys.modules["threadpoolctl"]).info():
            serial = blas.get("threading_layer") in ("disabled", "sequential")
            if blas["num_threads"] not in {None, *_FIRST_COUNTS} and not serial:
                yield blas["num_threads"], "the threads of BLAS, as threadpoolctl sees them"


def cpu_limit() -> tuple[int, str]:
    """The most threads that should run at once, and what decided that."""
    return min([*_system_limits(), *_blas_limits()], key=lambda limit: limit[0])


def memory_limit() -> float:
    """In bytes."""
    limits = [
        count
        for name in ("memory.max", "memory.limit_in_bytes")
        for count, *_ in _numbers("memory", name)
    ]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its length, and then ullTotalPhys
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        limits.append(status[1])
    else:
        import resource

        limits += [resource.getrlimit(x)[0] for x in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min((limit for limit in limits if limit > 0), default=math.inf)
