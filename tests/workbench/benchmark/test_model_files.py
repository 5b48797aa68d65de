"""Model files and CUTEst problems as the instances of a suite."""

import shutil
from importlib.util import find_spec

import pytest

import orbitbench as ob


@pytest.mark.slow
def test_files_by_pattern_with_their_optima_and_again_from_the_manifest(tmp_path):
    folder = tmp_path / "set"
    folder.mkdir()
    model = ob.Model()
    x = model.variable("x", bounds=(1, 5))
    model.minimize((x - 3) ** 2 + 2)
    for name in ("a.mps.gz", "b.nl", "C.LP"):
        ob.export(model, folder / name)
    (folder / "cut.lp").write_text("Minimize\n x +")
    (folder / "optima.csv").write_text("file,best_known\na,2\nb.nl,2\n")
    (folder / "suite.toml").write_text('best_known = "optima.csv"\n[[group]]\ninstances = ["*.*"]\n')

    table = ob.bench(folder / "suite.toml", tmp_path / "out", jobs=1, quiet=True).table.set_index("instance")
    assert table.objective.dropna().to_dict() == pytest.approx({"C.LP": 2, "a.mps.gz": 2, "b.nl": 2})
    assert "line 2" in table.message["cut.lp"]

    shutil.rmtree(folder)
    again = ob.bench(tmp_path / "out/manifest.json", tmp_path / "again", jobs=1, quiet=True).table
    (file,) = again[again.instance == "b.nl"].file
    assert ob.load_result(tmp_path / "again" / file).solution["x"] == pytest.approx(3)


@pytest.mark.slow
@pytest.mark.skipif(not find_spec("optiprofiler"), reason="needs the extra cutest")
def test_a_pattern_of_cutest_brings_the_stated_optima(tmp_path):
    suite = {"group": [{"instances": ["cutest/HS7[12]"], "solvers": ["slsqp"]}]}
    table = ob.bench(suite, tmp_path, jobs=1, quiet=True).table
    assert list(table.instance) == ["cutest/HS71", "cutest/HS72"]
    assert "17.0140173" in (tmp_path / "manifest.json").read_text()
