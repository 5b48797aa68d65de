"""Whatever a solver or a model file does, it becomes a row, and the suite goes on."""

import sys

import pytest

import orbitbench as ob

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")

FAULTS = """import ctypes, os, signal, subprocess, sys, time
from pathlib import Path

def hang():
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    sleeper = [sys.executable, "-c", "import time; time.sleep(600)"]
    with Path(__file__).with_name("pids").open("a") as pids:
        print(os.getpid(), subprocess.Popen(sleeper, start_new_session=True).pid, file=pids)
    ctypes.PyDLL(None).sleep(600)  # native code that holds the interpreter's lock

def crash():
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    print("last words", flush=True)
    ctypes.string_at(0)

def hoard():
    hoard = [b"x" * 2**20 for _ in range(600)]
    time.sleep(600)

def leave():
    os._exit(0)

def complain():
    raise RuntimeError("no licence")

def chatter():
    print("noise" * 100_000)
    os.write(2, bytes(range(256)))
    assert sys.stdin.read() == ""
"""
PLUGIN = """import faults
import orbitbench as ob

@ob.register_solver("faulty")
def faulty(program, settings):
    getattr(faults, settings.options["fault"])()
    return ob.Outcome("success", [2.0])
"""
ENDINGS = {
    "hang": ("limit", "hard time limit"),
    "crash": ("failed", "SIGSEGV; last output: last words"),
    "hoard": ("limit", "memory limit"),
    "leave": ("failed", "exit status 0"),
    "complain": ("failed", "no licence"),
    "chatter": ("solved", "accepts"),
}
LIMITS = {"time_limit_s": 1, "grace_s": 3, "memory_limit_mb": 500}


@pytest.fixture(scope="module")
def while_solving(shared_desk):
    shared_desk.write("faults.py", FAULTS)
    solvers = [{"name": "faulty", "label": fault, "fault": fault} for fault in ENDINGS]
    suite = {
        "plugins": [str(shared_desk.write("plugin.py", PLUGIN))],
        "group": [{"instances": [shared_desk.folder / "bowl.py"], "solvers": solvers}],
    }
    return ob.bench(suite | LIMITS, shared_desk.folder / "solving", jobs=1).table.set_index("solver")


@pytest.fixture(scope="module")
def while_loading(shared_desk):
    shared_desk.write("faults.py", FAULTS)
    shared_desk.write("helper.py", "import faults\nfaults.hang()")
    openings = {fault: f"import faults\nfaults.{fault}()" for fault in ENDINGS}
    openings |= {
        "import": "import helper",
        "syntax": "x = (",
        "bench": "import orbitbench\norbitbench.bench('demo')",
    }
    model = (shared_desk.folder / "bowl.py").read_text()
    instances = [
        {"name": shared_desk.write(f"with_{fault}.py", f"{opening}\n{model}"), "label": fault}
        for fault, opening in openings.items()
    ]
    suite = {"group": [{"instances": instances, "solvers": ["ipopt"]}]}
    return ob.bench(suite | LIMITS, shared_desk.folder / "loading", jobs=1).table.set_index("instance")


@pytest.mark.slow
@pytest.mark.parametrize("fault", ENDINGS)
def test_a_fault_in_a_solver_is_a_row(while_solving, fault):
    status, words = ENDINGS[fault]
    assert while_solving.status[fault] == status
    assert words in while_solving.message[fault]
    assert while_solving.success[fault] == (status == "solved")


def test_a_hung_solver_and_the_daemon_that_it_started_are_gone(while_solving, shared_desk):
    pids = list(map(int, (shared_desk.folder / "pids").read_text().split()))
    assert len(pids) >= 2
    assert not any(map(shared_desk.alive, pids))


def test_a_lost_run_is_stored_as_a_result(while_solving, shared_desk):
    result = ob.load_result(shared_desk.folder / "solving" / while_solving.file["hang"])
    assert (result.status, result.solution, result.solver) == ("limit", None, "faulty")
    assert ob.solve(result.instance, solver="ipopt").objective == pytest.approx(1)


LOADING = ENDINGS | {
    "import": ("limit", "of loading the model"),
    "syntax": ("failed", "with_syntax.py, line 1"),
    "bench": ("failed", "if __name__"),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", LOADING)
def test_a_fault_in_a_model_file_is_a_row(while_loading, fault):
    status, words = LOADING[fault]
    assert while_loading.status[fault] == status
    assert words in while_loading.message[fault]
    assert while_loading.solver[fault] == ("casadi:ipopt" if status == "solved" else "none")
    assert fault != "import" or while_loading.solve_s.fillna(0)[fault] < 60
