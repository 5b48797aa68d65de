"""A real Dask scheduler and two workers, on loopback."""

import json
import socket
import subprocess

import psutil
import pytest

import orbitbench as ob

pytest.importorskip("distributed")
pytestmark = pytest.mark.slow

# Tells where it was loaded from, and needs the two files beside it.
TRAVELLER = """import pathlib
import orbitbench as ob
from shape import bowl
with open({log!r}, "a") as log:
    print(__file__, file=log)
model = bowl(float(pathlib.Path(__file__).with_name("floor.txt").read_text()))
"""
SHAPE = """import orbitbench as ob
def bowl(floor):
    model = ob.Model("bowl")
    model.minimize((model.variable("x", bounds=(0, 9)) - 2) ** 2 + floor)
    return model
"""
MORE = """
[[group]]
instances = ["models/traveller.py"]
solvers = ["ipopt", "scipy:differential-evolution"]
"""


def start_cluster(desk, workers=2):
    def dask(line):
        line += " --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
        return desk.start(line, module="dask", stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    dask("scheduler --port 0 --scheduler-file cluster.json")
    file = desk.folder / "cluster.json"
    desk.until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    address = json.loads(file.read_text())["address"]
    return address, [
        dask(f"worker {address} --nthreads 1 --no-nanny --local-directory node{n}") for n in range(workers)
    ]


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(desk):
    gate = desk.gated_suite(6, held=3)
    desk.write("models/traveller.py", TRAVELLER.format(log=str(desk.folder / "places")))
    desk.write("models/shape.py", SHAPE)
    desk.write("models/floor.txt", "7")
    desk.write("gated.toml", f"seeds = [3, 4]\n{(desk.folder / 'gated.toml').read_text()}{MORE}")
    address, nodes = start_cluster(desk)

    command = desk.start(f"bench gated.toml --out cluster --scheduler {address}")
    held = psutil.Process(desk.until(lambda: dict(desk.calls()).get(3)))
    victim, survivor = nodes if nodes[0].pid in [parent.pid for parent in held.parents()] else nodes[::-1]
    victim.kill()
    desk.until(lambda: not desk.alive(held.pid))
    gate.unlink()
    printed, complaints = command.communicate(timeout=300)
    assert command.returncode == 0, complaints
    assert "9 solved" in printed
    assert psutil.Process(survivor.pid).children(recursive=True) == []
    assert any(
        "node" in place.removeprefix(str(desk.folder))
        for place in (desk.folder / "places").read_text().split()
    )

    local = ob.bench("gated.toml", "local", jobs=1).table
    same = ["instance", "solver", "seed", "status", "objective", "file"]
    assert local[same].equals(ob.report("cluster").table[same])
    assert local.objective.iloc[-1] == pytest.approx(7)


def test_a_killed_command_leaves_nothing_running_on_the_cluster(desk):
    desk.gated_suite(1, held=0)
    _, nodes = start_cluster(desk, workers=1)
    command = desk.start("bench gated.toml --scheduler cluster.json")
    desk.until(desk.calls)
    command.kill()
    desk.until(lambda: not psutil.Process(nodes[0].pid).children(recursive=True), seconds=60)
    assert not desk.alive(desk.calls()[0][1])


def test_an_address_with_no_scheduler_is_refused(desk, monkeypatch):
    monkeypatch.setattr("orbitbench.benchmark.execution.dask_pool.CONNECT_S", 1)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        with pytest.raises(ob.InputError, match="No Dask scheduler answers"):
            ob.bench({"group": [{"instances": ["bowl.py"]}]}, "out", scheduler=address)
