"""Plain data as text or HTML tables, short enough to read."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

Rows = Sequence[Mapping[str, Any]]


def cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.8g}"
    if isinstance(value, list | tuple):
        short = len(value) <= 6 and not any(isinstance(item, Mapping) for item in value)
        return f"[{', '.join(map(cell, value))}]" if short else f"({len(value)} entries)"
    if hasattr(value, "tolist"):
        return cell(value.tolist())
    # Control characters in a user's names must not reach the terminal.
    return "".join(c if c.isprintable() else " " for c in str(value))


def flattened(data: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys, without the keys that have no value."""
    flat: dict[str, Any] = {}
    for key, value in data.items():
        if isinstance(value, Mapping):
            flat |= flattened(value, f"{prefix}{key}.")
        elif value is not None:
            flat[f"{prefix}{key}"] = value
    return flat


def _grid(rows: Rows, most: int | None) -> list[list[str]]:
    """Header and cells; the middle of a table longer than `most` is left out."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    if most is not None and len(rows) > most:
        rows = [*rows[:3], dict.fromkeys(columns, "..."), *rows[-3:]]
    return [list(map(cell, columns)), *([cell(row.get(column)) for column in columns] for row in rows)]


def _aligned(grid: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in grid)


def text_table(rows: Rows, most: int | None = None) -> str:
    return _aligned(_grid(rows, most))


def text_pairs(pairs: Mapping[str, Any]) -> str:
    return _aligned([[cell(key), cell(value)] for key, value in pairs.items()])


def _html_row(*cells: tuple[str, str]) -> str:
    return (
        "<tr>" + "".join(f'<{t} style="text-align:left">{escape(text)}</{t}>' for t, text in cells) + "</tr>"
    )


def _html(rows: list[str]) -> str:
    # The classes keep MathJax from reading dollar signs in users' text.
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(rows)}</table>'


def html_table(rows: Rows, most: int | None = None) -> str:
    header, *body = _grid(rows, most)
    lines = [[("th", text) for text in header], *([("td", text) for text in line] for line in body)]
    return _html([_html_row(*line) for line in lines]) if rows else ""


def html_pairs(pairs: Mapping[str, Any]) -> str:
    return _html([_html_row(("th", cell(key)), ("td", cell(value))) for key, value in pairs.items()])
