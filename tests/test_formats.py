"""Files of every released format open whole. The files under formats/ are never rewritten."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

import orbitbench as ob
from orbitbench.bundled import bundled_instances
from orbitbench.problems import PROBLEMS

FORMATS = Path(__file__).parent / "formats"
FOLDERS = sorted(FORMATS.glob("*/*/"))


def name_of(path):
    return path.relative_to(FORMATS).as_posix()


def lost(stored, opened, place=""):
    """The places where `opened` lacks or changes what is `stored`. It may hold more."""
    if isinstance(stored, dict) and isinstance(opened, dict):
        return [p for key in stored for p in lost(stored[key], opened.get(key, "lost"), f"{place}.{key}")]
    if isinstance(stored, list) and isinstance(opened, list) and len(stored) == len(opened):
        return [
            p for i, pair in enumerate(zip(stored, opened, strict=True)) for p in lost(*pair, f"{place}.{i}")
        ]
    return [] if stored == opened or str(opened).startswith(str(stored) + "T00:00") else [place]


def test_every_problem_has_files_of_format_1():
    assert {*PROBLEMS, "model", "optimal-control"} <= {folder.name for folder in FORMATS.glob("1/*")}


@pytest.mark.parametrize("folder", FOLDERS, ids=name_of)
def test_a_stored_result_opens_whole_and_passes(folder):
    stored, result = json.loads((folder / "result.json").read_text()), ob.load_result(folder / "result.json")
    assert lost(stored, result.to_data() | {"instance": result.instance.to_data()}) == []
    found = ob.check(result)
    assert found.passed
    assert found.objective == pytest.approx(stored["objective"], rel=1e-6)


@pytest.mark.parametrize("file", sorted(FORMATS.glob("*/*/instance.toml")), ids=name_of)
def test_a_stored_instance_means_what_it_meant(file):
    instance, stored = ob.load_instance(file), json.loads(file.with_name("result.json").read_text())
    assert instance.problem == tomllib.loads(file.read_text())["problem"]
    assert lost(stored["instance"], instance.to_data()) == []


@pytest.mark.slow
@pytest.mark.parametrize("folder", FOLDERS, ids=name_of)
def test_a_stored_suite_runs(folder, tmp_path):
    table = ob.bench(folder / "suite.toml", out=tmp_path, jobs=1, quiet=True).table
    assert list(table["status"]) == ["solved"]


def test_a_stored_benchmark_is_reported(tmp_path):
    shutil.copytree(FORMATS / "1/model/benchmark", tmp_path, dirs_exist_ok=True)
    assert list(ob.report(tmp_path).table["objective"]) == [pytest.approx(2**0.5)]


@pytest.mark.parametrize("name", bundled_instances())
def test_a_bundled_instance_survives_a_round_trip(name):
    data = json.loads(json.dumps(ob.load_instance(name).to_data()))
    assert ob.load_instance(data).to_data() == data


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled_instances())
def test_a_bundled_result_survives_a_round_trip(name, tmp_path):
    result = ob.solve(name, time_limit_s=3)
    result.save(tmp_path / "result.json")
    opened = ob.load_result(tmp_path / "result.json")
    assert opened.to_data() == result.to_data()
    assert ob.check(opened).passed == result.check.passed
