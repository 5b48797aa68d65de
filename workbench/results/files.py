"""Writing files so that a failure never damages an earlier one, and users' text stays text."""

import csv
import io
import json
import math
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path
from typing import Any
from uuid import uuid4

from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.paths import PathLike, user_path


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace the file in one step, making its folder if need be."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    with writing(path):
        if _is_stream(file := user_path(path)):
            file.write_bytes(data)
            return
        target = Path(os.path.realpath(file))
        target.parent.mkdir(parents=True, exist_ok=True)
        with _draft_in(target.parent) as draft:
            with draft.open("xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            with suppress(OSError):  # a private file stays private
                shutil.copymode(target, draft)
            draft.replace(target)


def require_writable(path: PathLike) -> None:
    """Refuse a file that cannot be written, before the work that would fill it."""
    with writing(path):
        target = user_path(path).absolute()
        if target.is_dir():
            raise InputError(f"{path}: is a folder. Name a file.")
        if not _is_stream(target):
            with _draft_in(next(parent for parent in target.parents if parent.exists())) as probe:
                probe.touch()


@contextmanager
def writing(place: object) -> Iterator[None]:
    """The system's refusals within become input errors that name this file or folder."""
    try:
        yield
    except OSError as error:
        cure = "Choose a writable folder with room."
        raise InputError(f"{place}: cannot be written ({error.strerror}). {cure}") from error


def _is_stream(path: Path) -> bool:
    """Such as /dev/stdout, which must not be replaced."""
    return path.is_char_device() or path.is_fifo()


@contextmanager
def _draft_in(folder: Path) -> Iterator[Path]:
    """The path of a temporary file in this folder, which is gone afterwards."""
    draft = folder / f".{uuid4().hex}.tmp"
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def plain(value: Any) -> Any:
    """The value as strict JSON data: arrays become lists, and NaN and infinities null."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return value.isoformat() if isinstance(value, date) else str(value)


def json_text(data: Any) -> str:
    """The text of a strict JSON file."""
    return json.dumps(plain(data), indent=1, allow_nan=False) + "\n"


def columns_of(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """The keys of all rows, in the order in which they first appear."""
    return list(dict.fromkeys(column for row in rows for column in row))


def csv_text(rows: Iterable[Mapping[str, Any]]) -> str:
    """The text of a CSV file with a header, in which no cell is a formula."""
    rows = list(rows)
    columns = columns_of(rows)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_escape_formula, columns))
    writer.writerows([_escape_formula(plain(row.get(column))) for column in columns] for row in rows)
    return text.getvalue()


def _escape_formula(cell: Any) -> Any:
    """A spreadsheet would run a text that starts like a formula; a leading apostrophe stops it."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
