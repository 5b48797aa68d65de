"""One folder with runs of several modes: its rows, its words, and `compare`."""

import json
import re
import runpy
import shutil
from pathlib import Path

import pytest

import orbitbench as ob

# The method `gives-up` fails before it has called the solver that the suite names.
PLUGIN = """import orbitbench as ob

@ob.register_formulation("model", "gives-up")
def give_up(instance, solve):
    raise ob.Stopped("failed", "No idea.")
"""
MODES = [{}, {"mode": "raw"}, {"without": ["scale", "polish"]}]


@pytest.fixture(scope="module")
def made(shared_desk):
    bowl = {"instances": [{"name": shared_desk.folder / "bowl.py", "label": "bowl"}], "solvers": ["slsqp"]}
    suite = {
        "plugins": [str(shared_desk.write("plugin.py", PLUGIN))],
        "best_known": shared_desk.write("best.csv", "instance,best_known\nbowl,1.25"),
        "group": [*(bowl | keys for keys in MODES), bowl | {"formulations": ["gives-up"]}],
    }
    return ob.bench(suite, shared_desk.folder / "made", jobs=1)


def copy_with_runs(made, name, *rows):
    folder = Path(shutil.copytree(made.folder, name))
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["runs"] = [manifest["runs"][row] for row in rows]
    (folder / "manifest.json").write_text(json.dumps(manifest))
    return folder


def test_each_row_states_what_its_result_does(made):
    assert list(made.table["mode"]) == ["robust", "raw", "robust", "robust"]
    assert list(made.table.without) == ["", "", "polish, scale", ""]
    assert list(made.table.kind) == ["formulation"] * 3 + ["method"]
    for row in made.table.itertuples():
        result = ob.load_result(made.folder / row.file)
        assert (row.mode, row.without) == (result.mode, ", ".join(result.without))
        assert (row.steps, row.calls) == (", ".join(result.steps), len(result.calls))
    assert (made.table.steps[1], made.table.calls[1]) == ("", 1)


def test_a_solver_that_was_never_called_is_not_named(made):
    row = made.table.iloc[-1]
    assert (row.status, row.solver, row.asked_solver, row.calls) == ("failed", "none", "scipy:slsqp", 0)


@pytest.mark.parametrize("name", ["printed", "tables.md", "tables.tex", "report.html"])
def test_every_report_states_the_modes_the_methods_and_a_beaten_value(made, name):
    text = repr(made) if name == "printed" else (made.folder / name).read_text(encoding="utf-8")
    assert "Modes: robust; raw; robust without polish, scale." in text
    assert re.search(r"scipy:slsqp\W+(td\W+)*raw", text)
    assert "gives-up (method)" in text
    assert "beat the stated best known value of bowl (1 against 1.25)" in text


def test_a_figure_names_the_modes(made, desk):
    legend = made.plot().axes[0].get_legend()
    assert {"scipy:slsqp, raw", "scipy:slsqp, robust"} < {text.get_text() for text in legend.get_texts()}
    assert ob.report(copy_with_runs(made, "raw", 1)).plot().get_suptitle() == "Mode: raw"


def test_compare_matches_equal_modes_where_a_folder_has_several(made, desk):
    table = ob.compare(made.folder, copy_with_runs(made, "some", 1, 3)).table
    assert list(table.change) == ["same", "same", "removed", "removed"]
    assert list(table.mode_before[:2]) == list(table.mode_after[:2])
    assert list(ob.compare(made.folder, "some", mode="raw").table.change) == ["same"]
    assert len(ob.compare(made.folder, made.folder, without=["scale", "polish"]).table) == 1
    with pytest.raises(
        ob.InputError, match=r"some: has no run with that without\. Its runs are: raw; robust"
    ):
        ob.compare(made.folder, "some", without=["scale", "polish"])


def test_compare_sets_a_robust_folder_beside_a_raw_one(made, desk):
    comparison = ob.compare(copy_with_runs(made, "robust", 0), copy_with_runs(made, "raw", 1))
    assert list(comparison.table.change) == ["same"]
    assert "Mode before: robust. Mode after: raw." in repr(comparison)


def test_the_manual_counts_the_cases_that_succeed_in_each_mode(made, desk):
    rewrite = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/tables.py"))["rewrite"]
    robust, raw = copy_with_runs(made, "robust", 0), copy_with_runs(made, "raw", 1)
    result = raw / made.table.file[1]
    result.write_text(json.dumps(json.loads(result.read_text()) | {"objective": 1.1, "gap": 0.09}))
    rewrite(page := desk.folder / "results.md", robust, raw)
    assert "1 succeed in robust mode and 0 in raw mode" in page.read_text()
    assert "| bowl | 1 | 1 | 0 |" in page.read_text()


@pytest.mark.slow
def test_the_commands_flags_hold_for_every_group_and_the_manifest_keeps_them(made, desk):
    (made.folder.parent / "best.csv").unlink()
    assert desk.run(f"bench {made.folder / 'manifest.json'} --mode robust --without retry --jobs 1")[0] == 0
    folder = desk.folder / "results/suite-robust-without-retry"
    table = ob.report(folder).table
    assert list(table.without) == ["retry", "polish, retry, scale", "retry"]
    assert set(table.best_known) == {1.25}

    stored = desk.stored(folder)
    assert list(ob.bench(folder / "manifest.json", folder, jobs=1).table.file) == list(table.file)
    assert desk.stored(folder) == stored


@pytest.mark.slow
def test_a_folder_of_the_first_release_is_robust_and_resumes(desk):
    folder = shutil.copytree(Path(__file__).parents[2] / "formats/1/model", "old") + "/benchmark"
    (row,) = ob.report(folder).table.itertuples()
    assert (row.mode, row.without) == ("robust", "")
    assert ob.report(folder).table.calls.isna().all()
    (row,) = ob.bench("old/suite.toml", folder, jobs=1).table.itertuples()
    assert (row.status, row.kind, row.objective) == ("solved", "formulation", pytest.approx(2**0.5))
