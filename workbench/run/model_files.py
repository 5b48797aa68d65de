"""`read`: the model in an .nl, .mps, .qps or .lp file, gzipped or not."""

from __future__ import annotations

import gzip
import os
import zlib
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.paths import PathLike, is_file, user_path
from orbitbench.problems.reading.text import MEGABYTE, decode, read_bytes

if TYPE_CHECKING:
    from orbitbench.modeling.model import Model
    from orbitbench.modeling.named.named_program import NamedProgram

ENDINGS = (".nl", ".mps", ".qps", ".lp")
MOST_BYTES = 256 * MEGABYTE  # also once unpacked
GZIP_MARK = b"\x1f\x8b"


def read(path: PathLike) -> Model:
    """Read a model file.

    Args:
        path: Ends in .nl, .mps, .qps or .lp, in either letter case, and may add .gz. The names in an .nl
            model come from the files .col and .row beside it.

    Returns:
        A model that can be solved, printed, changed and exported like any other.

    Raises:
        InputError: With the line, for a file that is damaged or states what orbitbench cannot solve.
    """
    from orbitbench.modeling.interop.files.statement import Malformed
    from orbitbench.modeling.model import Model

    if not is_model_file(path):
        raise InputError(f"{path}: should end in {', '.join(ENDINGS)}, with or without .gz after that.")
    try:
        return Model.from_program(_parse(path))
    except Malformed as error:
        place = f", {error.unit} {error.place}" if error.place else ""
        raise InputError(f"{path}{place}: {error}") from None


def is_model_file(target: Any) -> bool:
    """Whether the target has the name of a model file."""
    return isinstance(target, str | os.PathLike) and without_gz(target).suffix.lower() in ENDINGS


def without_gz(path: PathLike) -> Path:
    """The name that a file has when it is not packed."""
    file = user_path(path)
    return file.with_suffix("") if file.suffix.lower() == ".gz" else file


def name_files(path: PathLike) -> dict[str, Path]:
    """The files .col and .row that lie beside an .nl file, by ending."""
    plain = without_gz(path)
    if plain.suffix.lower() != ".nl":
        return {}
    found = {}
    for ending in (".col", ".row"):
        forms = (ending, ending.upper(), f"{ending}.gz", f"{ending.upper()}.GZ")
        candidates = [plain.with_name(plain.stem + form) for form in forms]
        if file := next(filter(is_file, candidates), None):
            found[ending] = file
    return found


def _parse(path: PathLike) -> NamedProgram:
    from orbitbench.modeling.interop.files import lp_reader, mps_reader, nl_reader

    plain, data = without_gz(path), _read_unpacked(path)
    if not data.strip():
        raise InputError(f"{path}: is empty.")
    match plain.suffix.lower():
        case ".nl":
            names = {ending: _read_names(file) for ending, file in name_files(path).items()}
            content = data if nl_reader.is_binary(data) else _decode(data, path)
            return nl_reader.read_nl(content, plain.stem, names.get(".col", ()), names.get(".row", ()))
        case ".lp":
            return lp_reader.read_lp(_decode(data, path), plain.stem)
        case _:
            return mps_reader.read_mps(_decode(data, path), plain.stem)


def _read_unpacked(path: PathLike) -> bytes:
    """The file's bytes. Its content says whether it is packed: browsers unpack a file and keep its name."""
    data = read_bytes(path, MOST_BYTES)
    if not data.startswith(GZIP_MARK):
        return data
    try:
        stream = gzip.GzipFile(fileobj=BytesIO(data))
        data = stream.read(MEGABYTE)
        if len(data) == MEGABYTE:  # room for the largest model takes a while to reserve
            data += stream.read(MOST_BYTES)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: is cut off or damaged, and cannot be unpacked ({error}).") from None
    if len(data) > MOST_BYTES:
        raise InputError(
            f"{path}: unpacks to more than the limit of {MOST_BYTES // MEGABYTE} MB for a model."
        )
    return data


def _decode(data: bytes, path: PathLike) -> str:
    """Text in any encoding that can be told. Solvers take names as bytes, so any other is read as Latin-1."""
    try:
        return decode(data, path)
    except InputError:
        if b"\0" not in data:
            return data.decode("latin-1").replace("\r\n", "\n").replace("\r", "\n")
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError(f"{path}, line {line}: is not text. The file may be damaged.") from None


def _read_names(file: Path) -> list[str]:
    return [name for line in _decode(_read_unpacked(file), file).split("\n") if (name := line.strip())]
