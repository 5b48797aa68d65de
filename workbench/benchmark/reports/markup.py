"""A table of text, and its Markdown and LaTeX forms, in which users' names stay text."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from string import ascii_letters

from rich.cells import cell_len

CACHED_TEXTS = 4096  # most cells of a long table repeat a name or a status
LATEX_ROWS = 32  # of one tabular, which cannot break across pages
LATEX_COLUMNS = 14  # more are printed in parts, each with the first column
PROSE = "options"  # the header of a column whose text LaTeX must wrap
PROSE_LINE = 70  # characters, about
LATEX_SIGNS = {
    **{sign: "\\" + sign for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # these would be read as arguments of the \\ before them
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\texttt{\char18}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
}
LATEX_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING BREVE}": "u",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": "H",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING CEDILLA}": "c",
}


@dataclass(frozen=True, slots=True)
class Cell:
    """`value` is the number that the text stands for, to sort by."""

    text: str
    value: float | None = None
    is_bold: bool = False


@dataclass(frozen=True)
class Table:
    """Unescaped text, with a cell under each header in every row."""

    title: str
    caption: str
    headers: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds numbers and is aligned right."""
        return [any(row[i].value is not None for row in self.rows) for i in range(len(self.headers))]


def one_line(text: str) -> str:
    """The text with single spaces in place of line breaks and control codes."""
    if not text.isprintable():
        text = "".join(sign if sign.isprintable() else " " for sign in text)
    return " ".join(text.split())


@lru_cache(CACHED_TEXTS)
def markdown_text(text: str) -> str:
    """One line that Markdown shows as it stands."""
    text = one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    # An underscore inside a word is plain already, and names are full of them.
    return re.sub(r"[\\`*\[\]|~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def markdown_table(table: Table, level: int = 2) -> str:
    """A heading of this level, the caption and the rows."""
    heading = f"{'#' * level} {markdown_text(table.title)}"
    return f"{heading}\n\n{markdown_text(table.caption)}\n\n{markdown_rows(table)}"


def markdown_rows(table: Table) -> str:
    """The table alone, with neither title nor caption."""
    lines = [
        list(map(markdown_text, table.headers)),
        ["--:" if numeric else "---" for numeric in table.numeric],
    ]
    lines += [[markdown_text(cell.text) for cell in row] for row in table.rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


@lru_cache(CACHED_TEXTS)
def latex_text(text: str) -> str:
    """One line that LaTeX prints as it stands, given the macros of tables.tex."""
    escaped = "".join(map(_latex_sign, unicodedata.normalize("NFC", one_line(text))))
    return re.sub(r"([-'])(?=\1)", r"\1{}", escaped)  # no ligatures


def _latex_sign(sign: str) -> str:
    if sign.isascii() or sign in LATEX_SIGNS:
        return LATEX_SIGNS.get(sign, sign)
    decomposed = unicodedata.normalize("NFD", sign)
    letter, accent = decomposed[0], decomposed[1:]
    if letter in ascii_letters and accent in LATEX_ACCENTS:
        return rf"\{LATEX_ACCENTS[accent]}{{{letter}}}"
    return rf"\obsign{{{ord(sign):04X}}}{{{sign}}}"


def latex_table(table: Table) -> str:
    """As many captioned tabulars as the rows and the columns need."""
    kinds = [
        r"p{0.62\linewidth}" if header == PROSE else "r" if numeric else "l"
        for header, numeric in zip(table.headers, table.numeric, strict=True)
    ]
    lines: list[str] = []
    for start in range(1, max(len(kinds), 2), LATEX_COLUMNS - 1):
        shown = [0, *range(start, min(start + LATEX_COLUMNS - 1, len(kinds)))]
        for rows in _pages(table):
            caption = f"{table.title}, continued." if lines else f"{table.title}. {table.caption}"
            lines += [
                rf"\obtable{{{latex_text(caption)}}}{{%",
                rf"\begin{{tabular}}{{{''.join(kinds[column] for column in shown)}}}",
                r"\toprule",
                _latex_row(Cell(table.headers[column]) for column in shown),
                r"\midrule",
                *(_latex_row(row[column] for column in shown) for row in rows),
                r"\bottomrule",
                r"\end{tabular}}",
                "",
            ]
    return "\n".join(lines)


def _pages(table: Table) -> Iterator[list[Sequence[Cell]]]:
    """The rows, in parts that fit a page."""
    prose = [column for column, header in enumerate(table.headers) if header == PROSE]
    page: list[Sequence[Cell]] = []
    height = 0
    for row in table.rows:
        lines = 1 + sum(len(row[column].text) // PROSE_LINE for column in prose)
        if page and height + lines > LATEX_ROWS:
            yield page
            page, height = [], 0
        page.append(row)
        height += lines
    yield page


def _latex_row(cells: Iterable[Cell]) -> str:
    return " & ".join(map(_latex_cell, cells)) + r" \\"


def _latex_cell(cell: Cell) -> str:
    text = latex_text(cell.text)
    if cell.value is not None and text.startswith("-"):
        text = f"$-${text[1:]}"  # a hyphen is too short for a sign
    return rf"\textbf{{{text}}}" if cell.is_bold else text


def plain_table(table: Table) -> str:
    """Aligned columns for a terminal or a log. No cell is ever cut or wrapped."""
    lines = [list(table.headers), *([one_line(cell.text) for cell in row] for row in table.rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    columns = list(zip(widths, table.numeric, strict=True))

    def pad(text: str, width: int, numeric: bool) -> str:
        padding = " " * (width - cell_len(text))
        return padding + text if numeric else text + padding

    return "\n".join(
        "  ".join(pad(text, *column) for text, column in zip(line, columns, strict=True)).rstrip()
        for line in lines
    )
