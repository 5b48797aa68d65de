import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from orbitbench.cli import app, main
from orbitbench.problems import PROBLEMS

MODEL = """import orbitbench as ob
print("chatter")
model = ob.Model("mine")
x = model.variable("x", bounds=(0, 9))
model.minimize((x - model.parameter("aim", 2)) ** 2 + 1)
"""
PLUGIN = """import orbitbench as ob
@ob.register_solver("mine:two")
def two(program, settings):
    return ob.Outcome("success", [2.0])
"""


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(monkeypatch, capfd):
    def run(line):
        monkeypatch.setattr(sys, "argv", ["orbitbench", *line.split()])
        with pytest.raises(SystemExit) as exit_:
            main()
        return (exit_.value.code, *capfd.readouterr())

    return run


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment, check=False)


def test_a_stored_result_passes_and_fails_with_a_burn_cut_by_one_percent(run, tmp_path):
    assert run("solve impulsive/mars-2020 --out a.json --plot a.png")[0] == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert run("check a.json")[0] == 0
    data = json.loads((tmp_path / "a.json").read_text())
    burn = data["solution"]["burns"][0]
    burn["dv_m_s"] = [0.99 * part for part in burn["dv_m_s"]]
    # Only these keys are needed, whoever wrote them; and no stated objective gives the cut away.
    (tmp_path / "b.json").write_text(json.dumps({k: data[k] for k in ("problem", "instance", "solution")}))
    status, out, _ = run("check b.json --json")
    assert (status, json.loads(out)["passed"]) == (1, False)


@pytest.mark.parametrize("key", ["objective", "bound"])
def test_a_result_that_misstates_its_figures_fails(run, tmp_path, key):
    data = json.loads(run("solve gyro/oblique --json")[1])
    (tmp_path / "a.json").write_text(json.dumps(data | {key: data[key] * 1.001}))
    status, out, _ = run("check a.json")
    assert status == 1
    assert "FAILED" in next(line for line in out.splitlines() if line.startswith(f"stated {key}"))


def test_json_is_alone_on_standard_output(tmp_path):
    (tmp_path / "mine.py").write_text(MODEL)
    done = python(
        "-m",
        "orbitbench",
        *["solve", "mine.py", "--solver", "ipopt", "--set", "aim=3", "--json", "--verbose"],
    )
    assert json.loads(done.stdout)["solution"]["variables"]["x"] == pytest.approx(3)
    assert "chatter" in done.stderr
    assert "Ipopt" in done.stderr


def test_a_result_runs_again_with_no_other_file(run, tmp_path):
    (tmp_path / "mine.py").write_text(MODEL)
    assert run("solve mine.py --solver slsqp --set aim=11 --out a.json")[0] == 0
    (tmp_path / "mine.py").unlink()
    again = json.loads(run("solve a.json --json")[1])
    assert (again["solver"], again["objective"]) == ("scipy:slsqp", pytest.approx(5))


@pytest.mark.parametrize("by", ["flag", "entry point"])
def test_a_solver_from_a_users_file_or_package(tmp_path, by):
    (tmp_path / "mine.py").write_text(MODEL)
    (tmp_path / "my_solver.py").write_text(PLUGIN)
    flags = ["--plugin", "my_solver.py"]
    if by == "entry point":
        (package := tmp_path / "my_solver-1.dist-info").mkdir()
        (package / "METADATA").write_text("Name: my_solver\nVersion: 1\n")
        (package / "entry_points.txt").write_text("[orbitbench.plugins]\nmine = my_solver\n")
        flags = []
    done = python("-m", "orbitbench", "solve", "mine.py", "--solver", "mine:two", "--json", *flags)
    assert (done.returncode, json.loads(done.stdout)["solver"]) == (0, "mine:two")


@pytest.mark.parametrize("problem", PROBLEMS)
def test_new_prints_a_commented_valid_instance(run, tmp_path, problem):
    import orbitbench as ob

    status, text, _ = run(f"new {problem}")
    (tmp_path / "new.toml").write_text(text, encoding="utf-8")
    assert (status, text[0], ob.load_instance("new.toml").problem) == (0, "#", problem)


def test_list_gives_full_names(run):
    lists = json.loads(run("list --json")[1])
    names = {row["name"] for rows in lists.values() for row in rows}
    assert {"gyro", "gyro/quarter-turn", "classic/goddard", "quaternion", "casadi:ipopt", "demo"} <= names
    assert all(row["summary"] for rows in lists.values() for row in rows)
    assert "pygmo:sade" in run("list solvers")[1]


def test_no_passing_solution_exits_with_one(run):
    status, out, _ = run("solve gyro/oblique --formulation euler --solver clarabel --plot a.png --json")
    assert (status, json.loads(out)["status"]) == (1, "unsupported")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            "solve gyro/oblique --set rotor_sped=1",
            "rotor_sped: unknown key. Did you mean 'rotor_speed_rad_s'",
        ),
        ("solve gyro/oblique --set rotor_speed_rad_s=nan", "rotor_speed_rad_s: should be a finite number"),
        ("solve gyro/oblique --set oops", "KEY=VALUE"),
        ("solve gyro/oblique --plot a.bmp", "a.bmp"),
        ("solve gyro/oblique --out bad.py/a.json", "cannot be written"),
        ("solve gyro/oblique --out bad.py", "should end in .json or .csv"),
        ("solve gyro/oblique --seed x", "--seed"),
        ("solve absent.toml", "absent.toml: no such file"),
        ("solve bad.py", "bad.py, line 2: NameError"),
        ("solve empty.py", "defines no `model`"),
        ("check newer.json", "newer.json: format: 2 is newer"),
        ("check bad.py", "bad.py, line 1"),
        ("new giro", "Did you mean 'gyro'"),
        ("list solver", "Did you mean 'solvers'"),
        ("analyze dispersal", "Did you mean 'dispersion'"),
    ],
)
def test_bad_input_exits_with_two_and_one_message(run, tmp_path, line, message):
    (tmp_path / "bad.py").write_text("x = 1\nmodel = y\n")
    (tmp_path / "empty.py").touch()
    (tmp_path / "newer.json").write_text('{"format": 2}')
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert message in err
    assert "Traceback" not in err


def test_every_commands_help_has_an_example(run):
    for command in app.registered_commands:
        name = command.name or command.callback.__name__
        assert f"orbitbench {name}" in run(f"{name} --help")[1].partition("Example")[2]


def test_help_loads_no_library():
    loaded = python("-X", "importtime", "-m", "orbitbench", "--help").stderr
    modules = {line.rpartition("|")[2].strip() for line in loaded.splitlines()}
    assert "orbitbench.cli" in modules
    assert not modules & {"numpy", "casadi", "pyomo", "scipy", "numba", "pandas", "pydantic", "pygmo"}


def test_without_pygmo_and_cyipopt_the_list_says_how_to_get_them():
    hide = "import sys; sys.modules.update(pygmo=None, cyipopt=None); from orbitbench.cli import main; main()"
    solvers = {row["name"]: row for row in json.loads(python("-c", hide, "list", "solvers", "--json").stdout)}
    for name in ("pygmo:sade", "cyipopt"):
        assert not solvers[name]["installed"]
        assert "pip install" in solvers[name]["summary"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_standard_output_on_a_full_disk_is_one_message():
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "orbitbench", "list", "suites"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "No space left" in done.stderr


def test_a_missing_file_in_set_is_looked_for_in_the_current_folder(run, tmp_path):
    status, _, error = run("solve refueling/liu-2024 --set targets=fleet.csv")
    assert status == 2
    assert f"{tmp_path / 'fleet.csv'}: no such file" in error


def test_show_prints_the_model_that_would_be_solved(run, tmp_path):
    (tmp_path / "m.py").write_text(MODEL)
    status, out, _ = run("show m.py --set aim=7")
    assert status == 0
    assert "minimize" in out and "aim = 7" in out


def test_show_refuses_a_method_and_lists_the_formulations(run):
    status, _, error = run("show impulsive/mars-2020 --formulation exchange")
    assert status == 2
    assert "is a method" in error and "conic" in error


def test_a_stored_result_states_its_mode_and_runs_again_in_it(run, tmp_path):
    (tmp_path / "m.py").write_text(MODEL)
    status, out, _ = run("solve m.py --mode raw --solver ipopt --out raw.json")
    assert status == 0 and "raw" in out
    again = json.loads(run("solve raw.json --json")[1])
    assert (again["mode"], again["steps"], len(again["calls"])) == ("raw", [], 1)


def test_steps_are_listed_and_switched_off_by_name(run, tmp_path):
    (tmp_path / "m.py").write_text(MODEL)
    assert all(step in run("list steps")[1] for step in ("polish", "locate-switches", "transcribe"))
    result = json.loads(run("solve m.py --without scale --without polish --json")[1])
    assert result["without"] == ["polish", "scale"]


@pytest.mark.parametrize(("flags", "cure"), [("--mode rare", "robust, raw"), ("--without polis", "'polish'")])
def test_an_unknown_mode_or_step_gets_its_cure(run, flags, cure):
    status, _, error = run(f"solve gyro/quarter-turn {flags}")
    assert status == 2 and cure in error
