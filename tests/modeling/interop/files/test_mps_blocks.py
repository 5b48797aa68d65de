"""Reading blocks of an MPS file at once gives what reading it line by line does, mistakes included."""

from unittest.mock import patch

from hypothesis import given, settings
from hypothesis import strategies as st

from orbitbench.modeling.interop.files import mps_blocks
from orbitbench.modeling.interop.files.mps_reader import _Reader
from orbitbench.modeling.interop.files.statement import Malformed

TEXT = """NAME test
ROWS
 N cost
 L a
 N spare
 G b
 E c
COLUMNS
 x cost 1 a 2
 x b -1.5
 x spare 7 c 1e-3
 y a 1 spare 2
 y c 4
 z cost -2 b 1
 x cost 5
RHS
 rhs a 4 b -1
 rhs cost 2
BOUNDS
 UP bnd x 4
QUADOBJ
 x x 2 y 1
 y y 3
 z y -1
ENDATA"""
LINES = TEXT.split("\n")
WORDS = ("x", "y", "w", "a", "c", "N", "l", "*", "$", "", "2 3", "1_0", "1D2", "nan", "1e30", "inf", "RHS")
WORDS += ("ONE_VAR_CONSTANT", "'MARKER'", "\n", "\n ", "\t", "é", "a_rather_long_name")

PLACES = st.integers(0, len(LINES) - 1)
REPEATS = st.lists(st.tuples(PLACES, st.integers(0, 2)), max_size=1)
REPLACEMENTS = st.lists(st.tuples(PLACES, st.integers(0, 5), st.sampled_from(WORDS)), max_size=2)


def reading_of(text, *, by_block):
    reader = _Reader("test", str.split)
    if not by_block:
        reader.by_block = {}
    try:
        return reader.read(text)
    except Malformed as error:
        return str(error), error.place


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(REPEATS, REPLACEMENTS, st.sampled_from([1, 25, 1000]))
def test_blocks_read_as_their_lines_do(repeats, replacements, block_length):
    lines = [line.split(" ") for line in LINES]
    for line, place, word in replacements:
        lines[line][place % len(lines[line])] = word
    for line, later in repeats:
        lines.insert(line + later, lines[line])
    text = "\n".join(" ".join(words) for words in lines)

    with patch.multiple(mps_blocks, SHORTEST_BLOCK=0, LONGEST_BLOCK=block_length):
        assert reading_of(text, by_block=True) == reading_of(text, by_block=False)


def test_plain_entries_are_not_read_line_by_line(monkeypatch):
    monkeypatch.setattr(mps_blocks, "SHORTEST_BLOCK", 0)
    reader = _Reader("test", str.split)
    with patch.object(reader, "_read_line", wraps=reader._read_line) as read_line:
        reader.read(TEXT)
    entries = [call.args[0] for call in read_line.call_args_list if call.args[0].startswith(" ")]
    assert entries == [" UP bnd x 4"]
