"""A model file's imports are its own."""

import sys
from types import ModuleType

import pytest

import orbitbench as ob

EARLY = "import orbitbench as ob\n{}\nmodel = ob.Program.black_box(lambda x: x[0], AIM, 100)"
LATE = """import orbitbench as ob
def cost(x):
    {}
    return x[0] + AIM
model = ob.Program.black_box(cost, 0, 1)
"""
IMPORTS = [
    "from params import AIM",
    "import pack.inner.values; AIM = pack.inner.values.AIM",
    "from pack import late; AIM = late()",
    "from bare.values import AIM",
    "import importlib; AIM = importlib.import_module('params').AIM",
]


def write(folder, model, aim):
    files = {
        "m.py": model,
        "params.py": f"AIM = {aim}",
        "pack/__init__.py": "def late():\n    import params\n    return params.AIM",
        "pack/inner/__init__.py": "",
        "pack/inner/values.py": "from .. import late\nAIM = late()",
        "bare/values.py": f"AIM = {aim}",
        "numpy/notes.txt": "A folder with a library's name",
    }
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"import numpy; numpy.pi\n{text}")
    return folder / "m.py"


def least(instance):
    return instance.program.evaluate(instance.program.lower)[0][0]


@pytest.mark.parametrize("statement", IMPORTS)
@pytest.mark.parametrize("template", [EARLY, LATE], ids=["early", "late"])
def test_each_file_has_its_own_neighbors_and_the_callers_are_left_alone(
    tmp_path, monkeypatch, template, statement
):
    monkeypatch.setitem(sys.modules, "params", callers := ModuleType("params"))
    path, model = list(sys.path), template.format(statement)
    instances = [ob.load_instance(write(tmp_path / name, model, aim)) for name, aim in [("a", 1), ("b", 2)]]
    assert [least(instance) for instance in instances] == [1, 2]
    assert least(ob.load_instance(write(tmp_path / "a", model, 3))) == 3
    assert sys.modules["params"] is callers and "pack" not in sys.modules and sys.path == path


def test_a_black_box_that_imports_late_is_solved(tmp_path):
    result = ob.solve(write(tmp_path, LATE.format(IMPORTS[0]), 7))
    assert (result.status, result.objective) == ("solved", pytest.approx(7))


def test_a_missing_module_is_named_with_its_line(tmp_path):
    with pytest.raises(ob.InputError, match="line 3: ModuleNotFoundError: No module named 'parms'"):
        ob.load_instance(write(tmp_path, EARLY.format("import parms"), 1))
