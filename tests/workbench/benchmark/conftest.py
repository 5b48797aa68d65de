import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

MODEL = """import orbitbench as ob
model = ob.Model("bowl")
x = model.variable("x", bounds=(0, 9))
model.minimize((x - model.parameter("aim", 2)) ** 2 + 1)
"""
# The solver `gated` logs each call, and waits for as long as the file that its option `gate` names exists.
GATED = """import os, time
import orbitbench as ob

@ob.register_solver("gated")
def gated(program, settings):
    with open({log!r}, "a") as log:
        print(settings.options["number"], os.getpid(), file=log)
    while os.path.exists(settings.options.get("gate", "")):
        time.sleep(0.02)
    return ob.Outcome("success", [2.0])
"""


class Desk:
    """A user's folder, with the model bowl.py, and the commands started in it."""

    def __init__(self, folder):
        self.folder, self.commands = folder, []
        self.write("bowl.py", MODEL)

    def write(self, name, text):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (self.folder / name).write_text(text, encoding="utf-8")
        return self.folder / name

    def start(self, line, module="orbitbench", **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        command = subprocess.Popen([sys.executable, "-m", module, *line.split()], cwd=self.folder, **options)
        self.commands.append(command)
        return command

    def run(self, line, **options):
        command = self.start(line, **options)
        printed = command.communicate(timeout=600)
        return command.returncode, *printed

    def gated_suite(self, count, held):
        """Writes gated.toml, of `count` runs. Number `held` waits until the file returned is gone."""
        gate = self.write("gate", "")
        self.write("gated.py", GATED.format(log=str(self.write("calls", ""))))
        waits = {held: f", gate = '{gate}'"}
        solvers = [
            f"{{ name = 'gated', label = 's{n}', number = {n}{waits.get(n, '')} }}" for n in range(count)
        ]
        group = f"[[group]]\ninstances = ['bowl.py']\nsolvers = [{', '.join(solvers)}]"
        self.write("gated.toml", f"time_limit_s = 600\nplugins = ['gated.py']\n{group}")
        return gate

    def calls(self):
        """The number and the process of each call of the gated solver."""
        return [tuple(map(int, line.split())) for line in (self.folder / "calls").read_text().splitlines()]

    def stored(self, out="out"):
        return {file.name: file.stat().st_mtime_ns for file in (self.folder / out).glob("runs/*.json")}

    @staticmethod
    def until(condition, seconds=180):
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.05)
        return value

    @staticmethod
    def alive(pid):
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        return False

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for command in self.commands:
            with command:
                command.kill()


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Desk(tmp_path) as desk:
        yield desk


@pytest.fixture(scope="module")
def shared_desk(tmp_path_factory):
    with Desk(tmp_path_factory.mktemp("desk")) as desk:
        yield desk
