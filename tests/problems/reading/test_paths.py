import pytest

import orbitbench as ob
from orbitbench.problems.reading.text import read_text
from orbitbench.results.files import write_atomically


def test_the_home_folder_is_understood_in_reading_and_writing(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    write_atomically("~/a.txt", "kept")
    assert read_text("~/a.txt") == (tmp_path / "a.txt").read_text() == "kept"


@pytest.mark.parametrize("name", ["~$book", "x" * 300, "x" * 300 + "/a"], ids=["tilde", "long", "folder"])
@pytest.mark.parametrize(
    "use",
    [
        lambda name: ob.load_instance(f"{name}.py"),
        lambda name: ob.load_instance("refueling/small", {"targets": f"{name}.xlsx"}),
        lambda name: ob.report(name),
    ],
    ids=["model", "table", "folder"],
)
def test_an_odd_path_is_an_input_error(name, use):
    with pytest.raises(ob.InputError, match=r"no such file|cannot be read|has no manifest"):
        use(name)


@pytest.mark.parametrize(("name", "cure"), [("trun", "Did you mean 'turn.json'"), ("nope", "Check the path")])
def test_a_missing_file_is_compared_with_its_neighbours_by_name_not_by_ending(tmp_path, name, cure):
    (tmp_path / "turn.json").touch()
    (tmp_path / "r.json").touch()
    with pytest.raises(ob.InputError, match=cure):
        read_text(tmp_path / f"{name}.json")
