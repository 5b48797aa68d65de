"""Numbers in a table's cells. The table as a whole says whether a comma or a point is the decimal mark."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

# A typeset minus, Fortran's exponent letter, and the spaces and apostrophes that group thousands.
_SPELLING = str.maketrans("\u2212dD\xa0\u202f\u2009'\u2019", "-ee     ")
_SPELLING |= str.maketrans("０１２３４５６７８９．，＋－", "0123456789.,+-")  # noqa: RUF001 (an East Asian keyboard)
_EXPONENT = r"(?:[eE][-+]?\d+)?"


def _pattern(mark: str, separator: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{separator} ]\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}")


_WRITTEN_WITH = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# Fortran drops the letter from an exponent of three digits: 1.5-105.
_BARE_EXPONENT = re.compile(r"(?<=[.,]\d)(\d*)([-+]\d{3})$")


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    text = _BARE_EXPONENT.sub(r"\1e\2", cell.translate(_SPELLING).strip())
    return {
        mark: float(text.replace(" ", "").replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, pattern in _WRITTEN_WITH.items()
        if pattern.fullmatch(text)
    }


@dataclass(frozen=True)
class NumberStyle:
    """`marks` are the decimal marks that some cell proves; `usual` settles 1.234 where none does."""

    marks: frozenset[str]
    usual: str | None

    @classmethod
    def of(cls, cells: Iterable[object], usual: str | None) -> "NumberStyle":
        """The style that these cells show, where the delimiter goes with the `usual` mark."""
        marks: set[str] = set()
        for cell in cells:
            telling = isinstance(cell, str) and ("," in cell or ("." in cell and "." not in marks))
            if telling and len(readings := _readings(str(cell))) == 1:
                marks |= readings.keys()
        return cls(frozenset(marks), usual)

    def read(self, cell: object) -> float:
        """The cell's finite value. Raises ValueError, with the cure."""
        if isinstance(cell, bool) or not isinstance(cell, str | int | float):
            raise ValueError(f"'{cell}' is not a number")
        value = self._read_text(cell) if isinstance(cell, str) else float(cell)
        if not math.isfinite(value):
            raise ValueError(f"'{cell}' is not a finite number")
        return value

    def _read_text(self, cell: str) -> float:
        if self.marks == {"."} and "_" not in cell:
            with suppress(ValueError):
                return float(cell)  # the usual case, and much faster
        readings = _readings(cell)
        if not readings:
            raise ValueError(f"'{cell[:40]}' is not a number" if cell else "is empty; fill in a number")
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if len(self.marks) == 1:
            mark = next(iter(self.marks))
            # Thousands are believed only where the delimiter's convention and the other cells agree.
            if mark in cell or self.usual in (mark, None):
                return readings[mark]
        elif not self.marks and self.usual == "." and "." in cell:
            return readings["."]
        small, large = sorted(readings.values(), key=abs)
        raise ValueError(f"'{cell}' is ambiguous. Write {small:.4f} or {large:.0f}, whichever you mean")
