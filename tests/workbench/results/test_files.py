import os

import pytest

import orbitbench as ob
from orbitbench import InputError
from orbitbench.results.files import csv_text, json_text, require_writable, write_atomically


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    resource = pytest.importorskip("resource")
    write_atomically(path := tmp_path / "a.json", "earlier")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, limits[1]))
    try:
        with pytest.raises(InputError, match=r"a\.json: cannot be written"):
            write_atomically(path, "x" * 2**21)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_an_unwritable_place_is_refused_early(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"):
        require_writable(tmp_path / "file" / "a.json")
    with pytest.raises(InputError, match="cannot be written"):
        require_writable(tmp_path / ("x" * 300) / "a.json")
    with pytest.raises(InputError, match="is a folder"):
        require_writable(tmp_path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    write_atomically(pipe, "through")
    assert os.read(reader, 99) == b"through"
    os.close(reader)


def test_text_that_looks_like_a_formula_stays_text():
    assert csv_text([{"name": "=1+1", "value": -2.5}]).split() == ["name,value", "'=1+1,-2.5"]


def test_json_is_strict():
    assert json_text([float("nan"), float("inf")]).split() == ["[", "null,", "null", "]"]


@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
def test_a_private_file_stays_private(tmp_path):
    (path := tmp_path / "a.json").touch(mode=0o600)
    write_atomically(path, "new")
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_result_saved_as_csv_is_its_table_and_an_input_file_is_not_replaced(tmp_path):
    result = ob.solve("impulsive/mars-2020")
    result.save(tmp_path / "x.CSV")
    header, *rows = (tmp_path / "x.CSV").read_text().splitlines()
    assert (header.split(","), len(rows)) == (list(result.solution.rows()[0]), len(result.solution.burns))
    with pytest.raises(ob.InputError, match=r"should end in \.json or \.csv"):
        result.save(tmp_path / "model.mps")
