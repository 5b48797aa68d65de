"""Tells a catalog's form by its content, and reads it."""

import re
from pathlib import Path

from orbitbench.modeling.errors import InputError
from orbitbench.problems.reading.cells import is_workbook
from orbitbench.problems.reading.table import table_columns
from orbitbench.problems.reading.text import decode, read_bytes
from orbitbench.problems.refueling.catalogs import omm
from orbitbench.problems.refueling.catalogs.elements import Elements, read_elements
from orbitbench.problems.refueling.catalogs.tle import TLE_SIGN, read_tle_records

TELLING_CHARACTERS = 100_000  # at the start of a file
JSON_SIGN = re.compile(r"\s*(\[\s*)?\{|\s*\[\s*\]\s*$")
HTML_SIGN = re.compile(r"(?i)<(!doctype html|html|table)\b")
XML_SIGN = re.compile(r"\s*<[?!\w]")
NO_ANSWER = re.compile(
    r"(?i)\s*(no (sup)?gp data found|no results returned|invalid query)"
)  # the sites' words


def read_catalog(path: Path, mistakes: list[str]) -> list[Elements] | None:
    """The sound objects of a catalog, with the others added to `mistakes`. None for any other file."""
    records = _read_records(path, mistakes)
    if records is None:
        return None
    objects = [read_elements(place, record, mistakes) for place, record in records.items()]
    return [each for each in objects if each is not None]


def _read_records(path: Path, mistakes: list[str]) -> omm.Records | None:
    data = read_bytes(path)
    text = "" if is_workbook(data) else decode(data, path)
    head = text[:TELLING_CHARACTERS]
    suffix = path.suffix.lower()
    if not data.strip():
        raise InputError(f"{path}: is empty. Save or download it again.")
    if answer := NO_ANSWER.match(head):
        raise InputError(f"{path}: holds only the site's answer '{answer[1]}'. Mend the query.")
    if XML_SIGN.match(head):
        return (omm.read_html_records if HTML_SIGN.search(head) else omm.read_xml_records)(text, path)
    if suffix == ".json" or JSON_SIGN.match(head):
        return omm.read_json_records(text, path)
    if suffix == ".kvn" or omm.KVN_SIGN.search(head):
        return omm.read_kvn_records(text, mistakes)
    if suffix in (".tle", ".2le", ".3le") or TLE_SIGN.search(head):
        return read_tle_records(text, mistakes)
    columns = table_columns(path)
    if "mean_motion" in columns and "phase_deg" not in columns:
        return omm.read_table_records(path, mistakes)
    return None
