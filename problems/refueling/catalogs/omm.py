"""Orbit Mean-Elements Messages (CCSDS 502.0) as JSON, XML, KVN or a table.

Each reader returns the file's records by their places in it, with OMM's keys in upper case.
"""

import re
from html.parser import HTMLParser
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.documents import parse_json
from orbitbench.problems.reading.table import fold, read_table
from orbitbench.problems.refueling.catalogs.elements import METADATA, NAME_KEYS, QUANTITIES

Records = dict[str, dict[str, Any]]

KVN_LINE = re.compile(r"(?P<key>\w+)\s*=\s*(?P<value>.*)")
KVN_SIGN = re.compile(r"(?im)^[ \t]*(CCSDS_OMM_VERS|MEAN_MOTION|MEAN_ELEMENT_THEORY)[ \t]*=")
# The standard's element for one object, and that of Space-Track's older classes.
XML_RECORDS = ("SEGMENT", "ITEM")
CUT_OFF = "ends early, so the file is cut off. Download it again."


def _key(written: str) -> str:
    return fold(written).upper()


def read_json_records(text: str, path: Path) -> Records:
    """A list of objects, or one."""
    data = parse_json(text, path)
    records = {}
    for count, item in enumerate(data if isinstance(data, list) else [data], 1):
        if not isinstance(item, dict):
            raise InputError(
                f"{path}: item {count} is no OMM record. Give a list of objects with OMM's keys."
            )
        records[f"object {count}"] = {_key(key): value for key, value in item.items()}
    return records


def read_xml_records(text: str, path: Path) -> Records:
    """One message or many, in any namespace. A unit follows its value in brackets, as in KVN."""
    if "<!ENTITY" in text:  # a few lines of them can expand to gigabytes
        raise InputError(f"{path}: declares XML entities, which no OMM has. Download it again.")
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: is not XML ({error}). It may be cut off: download it again.") from None

    def tag(element: ElementTree.Element) -> str:
        return element.tag.rpartition("}")[2].upper()

    records: Records = {}
    for segment in (element for element in root.iter() if tag(element) in XML_RECORDS):
        record = records[f"object {len(records) + 1}"] = {}
        for element in segment.iter():
            value = (element.text or "").strip()
            unit = element.get("units")
            record[tag(element)] = f"{value} [{unit}]" if value and unit else value
    return records


def read_kvn_records(text: str, mistakes: list[str]) -> Records:
    """Lines of KEY = value. A key that stands again begins the next message."""
    records: Records = {}
    previous: dict[str, str] = {}
    record: dict[str, str] = {}
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.upper().startswith(("COMMENT", "#")):
            continue
        entry = KVN_LINE.fullmatch(line)
        if entry is None:
            if records:  # above the first message, it is a title
                mistakes.append(f"line {number}: should be KEY = value, not {line[:40]!r}. Is it cut off?")
            continue
        key = entry["key"].upper()
        if not records or key in record or key == "CCSDS_OMM_VERS":
            previous, record = record, {}
            records[f"line {number}"] = record
        record[key] = entry["value"]
    if (
        not text.endswith("\n")
        and len(record) < len(previous)
        and list(record) == list(previous)[: len(record)]
    ):
        place, _ = records.popitem()  # its last number may have lost digits
        mistakes.append(f"{place}: the last message {CUT_OFF}")
    return records


def read_table_records(path: Path, mistakes: list[str]) -> Records:
    """CSV or a workbook, with OMM's keys as its headers."""
    table = read_table(path, ["EPOCH", *QUANTITIES])
    *others, last = table.cells
    if others and last[-1] == "" and all(row[-1] != "" for row in others):
        mistakes.append(f"line {table.lines.pop()}: {CUT_OFF}")
        table.cells.pop()
    columns = table.take(
        numbers=list(QUANTITIES), texts=["EPOCH", *filter(table.has, (*NAME_KEYS, *METADATA))]
    )
    return {
        f"line {line}": {key: cells[row] for key, cells in columns.items()}
        for row, line in enumerate(table.lines)
    }


def read_html_records(text: str, path: Path) -> Records:
    """Space-Track's table, with OMM's keys as its headers."""
    parser = _TableCells()
    parser.feed(text)
    header, *rows = parser.rows or [[]]
    keys = list(map(_key, header))
    if "EPOCH" not in keys:
        raise InputError(
            f"{path}: is a web page with no column EPOCH, as a login page is. Download it again."
        )
    if not parser.has_ended or any(len(cells) != len(keys) for cells in rows):
        raise InputError(f"{path}: its table {CUT_OFF}")
    return {f"row {count}": dict(zip(keys, cells, strict=True)) for count, cells in enumerate(rows, 1)}


class _TableCells(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self.has_ended = False
        self._is_in_cell = False

    def handle_starttag(self, tag: str, attrs: Any) -> None:
        if tag == "tr":
            self.rows.append([])
            self._is_in_cell = False
        elif tag in ("td", "th") and self.rows:
            self.rows[-1].append("")
            self._is_in_cell = True

    def handle_endtag(self, tag: str) -> None:
        self.has_ended |= tag == "table"
        self._is_in_cell &= tag not in ("td", "th", "table")

    def handle_data(self, data: str) -> None:
        if self._is_in_cell:
            self.rows[-1][-1] += data
