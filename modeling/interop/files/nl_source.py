"""The letters and numbers of an .nl file, which are the same in its text and its binary form."""

import math
import struct
from typing import Any, Protocol

from orbitbench.modeling.interop.files.statement import Malformed, quoted, read_number

CUT_OFF = "the file ends in the middle of the model. It may be cut off."


class Source(Protocol):
    """A record is an optional letter, then values. Their kinds are `i`, `h` (short), `d` and `s` (a name)."""

    def letter(self) -> str:
        """Start a record that has a letter. Returns that, or nothing at the end of the file."""

    def rest(self, kinds: str) -> list[Any]:
        """The values that follow the letter."""

    def record(self, kinds: str) -> list[Any]:
        """The values of a record that has no letter."""

    def locate(self, error: Malformed) -> None:
        """Say in the error how far the reading has come."""


class TextSource:
    """One record a line. `#` starts a comment."""

    def __init__(self, lines: list[str], start: int) -> None:
        self._lines = lines
        self._next = start
        self._rest = ""

    def letter(self) -> str:
        line = self._line()
        self._rest = line[1:]
        return line[:1]

    def rest(self, kinds: str) -> list[Any]:
        words = self._rest.split()
        if len(words) < len(kinds):
            raise Malformed(f"this line should hold {len(kinds)} value{'s' * (len(kinds) > 1)}.")
        return [_value(kind, word) for kind, word in zip(kinds, words, strict=False)]

    def record(self, kinds: str) -> list[Any]:
        self._rest = self._line()
        if not self._rest:
            raise Malformed(CUT_OFF)
        return self.rest(kinds)

    def locate(self, error: Malformed) -> None:
        error.place = self._next

    def _line(self) -> str:
        while self._next < len(self._lines):
            self._next += 1
            if line := self._lines[self._next - 1].partition("#")[0].strip():
                return line
        return ""


def _value(kind: str, word: str) -> Any:
    if kind == "s":
        return word
    if kind == "d":
        return read_number(word)
    try:
        return int(word)
    except ValueError:
        raise Malformed(f"{quoted(word)} should be a whole number.") from None


class BinarySource:
    """Values end to end: integers of four bytes, short ones of two, doubles, and names after their length."""

    def __init__(self, data: bytes, start: int, is_big_endian: bool) -> None:
        self._data = data
        self._next = start
        self._formats = {kind: struct.Struct((">" if is_big_endian else "<") + kind) for kind in "ihd"}

    def letter(self) -> str:
        self._next += 1
        return self._data[self._next - 1 : self._next].decode("latin-1")

    def rest(self, kinds: str) -> list[Any]:
        return [self._name() if kind == "s" else self._number(kind) for kind in kinds]

    record = rest

    def locate(self, error: Malformed) -> None:
        error.place, error.unit = min(self._next, len(self._data)), "byte"

    def _number(self, kind: str) -> Any:
        layout = self._formats[kind]
        if self._next + layout.size > len(self._data):
            raise Malformed(CUT_OFF)
        (value,) = layout.unpack_from(self._data, self._next)
        if math.isnan(value):
            raise Malformed("a number is NaN.")
        self._next += layout.size
        return value

    def _name(self) -> str:
        length = self._number("i")
        if not 0 <= length <= len(self._data) - self._next:
            raise Malformed(CUT_OFF)
        self._next += length
        return self._data[self._next - length : self._next].decode(errors="replace")
