"""From a file to its text: size limit, encoding and line ends."""

import codecs
import os
import re
import unicodedata

from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.paths import PathLike, unreadable, user_path

MEGABYTE = 2**20
MOST_BYTES = 64 * MEGABYTE

# UTF-32 first: its little-endian mark starts with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# How much of a file is looked at to tell its encoding.
TELLING_BYTES = 4096
TELLING_LINES = 1000
DECLARATION_LINES = 3
DECLARATION = re.compile(rb"^[ \t\"]*#.*?coding[:=][ \t]*([-\w.]+)", re.MULTILINE)


def read_bytes(path: PathLike, most: int = MOST_BYTES) -> bytes:
    """The file's content. An `InputError` says why it cannot be read, or that it has over `most` bytes."""
    try:
        with user_path(path).open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            data = stream.read(size + 1) if size <= most else None
            if data is not None and len(data) > size:  # a pipe has no size, so reading stops at the limit too
                data += stream.read(most - size)
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    if data is None or len(data) > most:
        raise InputError(
            f"{path}: is over the limit of {most // MEGABYTE} MB for such a file. Make it smaller."
        )
    return data


def read_text(path: PathLike, most: int = MOST_BYTES) -> str:
    """The file's text, with `\\n` line ends."""
    return decode(read_bytes(path, most), path)


def decode(data: bytes, source: PathLike) -> str:
    """The text of a file's content in whatever encoding it has. An `InputError` names the `source`."""
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{source}: is cut off or damaged: byte {error.start} is not {encoding}."
            ) from None
        text = _decode_code_page(data, source)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{source}: is not a text file. Save it as text, in UTF-8.")
    return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 still shows: every ASCII character has a zero byte on the same side.
    head = data[:TELLING_BYTES]
    even, odd = head[::2].count(0), head[1::2].count(0)
    has_many_zeros = max(even, odd) > len(head) / 8
    are_on_one_side = min(even, odd) < max(even, odd) / 4
    if has_many_zeros and are_on_one_side:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_code_page(data: bytes, source: PathLike) -> str:
    """Text in a code page: the declared one, else the only common one in which its words make sense."""
    first_lines = data[:TELLING_BYTES].splitlines()[:DECLARATION_LINES]
    if declared := DECLARATION.search(b"\n".join(first_lines)):
        name = declared[1].decode()
        try:
            return data.decode(name)
        except (LookupError, ValueError):
            raise InputError(
                f"{source}: is not in the declared encoding '{name}'. Save it as UTF-8."
            ) from None
    lines = [line for line in data.splitlines() if not line.isascii()]
    meant = b"\n".join(line for line in lines[:TELLING_LINES] if not line.lstrip().startswith(b"#"))
    if not meant:  # only comments are affected
        return data.decode("cp1252", errors="replace")
    fitting = [page for page, fits in CODE_PAGES.items() if _reads_well(meant, page, fits)]
    if fitting[:1] == ["cp1252"] or len(fitting) == 1:
        return data.decode(fitting[0], errors="replace")
    line = next(n for n, text in enumerate(data.splitlines(), 1) if text == meant.partition(b"\n")[0])
    doubt = f"could be {' or '.join(fitting)}" if fitting else "is in no code page that can be told"
    cure = "Save the file as UTF-8"
    if not os.fspath(source).lower().endswith(".json"):  # which has no comments
        cure += f", or name its code page in a first line such as '# encoding: {(fitting or ['cp1250'])[0]}'"
    raise InputError(f"{source}, line {line}: is not UTF-8, and {doubt}. {cure}.")


def _reads_well(data: bytes, page: str, fits: re.Pattern[str]) -> bool:
    try:
        text = unicodedata.normalize("NFC", data.decode(page))
    except UnicodeDecodeError:
        return False
    return all(
        word.isascii() or fits.fullmatch(word) for word in re.findall(r"[A-Za-z\x80-\U0010ffff]+", text)
    )


def _everyday_characters(page: str, first_rows: range) -> str:
    """The characters in a double-byte code page's rows of everyday use."""
    cells = (bytes([row, cell]) for row in first_rows for cell in range(0xA1, 0xFF))
    return "".join(cell.decode(page, errors="ignore") for cell in cells)


_SIGNS = "\xa0°±²³µ·×«»§©®€£‘’“”„–—…№"  # noqa: RUF001
_ACCENTED = "À-ÖØ-öø-ÿŒœŠšŽž"

# What a word looks like when its code page is the right one.
CODE_PAGES = {
    # Western words are mostly ASCII letters, with at most two accented ones in a row.
    "cp1252": re.compile(
        f"[{_SIGNS}]{{0,2}}[{_ACCENTED}]?|(?=.*[A-Za-z])(?!.*[{_ACCENTED}]{{3}})[A-Za-z{_ACCENTED}{_SIGNS}]+"
    ),
    "cp1251": re.compile(f"[{_SIGNS}]*(?:[А-ЯЁ]+|[А-ЯЁ]?[а-яё]+)[{_SIGNS}]*"),  # noqa: RUF001
    "gbk": re.compile(f"[A-Za-z、，（）{_everyday_characters('gbk', range(0xB0, 0xD8))}]+"),  # noqa: RUF001
    "cp949": re.compile(f"[A-Za-z{_everyday_characters('cp949', range(0xB0, 0xC9))}]+"),
    "cp932": re.compile("(?=.*[ぁ-ヿ])[A-Za-z、。ぁ-ヿ一-鿿]+"),
}
