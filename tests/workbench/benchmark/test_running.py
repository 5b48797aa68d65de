"""Users' own parts in a benchmark, what is timed, and what is shown meanwhile."""

import json
import os
import sys
import threading
from contextlib import suppress

import pytest

import orbitbench as ob
from orbitbench import registry
from orbitbench.benchmark.hashing import object_digest
from orbitbench.solvers.registry import BACKENDS

SOLVER = """import orbitbench as ob
@ob.register_solver({name!r})
def fixed(program, settings):
    return ob.Outcome("success", [{x}])
"""
FORMULATION = """import orbitbench as ob
from orbitbench.registry import find_formulation
@ob.register_formulation("model", "twice")
def twice(instance, *, times: int = 2):
    return [find_formulation("model", "direct").function(instance) for _ in range(times)][-1]
"""


@pytest.fixture
def _forgetting_registrations():
    yield
    for name in registry.ADDED_SOLVERS:
        del BACKENDS[name]
    registry.ADDED_SOLVERS.clear()


@pytest.mark.usefixtures("_forgetting_registrations")
@pytest.mark.slow
def test_a_plug_in_from_any_place_works(desk, monkeypatch):
    desk.write("plugin.py", SOLVER.format(name="file", x=3) + FORMULATION)
    desk.write("own.py", SOLVER.format(name="model-file", x=4) + (desk.folder / "bowl.py").read_text())
    desk.write("site/packaged.py", SOLVER.format(name="package", x=5))
    desk.write("site/mine-1.dist-info/METADATA", "Name: mine\nVersion: 1\n")
    desk.write("site/mine-1.dist-info/entry_points.txt", "[orbitbench.plugins]\nmine = packaged\n")
    monkeypatch.syspath_prepend(desk.folder / "site")

    @ob.register_solver("script", seeded=True)
    def by_seed(program, settings):
        return ob.Outcome("success", [float(settings.seed)])

    in_memory = ob.Model("in-memory")
    in_memory.maximize(in_memory.variable("x", bounds=(0, 9)))
    group = {"instances": ["own.py", in_memory], "formulations": [{"name": "twice", "times": 3}]}
    group["solvers"] = ["file", "model-file", "package", "script"]
    table = ob.bench({"plugins": ["plugin.py"], "seeds": [6, 7], "group": [group]}, "out", jobs=2).table
    assert list(table.objective) == [2, 5, 10, 17, 26, 3, 4, 5, 6, 7]
    assert list(table.index[table.success]) == [0, 9]
    assert set(table.formulation) == {"twice (times=3)"}


@pytest.mark.slow
@pytest.mark.usefixtures("_forgetting_registrations")
def test_a_solver_that_cannot_travel_is_refused_with_the_cure(desk):
    lock = threading.Lock()
    ob.register_solver("stuck")(lambda program, settings: lock)
    with pytest.raises(ob.InputError, match=r"cannot be sent to a worker.*`plugins`"):
        ob.bench({"group": [{"instances": ["bowl.py"], "solvers": ["stuck"]}]}, "out")


def test_a_functions_hash_follows_its_code_and_values_but_not_its_place():
    def hashed(source, file="a.py"):
        exec(compile(source, file, "exec"), names := {"__name__": "__main__"})
        return object_digest(names["f"])

    source = "step = 1\ndef g(): return step\ndef f(): return g() + 2"
    assert hashed(source) == hashed(f"\n\n{source}", "b.py")
    assert len({hashed(source.replace(*change)) for change in ["11", "13", "23", "+-"]}) == 4


SLOW_START = """import os
import orbitbench as ob

@ob.register_solver("slow-start")
def slow_start(program, settings):
    import slow_library
    return ob.Outcome("success", [2.0], solver_status=f"{os.getpid()}")
"""


@pytest.mark.slow
def test_a_worker_is_reused_and_a_librarys_import_is_neither_timed_nor_limited(desk, monkeypatch):
    desk.write("site-packages/slow_library.py", "import time\ntime.sleep(6)")
    monkeypatch.syspath_prepend(desk.folder / "site-packages")
    desk.write("plugin.py", SLOW_START)
    group = {"instances": ["bowl.py", {"name": "bowl.py", "aim": 1}], "solvers": ["slow-start"]}
    suite = {"plugins": ["plugin.py"], "time_limit_s": 2, "grace_s": 3, "repeats": 3, "group": [group]}
    table = ob.bench(suite, "out", jobs=1).table
    assert (list(table.status), list(table.objective)) == (["solved"] * 2, [1, 2])
    assert table.solver_status.nunique() == 1
    assert table.time_s.max() < 6
    environment = json.loads((desk.folder / "out" / table.file[0]).read_text())["environment"]
    assert (environment["threads"], len(environment["times_s"])) == (1, 3)
    assert table.time_s[0] == sorted(environment["times_s"])[1]


@pytest.mark.slow
def test_a_default_method_gets_every_seed_only_if_it_uses_one(desk):
    groups = [
        {"instances": ["impulsive/mars-2020"], "formulations": ["single"]},
        {"instances": ["bowl.py"]},
        {"instances": ["bowl.py"], "solvers": [{"name": "ipopt", "seeded": True}]},
    ]
    table = ob.bench({"seeds": [4, 5], "group": groups}, "out", jobs=1).table
    assert list(zip(table.solver, table.seed, strict=True))[2:] == [
        ("clarabel", 4),
        ("casadi:ipopt", 4),
        ("casadi:ipopt", 5),
    ]
    assert list(table.seed[:2]) == [4, 5]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_progress_is_a_bar_on_a_terminal_and_lines_in_a_log(desk):
    desk.write("suite.toml", "[[group]]\ninstances = ['bowl.py']\nsolvers = ['scipy:root']")
    status, _, log = desk.run("bench suite.toml --out logged")
    assert (status, log.splitlines()[1:]) == (
        1,
        ["[1/1] bowl.py x default x scipy:root, seed 0: unsupported"],
    )

    screen, terminal = os.openpty()
    desk.start("bench suite.toml --out shown", stderr=terminal, env=os.environ | {"TERM": "xterm"})
    os.close(terminal)
    shown = b""
    with suppress(OSError), os.fdopen(screen, "rb", buffering=0) as output:
        while chunk := output.read(4096):
            shown += chunk
    assert (b"remaining" in shown, b"1/1" in shown, b"[1/1]" in shown) == (True, True, False)
