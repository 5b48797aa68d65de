"""Plain data as text or HTML tables, short enough to read."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

Rows = Sequence[Mapping[str, Any]]
MOST_ENTRIES = 6  # of a list in one cell
ROWS_AT_EACH_END = 3  # of a table that is too long


def cell(value: Any) -> str:
    """A value as the text of one cell."""
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.8g}"
    if isinstance(value, list | tuple):
        short = len(value) <= MOST_ENTRIES and not any(isinstance(item, Mapping) for item in value)
        return f"[{', '.join(map(cell, value))}]" if short else f"({len(value)} entries)"
    if hasattr(value, "tolist"):
        return cell(value.tolist())
    # Control characters in a user's names must not reach the terminal.
    return "".join(c if c.isprintable() else " " for c in str(value))


def flatten(data: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys, without the keys that have no value."""
    flat: dict[str, Any] = {}
    for key, value in data.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        elif value is not None:
            flat[f"{prefix}{key}"] = value
    return flat


def _grid(rows: Rows, most: int | None) -> list[list[str]]:
    """Header and cells; the middle of a table longer than `most` is left out."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    if most is not None and len(rows) > most:
        rows = [*rows[:ROWS_AT_EACH_END], dict.fromkeys(columns, "..."), *rows[-ROWS_AT_EACH_END:]]
    return [list(map(cell, columns)), *([cell(row.get(column)) for column in columns] for row in rows)]


def _align(grid: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in grid)


def text_table(rows: Rows, most: int | None = None) -> str:
    """Aligned columns under their keys. Of more than `most` rows, only the first and last are shown."""
    return _align(_grid(rows, most))


def text_pairs(pairs: Mapping[str, Any]) -> str:
    """One line for each key and its value."""
    return _align([[cell(key), cell(value)] for key, value in pairs.items()])


def _html_cell(tag: str, text: str) -> str:
    return f'<{tag} style="text-align:left">{escape(text)}</{tag}>'


def _html(rows: list[list[str]]) -> str:
    body = "".join(f"<tr>{''.join(cells)}</tr>" for cells in rows)
    # The classes keep MathJax from reading dollar signs in users' text.
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'


def html_table(rows: Rows, most: int | None = None) -> str:
    """`text_table` for a notebook."""
    if not rows:
        return ""
    header, *body = _grid(rows, most)
    header_cells = [_html_cell("th", text) for text in header]
    return _html([header_cells, *([_html_cell("td", text) for text in line] for line in body)])


def html_pairs(pairs: Mapping[str, Any]) -> str:
    """`text_pairs` for a notebook."""
    return _html(
        [[_html_cell("th", cell(key)), _html_cell("td", cell(value))] for key, value in pairs.items()]
    )
