"""The package as a user gets it: built, installed elsewhere, and run outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = {
    "workbench": "",
    **{name: f"{name}/" for name in ("modeling", "solvers", "problems", "formulations")},
}

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    source = tmp_path_factory.mktemp("source")
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, source / layer, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "."], cwd=source, check=True)
    return next(source.glob("*.whl"))


def test_the_wheel_holds_every_file_and_solves_without_the_optional_libraries(wheel, tmp_path):
    expected = {
        f"orbitbench/{inside}{file.relative_to(ROOT / layer).as_posix()}"
        for layer, inside in LAYERS.items()
        for file in (ROOT / layer).rglob("*")
        if file.is_file() and "__pycache__" not in file.parts
    }
    with zipfile.ZipFile(wheel) as archive:
        assert expected - set(archive.namelist()) == set()
        archive.extractall(tmp_path)
    script = """
import json, sys
sys.modules.update(pygmo=None, cyipopt=None)
import orbitbench as ob
from orbitbench.bundled import template_of
from orbitbench.problems import PROBLEMS
import tomllib
statuses = [ob.solve(tomllib.loads(template_of(problem))).status for problem in PROBLEMS]
single = ob.solve("impulsive/mars-2020", "single").status
print(json.dumps([ob.__file__, *statuses, single, ob.solve("classic/brachistochrone").status]))
"""
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    home, *statuses = json.loads(done.stdout)
    assert Path(home).is_relative_to(tmp_path)
    assert set(statuses) == {"solved"}


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is set in Linux's way")
@pytest.mark.parametrize("has_cache", [True, False])
def test_kernels_work_from_a_read_only_install(wheel, tmp_path, has_cache):
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path)
    # Permissions do not stop root, but a file in the folder's place does.
    blocked = tmp_path / "orbitbench/problems/mechanics/__pycache__"
    blocked.touch()
    cache = (tmp_path if has_cache else blocked) / "cache"
    script = """
from orbitbench.problems.mechanics.lambert import lambert
print(lambert([15945.34, 0, 0], [12214.83899, 10249.46731, 0], 4560, 398600.4418)[0][0])
"""
    environment = os.environ | {
        "PYTHONPATH": str(tmp_path),
        "XDG_CACHE_HOME": str(cache),
        "NUMBA_CACHE_DIR": "",
    }
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(2.058913, abs=1e-6)
    assert any(tmp_path.rglob("*.nbc")) == has_cache
