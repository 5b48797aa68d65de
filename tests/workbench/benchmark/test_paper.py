"""From a suite to a paper: criteria, grids, the files to print, and a manifest that runs elsewhere."""

import json
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import orbitbench as ob
from orbitbench.benchmark.planning.reading import read_suite
from orbitbench.benchmark.suite import Entry

WALL = """import orbitbench as ob
model = ob.Model("wall")
x = model.variable("x", bounds=(-9, 9), guess=5)
model.minimize((x**2 - 4) ** 2 + x / 10 + model.parameter("grid", 1))
model.subject_to(x >= model.parameter("wall", -3))
"""
# `visit` evaluates the guess, `wait` times a poor point, and then its option `x`, which it returns.
VISIT = """import orbitbench as ob

@ob.register_solver("visit")
def visit(program, settings):
    for x in [5.0] + [4.0] * settings.options.get("wait", 0) + [settings.options["x"]]:
        program.evaluate([x])
    return ob.Outcome("success", [x], iterations=1)
"""
BEST, LOCAL = -2.0031177, 1.9968676


@pytest.fixture(scope="module")
def paper(shared_desk):
    wall = {"name": shared_desk.write("wall.py", WALL), "label": "wall", "grid": {"wall": [-3, -2.0031]}}
    solvers = [
        {"name": "visit", "label": "best", "x": BEST, "grid": {"wait": [0, 6]}},
        {"name": "visit", "label": "local", "x": LOCAL},
        {"name": "visit", "label": "idle", "x": 3.0},
        "scipy:slsqp",
    ]
    suite = {"mode": "raw", "trace": True, "max_evaluations": "50(n+1)"}
    suite |= {"plugins": [str(shared_desk.write("visit.py", VISIT))]}
    return ob.bench(
        suite | {"group": [{"instances": [wall], "solvers": solvers}]}, shared_desk.folder / "paper", jobs=1
    )


def judged(paper, **criterion):
    """Which of the plug-in's runs succeed on each instance, without writing a report."""
    from orbitbench.benchmark.reporting import read_judged

    runs, _ = read_judged(paper.folder, **criterion)
    runs = runs[runs.solver.isin(["best (wait=0)", "local", "idle"])]
    return [
        [name.split()[0] for name in own.solver[own.success]]
        for _, own in runs.groupby("instance", sort=False)
    ]


def test_the_criterion_is_applied_to_stored_runs(paper):
    # On the second instance `best` is 2e-5 beyond the wall, which the checker rejects.
    assert judged(paper)[0] == ["best"]
    assert judged(paper, success="stationary") == [["best", "local"], ["local"]]
    assert judged(paper, success="feasible") == [["best", "local", "idle"], ["local", "idle"]]
    assert judged(paper, feasibility_tolerance=1e-4) == [["best"], ["best"]]
    assert judged(paper, tolerance=0.6)[0] == ["best", "local"]


@pytest.mark.slow
def test_another_criterion_is_stated_and_leaves_the_folder_as_it_was(paper, tmp_path):
    before = (paper.folder / "tables.md").read_text()
    assert paper.table.false_claim.sum() == 2
    other = ob.report(paper.folder, tmp_path, success="feasible", feasibility_tolerance=1e-4)
    assert (other.table.success.all(), other.table.false_claim.sum()) == (True, 0)
    assert "Success: feasible to 0.0001." in (tmp_path / "tables/summary.tex").read_text()
    assert (paper.folder / "tables.md").read_text() == before
    for stated in ["Mode: raw.", "criterion is best-known", "x = -2.0031177; wait = 6", "50 (n + 1)"]:
        assert stated in before


def test_each_key_of_a_grid_is_a_column_and_a_plot(paper):
    best = paper.table[paper.table.wait.notna()]
    assert best[["wall", "wait", "evaluations"]].to_numpy().tolist() == [
        [-3, 0, 2],
        [-3, 6, 8],
        [-2.0031, 0, 2],
        [-2.0031, 6, 8],
    ]
    assert set(paper.table.max_evaluations) == {100}
    data = paper.plot_grid("wait", "evaluations").data
    assert data[data.series == "wall (wall=-3)"][["wait", "median"]].to_numpy().tolist() == [[0, 2], [6, 8]]
    assert list(data.passed) == [True, True, False, False]


def test_every_figure_has_its_data_and_a_solver_keeps_its_style(paper):
    files = {file.name for file in (paper.folder / "figures").iterdir()}
    names = [
        "performance-time",
        "performance-evaluations",
        "data-0.001",
        "grid-wall-objective",
        "overview-model",
    ]
    assert {f"{name}.{form}" for name in names for form in ("pdf", "csv")} <= files
    profile, curves = paper.performance_profile("evaluations"), paper.convergence("wall (wall=-3)")
    stored = pd.read_csv(paper.folder / "figures/performance-evaluations.csv")
    assert stored[stored.rival == "best (wait=6)"].iloc[-1].tolist()[1:] == [4, 0.5]
    assert stored.share.tolist() == profile.data.share.tolist()

    def looks(figure):
        return [(line.get_color(), line.get_marker(), line.get_linestyle()) for line in figure.axes[0].lines]

    assert looks(profile) == looks(curves) == looks(paper.plot())
    assert len({marker for _, marker, _ in looks(profile)}) == 5


def test_the_best_of_each_row_is_bold(paper):
    rows = (paper.folder / "tables/instances-evaluations.tex").read_text()
    assert r"wall (wall=-3) & \textbf{2} & 8 & short & short & " in rows
    assert "wall (wall=-2.0031) & rejected & rejected & " in rows


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_tables_and_figures_go_into_a_paper(paper, tmp_path):
    folder = shutil.copytree(paper.folder, tmp_path / "paper")
    body = [rf"\input{{tables/{file.stem}}}" for file in folder.glob("tables/*.tex")]
    body += [
        rf"\includegraphics[width=5cm]{{figures/{file.name}}}\par" for file in folder.glob("figures/*.pdf")
    ]
    opening = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (folder / "all.tex").write_text("\n".join([opening, *body, r"\end{document}"]))
    for document in ["all", "tables/summary"]:
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", document]
        done = subprocess.run(
            command, cwd=folder, capture_output=True, errors="replace", timeout=300, check=False
        )
        assert done.returncode == 0, done.stdout[-2000:]
        assert r"Overfull \hbox" not in done.stdout


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda paper: paper.performance_profile("evals"), "unknown metric 'evals'"),
        (lambda paper: paper.wins(by="seed"), "by: should be one of solver, formulation"),
        (lambda paper: paper.data_profile(2), "between 0 and 1"),
        (lambda paper: paper.convergence("wal"), "No finished run is of 'wal'"),
        (lambda paper: paper.plot_grid("walls"), "no grid of the suite has the key 'walls'"),
        (lambda paper: ob.report(paper.folder, success="good"), "success"),
        (lambda paper: ob.report(paper.folder, feasibility_tolerance=-1), "feasibility_tolerance"),
    ],
)
def test_a_bad_argument_is_refused(paper, call, message):
    with pytest.raises(ob.InputError, match=message):
        call(paper)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"tol": []}, "grid.tol: is empty"),
        ({"tol": [1, 1]}, "lists a value twice"),
        ({"max_iter": [1, 2]}, "also set beside the grid"),
        ({"name": ["a"]}, "is no option"),
        ({key: list(range(100)) for key in "abc"}, "over 100,000 points"),
    ],
)
def test_a_bad_grid_is_a_mistake(grid, message):
    solvers = [{"name": "ipopt", "max_iter": 3, "grid": grid}]
    (mistake,) = read_suite({"group": [{"instances": ["gyro/oblique"], "solvers": solvers}]}).mistakes
    assert message in mistake


@pytest.mark.parametrize("value", [3, [1, 2], {"rows": 2}, {"rows": [1], "columns": 2}])
def test_only_a_table_of_lists_is_a_grid(value):
    (entry,) = Entry.model_validate({"name": "m.py", "grid": value}).over_grid()
    assert (entry.options, entry.grid_point) == ({"grid": value}, {})


def test_a_grid_has_dotted_keys_and_may_vary_a_parameter_of_its_own_name():
    keys = {"name": "m", "engine": {"isp_s": 9}, "grid": {"engine": {"thrust_n": [1, 2]}, "grid": [[7]]}}
    first, second = Entry.model_validate(keys).over_grid()
    assert second.options == {"engine": {"isp_s": 9, "thrust_n": 2}, "grid": [7]}
    assert first.label_for("m") == "m (engine.isp_s=9, engine.thrust_n=1, grid=[7])"


@pytest.mark.slow
def test_unknown_keys_of_grids_are_refused_before_any_run(desk):
    group = {"instances": [{"name": "bowl.py", "grid": {"aimm": [1, 2]}}, "classic/brachistochrone"]}
    group |= {"formulations": [{"name": "radau", "grid": {"intervals": [4, -1]}}]}
    with pytest.raises(ob.InputError, match=r"(?s)max_evaluations.*aimm.*intervals"):
        ob.bench({"max_evaluations": "100 n", "group": [group]}, "out")
    assert not desk.stored()


SCRIPT = """import orbitbench as ob
AIM = 2.0

@ob.register_solver("scripted")
def scripted(program, settings):
    return ob.Outcome("success", [AIM + float(open("offset.txt").read()) if settings.options else AIM])

bowls = {"instances": [{"name": "bowl.py", "grid": {"aim": [2, 3]}}], "solvers": ["scripted"]}
turns = {"instances": [{"name": "gyro/quarter-turn", "grid": {"end_deg.psi": [45]}}]}
needy = {"instances": ["bowl.py"], "solvers": [{"name": "scripted", "read": 1}]}
ob.bench({"group": [bowls, turns]}, "first", jobs=1, quiet=True)
ob.bench({"group": [needy]}, "needy", jobs=1, quiet=True)
"""


@pytest.mark.slow
def test_a_manifest_carries_a_scripts_solver_or_says_what_it_lacks(desk, tmp_path_factory):
    desk.write("offset.txt", "0")
    script = [sys.executable, desk.write("script.py", SCRIPT)]
    said = subprocess.run(script, capture_output=True, text=True, timeout=600, check=True).stderr
    assert re.fullmatch(r"Warning: Elsewhere the manifest will lack \S+offset.txt, .*\n", said)

    moved = shutil.move("first", tmp_path_factory.mktemp("elsewhere"))
    for name in ("script.py", "bowl.py"):
        (desk.folder / name).unlink()
    same = ["instance", "solver", "objective", "file", "aim", "end_deg.psi"]
    assert (
        ob.bench(f"{moved}/manifest.json", "again", jobs=1).table[same].equals(ob.report(moved).table[same])
    )

    manifest = json.loads((desk.folder / "again/manifest.json").read_text())
    manifest["environment"]["versions"]["python"] = "2.7.0"
    with pytest.raises(ob.InputError, match=r"'scripted'.*for Python 2.7.0 only"):
        ob.bench(desk.write("again/manifest.json", json.dumps(manifest)), "never")
