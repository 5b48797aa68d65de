"""What `orbitbench bench` itself costs: time a run, and memory, for 2,000 small runs and for a tenth of them.

Overhead is the whole command's wall time with one job, less the build, solve and check times that its results
state. So it includes starting Python, reading the suite, storing each result and writing the report.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil

SIZES = (200, 2000)
POLL_S = 0.25
MEGABYTE = 2**20
TURN = """problem = "gyro"
inertia_kg_m2 = [100, 100, 160]
rotor_inertia_kg_m2 = 1
rotor_speed_rad_s = 100
start_deg = {{ psi = 0, theta = 90, phi = 0 }}
end_deg = {{ psi = {psi}, theta = 90 }}
"""
MODEL = """import orbitbench as ob
model = ob.Model("bowl")
model.minimize((model.variable("x", bounds=(0, 9)) - 2) ** 2 + 1)
"""


def instance_files(folder: Path, runs: int) -> str:
    """Write a turn for each run. Returns their suite."""
    for number in range(runs):
        (folder / f"turn-{number}.toml").write_text(TURN.format(psi=10 + 100 * number / runs))
    return '[[group]]\ninstances = ["turn-*.toml"]\nformulations = ["closed-form"]'


def one_model_file(folder: Path, runs: int) -> str:
    """Write one model. Returns a suite with a seed for each run."""
    (folder / "bowl.py").write_text(MODEL)
    solver = '{ name = "scipy:slsqp", seeded = true }'
    return f'seeds = {list(range(runs))}\n[[group]]\ninstances = ["bowl.py"]\nsolvers = [{solver}]'


def bench(folder: Path) -> dict[str, float]:
    """The command's wall time, and the peak memory of the command and of its largest worker."""
    line = "orbitbench bench suite.toml --out out --jobs 1 --quiet"
    arguments = [sys.executable, "-m", *line.split()]
    command_bytes = worker_bytes = 0
    started = time.perf_counter()
    with psutil.Popen(arguments, cwd=folder, stdout=subprocess.DEVNULL) as command:
        while command.poll() is None:
            with suppress(psutil.Error):
                command_bytes = max(command_bytes, command.memory_info().rss)
                workers = (child.memory_info().rss for child in command.children(recursive=True))
                worker_bytes = max([worker_bytes, *workers])
            with suppress(psutil.TimeoutExpired):
                command.wait(POLL_S)
    assert command.returncode == 0
    return {
        "wall s": time.perf_counter() - started,
        "command MB": command_bytes / MEGABYTE,
        "worker MB": worker_bytes / MEGABYTE,
    }


def measure(write_suite, runs: int) -> dict[str, object]:
    """One row of the table: a suite of this many runs, made and then resumed."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "suite.toml").write_text(write_suite(folder, runs))
        first, again = bench(folder), bench(folder)
        table = pd.read_csv(folder / "out/results.csv")
    assert list(table.status) == ["solved"] * runs
    work_s = (table.time_s + table.check_s).sum()
    return {
        "suite": write_suite.__name__.replace("_", " "),
        "runs": runs,
        "overhead, ms a run": 1000 * (first["wall s"] - work_s) / runs,
        "work s": work_s,
        **first,
        "resumed s": again["wall s"],
    }


if __name__ == "__main__":
    rows = [measure(suite, runs) for suite in (instance_files, one_model_file) for runs in SIZES]
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.1f}".format))
