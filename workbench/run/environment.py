"""The software and hardware that a run used."""

import os
import platform
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from orbitbench import __version__
from orbitbench.solvers.backend import Backend


def environment(backends: Iterable[Backend] = ()) -> dict[str, Any]:
    """The versions of orbitbench, Python and these backends, with the system, the CPU and its threads."""
    return _machine() | {"solver": {backend.name: backend.version() for backend in backends}}


@cache
def _machine() -> dict[str, Any]:
    threads = os.environ.get("OMP_NUM_THREADS", "")
    return {
        "orbitbench": __version__,
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "cpu": _cpu(),
        "threads": int(threads) if threads.isdecimal() else os.cpu_count(),
    }


def _cpu() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, "") or platform.processor() or platform.machine()
