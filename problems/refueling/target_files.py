"""From a table or a catalog to its targets. The functions add to a list of `mistakes`, and go on."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from orbitbench.modeling.errors import InputError, suggest
from orbitbench.problems.mistakes import MOST_LISTED, listing
from orbitbench.problems.reading.summaries import find_summary_rows
from orbitbench.problems.reading.table import read_table
from orbitbench.problems.refueling.catalogs.elements import Elements, catalog_number
from orbitbench.problems.refueling.catalogs.forms import read_catalog
from orbitbench.problems.refueling.targets import MOST_TARGETS, Target

ANGLES = ("inclination_deg", "raan_deg", "phase_deg")
MAY_BE_EMPTY = ("earliest_day", "latest_day", "skip_cost", "drift_deg_day")
Rows = dict[str, dict[str, Any]]  # the keys of each target, by its place in the file


def read_targets(
    path: Path, select: Sequence[str] | None, epoch: datetime | None, demand_kg: float | None
) -> list[Target]:
    """The targets in a file.

    Args:
        path: A table or a catalog. Its content says which.
        select: The names or catalog numbers to take, in this order. Default: all.
        epoch: Time 0 for a catalog. Default: that of the newest selected object.
        demand_kg: For all targets, where the file states none.

    Raises:
        InputError: One, which lists all the file's mistakes.
    """
    mistakes: list[str] = []
    catalog = read_catalog(path, mistakes)
    if catalog is None:
        rows = _table_rows(path, select, demand_kg, mistakes)
    else:
        rows = _catalog_rows(catalog, select, epoch, demand_kg, mistakes)
    targets = []
    first_place: dict[str, str] = {}
    for place, row in rows.items():
        try:
            targets.append(Target.from_data(row))
        except InputError as error:
            mistakes.append(f"{place}: {error}")
        first = first_place.setdefault(row["name"], place)
        if first != place:
            mistakes.append(f"{place}: the name '{row['name']}' is also at {first}. Rename one, or drop it.")
    if mistakes or not targets:
        raise listing(mistakes or ["holds no targets."], path)
    return targets


def _table_rows(
    path: Path, select: Sequence[str] | None, demand_kg: float | None, mistakes: list[str]
) -> Rows:
    table = read_table(path, required=["name", *ANGLES, *(["demand_kg"] if demand_kg is None else [])])
    if demand_kg is not None and table.has("demand_kg"):
        mistakes.append("has its own demand_kg column. Remove it, or the top-level key demand_kg.")
    numbers = [*ANGLES, *filter(table.has, ["demand_kg"])]
    texts = ["name", *filter(table.has, ["group"])]
    optional = list(filter(table.has, MAY_BE_EMPTY))
    columns = table.take([*numbers, *optional], texts, mistakes, may_be_empty=optional)
    names = columns["name"]
    summaries = find_summary_rows(names, [columns[key] for key in numbers])
    rows = {}
    for k in select_indices(select, names, mistakes):
        place = f"line {table.lines[k]}"
        if k in summaries:
            cure = "Remove it, or `select` the targets."
            mistakes.append(f"{place}: '{names[k]}' is no target: it holds totals of the other rows. {cure}")
        else:
            filled = {key: cells[k] for key, cells in columns.items() if cells[k] is not None}
            rows[place] = {"demand_kg": demand_kg} | filled
    return rows


def _catalog_rows(
    catalog: list[Elements],
    select: Sequence[str] | None,
    epoch: datetime | None,
    demand_kg: float | None,
    mistakes: list[str],
) -> Rows:
    if demand_kg is None:
        mistakes.append("a catalog states no demands. Add the top-level key demand_kg, for all targets.")
    names = [each.name for each in catalog]
    numbers = [each.number for each in catalog]
    objects = [catalog[k] for k in select_indices(select, names, mistakes, numbers)]
    if not objects:
        return {}
    epoch = epoch or max(each.epoch for each in objects)
    namesakes = Counter(each.name for each in objects)
    rows = {}
    for each in objects:
        name = f"{each.name} [{each.number}]" if select and namesakes[each.name] > 1 else each.name
        try:
            rows[each.place] = {"name": name, "demand_kg": demand_kg or 0.0, **each.on_circle(epoch)}
        except ValueError as error:
            mistakes.append(f"{each.place}: '{each.name}' {error}")
    return rows


def select_indices(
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
    by_key: dict[str | int | None, set[int]] = defaultdict(set)
    for k, key in [*enumerate(map(_search_key, names)), *enumerate(numbers)]:
        by_key[key].add(k)
    chosen: list[int] = []
    for wanted in select:
        alike = sorted(by_key[_search_key(wanted)])
        found = [k for k in alike if names[k] == wanted] or alike
        if not found:
            hint = suggest(wanted, names) if len(mistakes) < MOST_LISTED else ""  # slow in a large catalog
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


def _search_key(name: str) -> str | int:
    """A catalog number however it is written, or else the name without regard to case and spacing."""
    number = catalog_number(name)
    return " ".join(name.casefold().split()) if number is None else number
