"""Splits many lines of an MPS file at once, as long as they are plain: entries, with no comment or mistake.

The rest is left to the reader of single lines, which knows every dialect and names every mistake. The words
stay in arrays of bytes, since making a Python string of each would take longer than solving the program.
"""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orbitbench.modeling.expressions.triplets import Indices
from orbitbench.modeling.program import Vector

SHORTEST_BLOCK = 1000  # characters; fewer are read faster line by line
LONGEST_BLOCK = 1_000_000  # characters; a longer one is cut, so that its arrays take little memory
LONGEST_WORD = 64  # each word of a block takes as much room as the longest
SHORT_WORD = 8  # bytes, which can be compared as one integer
UNINDENTED = re.compile(r"\n(?! )")
KEEPING = np.tri(LONGEST_WORD + 1, LONGEST_WORD, -1, np.uint8)  # row k keeps the first k bytes of a word
BLANK, LINE_END = b" \n"

Words = NDArray[np.bytes_]


class NotPlain(Exception):
    """A block must be read line by line."""


class Entries(NamedTuple):
    """Lines that have an owner, and then one or two names with a value each.

    Attributes:
        owners: The first word of each run of lines that start alike.
        runs: For each entry, the number of its run.
        places: For each entry, the number of its name.
        values: For each entry, its finite value.
    """

    owners: list[str]
    runs: Indices
    places: Indices
    values: Vector


def require_plain(holds: object) -> None:
    if not holds:
        raise NotPlain


def blocks_of(text: str) -> Iterator[str]:
    """The text, cut at line ends into runs of lines that start with a blank, and other lines one by one."""
    start = 0
    while start <= len(text):
        length = LONGEST_BLOCK if text.startswith(" ", start) else 0
        end = text.find("\n", start + length)
        end = len(text) if end < 0 else end
        if unindented := UNINDENTED.search(text, start, end):
            end = unindented.start()
        yield text[start:end]
        start = end + 1


def is_worthwhile(block: str) -> bool:
    """Whether a block holds entries, and enough of them."""
    return len(block) >= SHORTEST_BLOCK and block.startswith(" ")


def pairs_in(block: str) -> tuple[list[str], list[str]]:
    """The first and the second word of lines that have two."""
    require_plain((_Lines(block).lengths == 2).all())
    words = block.split()
    return words[0::2], words[1::2]


def entries_in(block: str, numbers: Mapping[str, int]) -> Entries:
    """The entries of a block, whose names must be among these."""
    lines = _Lines(block)
    has_two = lines.lengths == 5
    require_plain((has_two | (lines.lengths == 3)).all())
    line_of_entry = np.repeat(np.arange(has_two.size), 1 + has_two)
    is_second = ~_starts_run(line_of_entry)
    names = lines.first_words[line_of_entry] + 1 + 2 * is_second

    first_words = lines.words(lines.first_words)
    starts_run = _starts_run(_keys(first_words))
    owners = _as_strings(first_words[starts_run])
    require_plain("*" not in owners)
    runs = (starts_run.cumsum() - 1)[line_of_entry]
    return Entries(owners, runs, _look_up(lines.words(names), numbers), _values(lines.words(names + 1)))


def numbers_of(names: list[str], numbers: Mapping[str, int]) -> Indices:
    try:
        return np.fromiter(map(numbers.__getitem__, names), np.intp, len(names))
    except KeyError:
        raise NotPlain from None


def are_distinct(keys: Indices) -> bool:
    return bool(_starts_run(np.sort(keys)).all())


class _Lines:
    """Where the words of a block lie. It starts with a blank.

    Attributes:
        first_words: For each line, the number of its first word.
        lengths: For each line, how many words it has.
    """

    def __init__(self, block: str) -> None:
        require_plain(block.isascii() and "$" not in block)
        self._bytes = b"".join([block.encode(), b"\n", b" " * LONGEST_WORD])
        codes = np.frombuffer(self._bytes, np.uint8)
        line_ends = np.flatnonzero(codes < BLANK)
        require_plain((codes[line_ends] == LINE_END).all())

        is_space = codes <= BLANK
        edges = 1 + np.flatnonzero(is_space[1:] != is_space[:-1])
        self._starts, self._sizes = edges[0::2], edges[1::2] - edges[0::2]
        words_so_far = np.searchsorted(self._starts, line_ends)
        self.first_words = np.concatenate([[0], words_so_far[:-1]])
        self.lengths = words_so_far - self.first_words

    def words(self, numbers: Indices) -> Words:
        """The words of these numbers."""
        sizes = self._sizes[numbers]
        width = max(int(sizes.max()), SHORT_WORD)
        require_plain(width <= LONGEST_WORD)
        windows: Words = np.ndarray(len(self._bytes) - width, f"S{width}", self._bytes, strides=1)
        words = windows[self._starts[numbers]]
        words.view(np.uint8)[:] *= KEEPING[: width + 1, :width].take(sizes, axis=0).ravel()
        return words


def _keys(words: Words) -> NDArray[np.generic]:
    return words.view(np.uint64) if words.itemsize == SHORT_WORD else words


def _starts_run(keys: NDArray[np.generic]) -> NDArray[np.bool_]:
    starts = np.ones(keys.size, bool)
    starts[1:] = keys[1:] != keys[:-1]
    return starts


def _as_strings(words: Words) -> list[str]:
    return b" ".join(words.tolist()).decode().split()


def _look_up(words: Words, numbers: Mapping[str, int]) -> Indices:
    distinct, places = np.unique(_keys(words), return_inverse=True)
    return numbers_of(_as_strings(distinct.view(words.dtype)), numbers)[places]


def _values(words: Words) -> Vector:
    try:
        values = np.fromiter(map(float, words.tolist()), float, words.size)
    except ValueError:
        raise NotPlain from None
    require_plain(np.isfinite(values).all() and b"_" not in words.tobytes())  # Python reads 1_0 as 10
    return values
