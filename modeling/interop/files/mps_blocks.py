"""Splits many lines of an MPS file at once, as long as they are plain: entries, with no comment or mistake.

The rest is left to the reader of single lines, which knows every dialect and names every mistake.
"""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from orbitbench.modeling.expressions.triplets import Indices
from orbitbench.modeling.program import Vector

BLOCK_LENGTH = 200_000  # characters; the words of a longer block would take much memory
UNINDENTED = re.compile(r"\n(?! )")
LINE_END = "\0"  # stands for one among the words, since no text holds it


class NotPlain(Exception):
    """A block must be read line by line."""


class Entries(NamedTuple):
    """Lines that have an owner, and then one or two names with a value each.

    Attributes:
        owners: The first word of each line.
        lines: For each entry, its line within the block.
        places: For each entry, the number of its name.
        values: For each entry, its finite value.
    """

    owners: list[str]
    lines: Indices
    places: Indices
    values: Vector


def require_plain(holds: object) -> None:
    if not holds:
        raise NotPlain


def blocks_of(text: str) -> Iterator[str]:
    """The text, cut at line ends into runs of lines that start with a blank, and other lines one by one."""
    start = 0
    while start <= len(text):
        length = BLOCK_LENGTH if text.startswith(" ", start) else 0
        end = text.find("\n", start + length)
        end = len(text) if end < 0 else end
        if unindented := UNINDENTED.search(text, start, end):
            end = unindented.start()
        yield text[start:end]
        start = end + 1


def pairs_in(block: str) -> tuple[list[str], list[str]]:
    """The first and the second word of lines that have two."""
    words = _words(block)
    ends = words[2::3]
    require_plain(len(words) == 3 * len(ends) and ends.count(LINE_END) == len(ends) == block.count("\n") + 1)
    return words[0::3], words[1::3]


def entries_in(block: str, numbers: Mapping[str, int]) -> Entries:
    """The entries of a block, whose names must be among these."""
    words = np.array(_words(block), object)
    ends = np.flatnonzero(words == np.array([LINE_END], object))
    starts = np.concatenate([[0], ends[:-1] + 1])
    has_two = ends - starts == 5
    require_plain((has_two | (ends - starts == 3)).all())

    lines = np.repeat(np.arange(starts.size), 1 + has_two)
    is_second = np.concatenate([[False], lines[1:] == lines[:-1]])
    names = starts[lines] + 1 + 2 * is_second
    owners = words[starts].tolist()
    require_plain("*" not in owners)
    return Entries(
        owners, lines, numbers_of(words[names].tolist(), numbers), _values(words[names + 1].tolist())
    )


def numbers_of(names: list[str], numbers: Mapping[str, int]) -> Indices:
    try:
        return np.fromiter(map(numbers.__getitem__, names), np.intp, len(names))
    except KeyError:
        raise NotPlain from None


def are_distinct(keys: Indices) -> bool:
    ordered = np.sort(keys)
    return bool((ordered[1:] != ordered[:-1]).all())


def _words(block: str) -> list[str]:
    require_plain("$" not in block and LINE_END not in block)
    return f"{block}\n".replace("\n", f" {LINE_END} ").split()


def _values(texts: list[str]) -> Vector:
    try:
        values = np.fromiter(map(float, texts), float, len(texts))
    except ValueError:
        raise NotPlain from None
    require_plain(np.isfinite(values).all() and "_" not in "".join(texts))  # Python reads 1_0 as 10
    return values
