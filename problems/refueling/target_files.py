"""From a file of any known kind to target rows: a plain table, TLE, or OMM as CSV or JSON."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from orbitbench.modeling.errors import InputError, suggest
from orbitbench.problems.mistakes import listing
from orbitbench.problems.reading.table import read_table, table_columns
from orbitbench.problems.reading.text import read_bytes, read_text
from orbitbench.problems.refueling.catalogs.elements import Elements, from_omm_json, from_omm_table
from orbitbench.problems.refueling.catalogs.tle import from_tle, looks_like_tle
from orbitbench.problems.refueling.targets import MOST_TARGETS, Target

ANGLES = ("inclination_deg", "raan_deg", "phase_deg")
Rows = dict[str, dict[str, Any]]  # by their place in the file


def read_targets(
    path: Path, select: Sequence[str] | None, epoch: datetime | None, demand_kg: float | None
) -> list[Target]:
    """One `InputError` lists all the file's mistakes."""
    mistakes: list[str] = []
    catalog = _catalog(path, mistakes)
    if catalog is None:
        rows = _table_rows(path, select, demand_kg, mistakes)
    else:
        rows = _catalog_rows(catalog, select, epoch, demand_kg, mistakes)
    targets = []
    first_at: dict[str, str] = {}
    for place, row in rows.items():
        try:
            targets.append(Target.from_data(row))
        except InputError as error:
            mistakes.append(f"{place}: {error}")
        if (first := first_at.setdefault(row["name"], place)) != place:
            mistakes.append(f"{place}: the name '{row['name']}' is also at {first}. Rename one, or drop it.")
    if mistakes or not targets:
        raise listing(mistakes or ["holds no targets."], path)
    return targets


def _catalog(path: Path, mistakes: list[str]) -> list[Elements] | None:
    text = "" if read_bytes(path).startswith(b"PK\x03\x04") else read_text(path)
    if path.suffix.lower() == ".json" or "".join(text[:1000].split()).startswith(("[{", "{")):
        return from_omm_json(text, path, mistakes)
    if path.suffix.lower() in (".tle", ".2le", ".3le") or looks_like_tle(text):
        return from_tle(text, mistakes)
    columns = table_columns(path)
    return from_omm_table(path, mistakes) if "mean_motion" in columns and "phase_deg" not in columns else None


def _table_rows(
    path: Path, select: Sequence[str] | None, demand_kg: float | None, mistakes: list[str]
) -> Rows:
    table = read_table(path, ["name", *ANGLES, *["demand_kg"] * (demand_kg is None)])
    if demand_kg is not None and table.has("demand_kg"):
        mistakes.append("has its own demand_kg column. Remove it, or the top-level key demand_kg.")
    columns = table.take(
        [*ANGLES, *filter(table.has, ["demand_kg"])], ["name", *filter(table.has, ["group"])], mistakes
    )
    return {
        f"line {table.lines[k]}": {"demand_kg": demand_kg} | {key: cells[k] for key, cells in columns.items()}
        for k in selected(select, columns["name"], mistakes)
    }


def _catalog_rows(
    catalog: list[Elements],
    select: Sequence[str] | None,
    epoch: datetime | None,
    demand_kg: float | None,
    mistakes: list[str],
) -> Rows:
    if demand_kg is None:
        mistakes.append("a catalog states no demands. Add the top-level key demand_kg, for all targets.")
    names, numbers = [o.name for o in catalog], [o.number for o in catalog]
    objects = [catalog[k] for k in selected(select, names, mistakes, numbers)]
    if not objects:
        return {}
    epoch = epoch or max(o.epoch for o in objects)
    namesakes, rows = Counter(o.name for o in objects), {}
    for o in objects:
        name = f"{o.name} [{o.number}]" if select and namesakes[o.name] > 1 else o.name
        try:
            rows[o.place] = {"name": name, "demand_kg": demand_kg or 0.0, **o.on_circle(epoch)}
        except ValueError as error:
            mistakes.append(f"{o.place}: '{o.name}' {error}")
    return rows


def selected(
    select: Sequence[str] | None,
    names: Sequence[str],
    mistakes: list[str],
    numbers: Sequence[int | None] = (),
) -> list[int]:
    """The indices of the selected names or catalog numbers, in the order asked for; all without `select`."""
    if select is None:
        if len(names) <= MOST_TARGETS:
            return list(range(len(names)))
        mistakes.append(f"holds {len(names):,} objects, over the limit of {MOST_TARGETS:,}. Use `select`.")
        return []
    by_key = defaultdict(set)
    for k, name in [*enumerate(names), *((k, str(n)) for k, n in enumerate(numbers) if n is not None)]:
        by_key[_folded(name)].add(k)
    chosen: list[int] = []
    for wanted in select:
        found = sorted(by_key[_folded(wanted)])
        found = [k for k in found if names[k] == wanted] or found
        if not found:
            hint = suggest(wanted, names) if len(mistakes) < 30 else ""
            mistakes.append(f"select: there is no '{wanted}'. {hint}")
        elif len(found) > 1:
            distinct = sorted({str(numbers[k]) for k in found}) if numbers else []
            cure = f"Select by catalog number: {', '.join(distinct[:10])}." if distinct[1:] else "Keep one."
            mistakes.append(f"select: '{wanted}' stands {len(found)} times. {cure}")
        elif found[0] in chosen:
            mistakes.append(f"select: '{names[found[0]]}' is selected twice. Name it once.")
        else:
            chosen += found
    return chosen


def _folded(name: str) -> str:
    return name.lstrip("0") if name.isdecimal() else " ".join(name.casefold().split())
