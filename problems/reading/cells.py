"""The cells of a delimited text file or a workbook, row by row, with their line numbers."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.paths import PathLike
from orbitbench.problems.reading.text import MEGABYTE, decode, read_bytes

MOST_UNPACKED_BYTES = 256 * MEGABYTE
MOST_COLUMNS = 1000
ZIP_MARK = b"PK\x03\x04"
OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"

Row = tuple[int, list[Any]]  # the number of a line, and its cells

# By delimiter, the decimal mark that goes with it. Semicolons are used with either.
DELIMITERS = {",": ".", ";": None, "\t": ".", "|": ".", " ": "."}


@dataclass(frozen=True)
class Layout:
    """One way to read a file as rows: by a delimiter, or as one sheet of a workbook."""

    rows: Callable[[], Iterator[Row]]
    decimal_mark: str | None
    sheet: str | None = None


def is_workbook(data: bytes) -> bool:
    """Whether a file's content is that of a workbook, old or new."""
    return data.startswith((ZIP_MARK, OLD_EXCEL_MARK))


def layouts(path: PathLike) -> list[Layout]:
    """The ways in which a file might be read as rows. Its header will tell which is right."""
    data = read_bytes(path)
    if data.startswith(OLD_EXCEL_MARK):
        raise InputError(f"{path}: is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if is_workbook(data) or Path(path).suffix.lower() == ".xlsx":
        return _sheets(data, path)
    text = decode(data, path)
    return [Layout(partial(_delimited_rows, text, sign, path), mark) for sign, mark in DELIMITERS.items()]


def _delimited_rows(text: str, delimiter: str, source: PathLike) -> Iterator[Row]:
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            spans_lines = any("\n" in cell for cell in cells)
            if spans_lines and reader.line_num >= text.count("\n") and text.count('"') % 2:
                raise csv.Error("a quote is never closed")
            yield number, [cell.strip() for cell in cells]
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, line {number}: {error}. Check the quotes; the file may be cut off."
        ) from None


def _sheets(data: bytes, source: PathLike) -> list[Layout]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked <= MOST_UNPACKED_BYTES:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which are not read
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return [Layout(partial(_sheet_rows, sheet, source), ".", sheet.title) for sheet in shown]
    except Exception as error:  # a damaged archive fails in many ways
        raise _damage_error(source, error) from None
    raise InputError(f"{source}: unpacks to over the limit of {MOST_UNPACKED_BYTES // MEGABYTE} MB.")


def _sheet_rows(sheet: Any, source: PathLike) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state a wrong size
    try:
        for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, [_clean(cell) for cell in cells[:MOST_COLUMNS]]
    except Exception as error:
        raise _damage_error(source, error) from None


def _clean(cell: Any) -> Any:
    if cell is None:
        return ""
    return cell.strip() if isinstance(cell, str) else cell


def _damage_error(source: PathLike, error: Exception) -> InputError:
    return InputError(
        f"{source}: is not a readable .xlsx workbook ({error}). Save it again, as .xlsx or CSV."
    )
