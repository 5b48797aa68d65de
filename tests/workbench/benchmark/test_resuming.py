"""A command that is stopped in any way leaves nothing running, and resumes where it was."""

import json
import os
import signal
import sqlite3
import sys
from contextlib import closing
from importlib.util import find_spec

import numpy as np
import pandas as pd
import psutil
import pytest

import orbitbench as ob

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and limits")

BENCH = "bench gated.toml --out out --jobs 1"


def held_at_the_third_run(desk, **options):
    gate = desk.gated_suite(4, held=2)
    command = desk.start(BENCH, **options)
    desk.until(lambda: 2 in dict(desk.calls()))
    return command, gate


def assert_resumes(desk):
    finished = desk.stored()
    assert len(finished) == 2
    desk.write("calls", "")
    assert list(ob.bench("gated.toml", "out", jobs=1).table.status) == ["solved"] * 4
    assert set(dict(desk.calls())) == {2, 3}
    assert finished.items() < desk.stored().items()
    assert sorted(file.name for file in (desk.folder / "out/runs").iterdir()) == sorted(desk.stored())


@pytest.mark.slow
@pytest.mark.parametrize(
    "stop", [pytest.param(signal.SIGINT, marks=pytest.mark.slow), signal.SIGKILL], ids=["Ctrl-C", "kill -9"]
)
def test_a_stopped_command_leaves_no_process_and_resumes(desk, stop):
    command, gate = held_at_the_third_run(
        desk, start_new_session=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )
    family = [child.pid for child in psutil.Process(command.pid).children(recursive=True)]
    assert dict(desk.calls())[2] in family
    os.killpg(command.pid, stop)
    _, complaints = command.communicate(timeout=60)
    if stop == signal.SIGINT:
        assert (command.returncode, "Traceback" in complaints, "resumes" in complaints) == (130, False, True)
    desk.until(lambda: not any(map(desk.alive, family)), seconds=20)
    assert list(ob.report("out").table.status) == ["solved", "solved", "unfinished", "unfinished"]
    gate.unlink()
    assert_resumes(desk)


@pytest.mark.slow
def test_a_full_disk_is_one_message_and_the_command_resumes(desk):
    command, gate = held_at_the_third_run(desk)
    psutil.Process(command.pid).rlimit(psutil.RLIMIT_FSIZE, (100, 100))  # each write now fails midway
    gate.unlink()
    _, complaints = command.communicate(timeout=60)
    assert command.returncode == 2
    assert "cannot be written" in complaints.splitlines()[-1]
    assert "Traceback" not in complaints
    assert not desk.alive(dict(desk.calls())[2])
    assert_resumes(desk)


@pytest.mark.slow
def test_a_second_command_on_a_folder_waits_and_redoes_nothing(desk):
    first, gate = held_at_the_third_run(desk)
    second = desk.start(BENCH)
    assert "Waiting for another command" in second.stderr.readline()
    gate.unlink()
    tables = [command.communicate(timeout=120)[0] for command in (first, second)]
    assert (first.returncode, second.returncode) == (0, 0)
    assert tables[0] == tables[1]
    assert len({process for _, process in desk.calls()}) == 1
    assert list(pd.read_csv("out/results.csv").status) == ["solved"] * 4


@pytest.mark.slow
def test_a_worker_that_is_killed_from_outside_is_replaced_and_its_run_made_again(desk):
    command, gate = held_at_the_third_run(desk)
    worker = psutil.Process(dict(desk.calls())[2])
    worker.parent().kill()
    desk.until(lambda: not desk.alive(worker.pid))
    gate.unlink()
    assert "4 solved" in command.communicate(timeout=120)[0]


@pytest.mark.slow
def test_a_change_reruns_just_its_own_rows(desk, monkeypatch):
    desk.write("aim.txt", "3")
    desk.write(
        "reads.py", (desk.folder / "bowl.py").read_text().replace('", 2)', '", int(open("aim.txt").read()))')
    )
    suite = {"group": [{"instances": ["bowl.py", "reads.py"], "solvers": ["clarabel", "ipopt"]}]}
    suite["group"].append({"instances": ["bowl.py"]})

    def rerun():
        before = desk.stored()
        table = ob.bench(suite, "out", jobs=1).table
        assert set(table.status) == {"solved"}
        after = desk.stored()
        assert len(after) == 5
        changed = {f"runs/{name}" for name in after if before.get(name) != after[name]}
        return {(run.instance, run.asked_solver) for run in table.itertuples() if run.file in changed}

    assert len(rerun()) == 5
    suite["tolerance"] = 1e-3
    assert rerun() == set()

    desk.write("aim.txt", "4")
    assert rerun() == {("reads.py", "clarabel"), ("reads.py", "casadi:ipopt")}

    desk.write("site/clarabel-99.0.dist-info/METADATA", "Name: clarabel\nVersion: 99.0\n")
    monkeypatch.syspath_prepend(desk.folder / "site")
    assert rerun() == {("bowl.py", "clarabel"), ("reads.py", "clarabel"), ("bowl.py", "default")}

    damaged = desk.folder / "out" / ob.report("out").table.file[1]
    damaged.write_text(damaged.read_text()[:200])
    assert rerun() == {("bowl.py", "casadi:ipopt")}


BOX = """from pathlib import Path
import orbitbench as ob

def cost(x):
    files = Path(__file__).parent.glob("{name}/*.txt")
    return (x[0] - 1) ** 2 + sum(float(file.read_text()) for file in files)

model = ob.Program.black_box(cost, [0], [2], guess=[1])
"""
LATE = """from functools import cache
from pathlib import Path
import orbitbench as ob

@cache
def shift():
    return float(Path(__file__).with_name("shift.txt").read_text())

@ob.register_solver("late")
def late(program, settings):
    import helper
    return ob.Outcome("success", [helper.X + shift()])
"""


@pytest.mark.slow
def test_a_row_is_reused_only_if_nothing_that_the_run_read_has_changed(desk, monkeypatch):
    for name in "ab":
        desk.write(f"project/{name}.py", BOX.format(name=name))
        desk.write(f"project/{name}/first.txt", "1")
    desk.write("project/late.py", LATE)
    desk.write("project/helper.py", "X = 2.0")
    desk.write("project/bowl.py", (desk.folder / "bowl.py").read_text())
    monkeypatch.syspath_prepend(desk.folder / "project")
    suite = """plugins = ["late.py"]
        [[group]]
        instances = ["a.py", "b.py"]
        solvers = ["scipy:slsqp"]
        [[group]]
        instances = [{ name = "bowl.py", grid = { aim = [2, 3] } }]
        solvers = ["late"]"""
    desk.write("project/suite.toml", suite)

    def run_again(suite="project/suite.toml"):
        """Each row's objective, or None where it was kept."""
        before = desk.stored()
        table = ob.bench(suite, "out", jobs=1).table
        is_new = [desk.stored()[file[5:]] != before.get(file[5:]) for file in table.file]
        return [value if new else None for value, new in zip(table.objective.fillna(-1), is_new, strict=True)]

    assert run_again() == [1, 1, -1, -1]  # shift.txt is missing
    desk.write("project/shift.txt", "0")
    desk.write("project/a/first.txt", "5")
    assert run_again() == [5, None, 1, 2]
    desk.write("project/helper.py", "X = 3.0")
    desk.write("project/b/second.txt", "2")
    assert run_again() == [None, 3, 2, 1]
    assert run_again() == [None] * 4
    assert (desk.folder / "out/sources/shift.txt").is_file()


# Each is an expression that takes a number from outside, in its own way.
WAYS = {
    "getenv": "float(os.getenv('BOX_SHIFT', 1))",
    "environ": "float(os.environ['BOX_GAIN'])",
    "appears": "2 if (HERE / 'flag').exists() else 1",
    "goes": "1 if os.path.isdir('cases') else 2",
    "missing": "float(np.loadtxt(HERE / 'late.txt'))",
    "numpy": "float(np.fromfile('raw.bin')[0])",
    "pandas": "float(__import__('pandas').read_csv('table.csv').a[0])",
    "sqlite": "sqlite3.connect('file:a.db?mode=ro', uri=True).execute('pragma user_version').fetchone()[0]",
    "shell": "os.waitstatus_to_exitcode(os.system('sh code.sh'))",
    "h5py": "float(__import__('h5py').File('grid.h5')['a'][()])",
    "untouched": "float(os.getenv('BOX_OTHER', 1)) + (HERE / 'never').exists()",
}
TAKER = """import os, sqlite3
from functools import cache
from pathlib import Path
import numpy as np
import orbitbench as ob

HERE = Path(__file__).parent
take = cache(lambda: {way})
model = ob.Program.black_box(lambda x: (x[0] - 1) ** 2 + take(), [0], [2], guess=[1])
"""


@pytest.mark.slow
def test_every_way_to_take_an_input_is_seen(desk, monkeypatch):
    ways = {name: way for name, way in WAYS.items() if name != "h5py" or find_spec("h5py")}
    for name, way in ways.items():
        desk.write(f"by_{name}.py", TAKER.format(way=way))

    def run_with(value):
        monkeypatch.setenv("BOX_GAIN", f"{value}.0000000000000000004242")
        np.array([value], float).tofile("raw.bin")
        desk.write("table.csv", f"a\n{value}\n")
        desk.write("code.sh", f"exit {value}")
        with closing(sqlite3.connect("a.db")) as base:
            base.execute(f"pragma user_version = {value}")
        if "h5py" in ways:
            with pytest.importorskip("h5py").File("grid.h5", "w") as grid:
                grid["a"] = value
        suite = {"group": [{"instances": ["by_*.py"], "solvers": ["slsqp"]}]}
        return ob.bench(suite, "out", jobs=1, quiet=True).table.set_index("instance")

    (desk.folder / "cases").mkdir()
    first, before = run_with(1), desk.stored()
    assert list(first.objective.drop("by_missing.py")) == [1] * (len(ways) - 1)

    monkeypatch.setenv("BOX_SHIFT", "2")
    monkeypatch.setenv("BOX_UNREAD", "2")
    desk.write("flag", "")
    desk.write("late.txt", "2")
    (desk.folder / "cases").rmdir()
    second = run_with(2)
    assert second.objective.to_dict() == {f"by_{name}.py": 1 if name == "untouched" else 2 for name in ways}
    assert [f"runs/{name}" for name in dict(before.items() & desk.stored().items())] == [
        second.file["by_untouched.py"]
    ]
    stored = json.loads((desk.folder / "out" / second.file["by_environ.py"]).read_text())
    assert list(stored["environment"]["variables_read"]) == ["BOX_GAIN"]
    assert os.environ["BOX_GAIN"] not in str(stored)
