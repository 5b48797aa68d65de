"""The refueling default against its bounds, the paper's genetic algorithm and large fleets.

    python benchmarks/refueling.py [strategies] [genetic] [fleets] [milp]

Times are wall seconds of `ob.solve`, the check included, with the kernels already compiled.
"""

import resource
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import median
from time import perf_counter
from typing import Any

import orbitbench as ob
from orbitbench.problems.tabulating import text_table

LARGE_TANK = "refueling/liu-2024-large-tank"
STRATEGIES = ("layered", "one-to-many")
SEEDS = range(20)
MILP_S = 60
RSS_A_MEGABYTE = 2**20 if sys.platform == "darwin" else 2**10  # macOS counts bytes, and Linux kilobytes
Row = dict[str, Any]


def measure(target: str, overrides: Row, *method: str, **settings: Any) -> Row:
    """Solve once, and return the status, the time and, for a checked plan, its totals."""
    start = perf_counter()
    result = ob.solve(target, *method, overrides=overrides, **settings)
    row = {"status": result.status, "seconds": round(perf_counter() - start, 1)}
    if result.check.passed:
        row["objective"] = round(result.objective, 4)
        row["fuel_kg"] = round(result.solution.fuel_kg, 1)
        row["days"] = round(result.solution.duration_days, 1)
        row["gap"] = f"{result.gap:.2%} {result.bound_kind}"
    return row


def strategies() -> Iterator[Row]:
    """The paper's targets: as printed, then with the large tank, for fuel alone and with time."""
    yield {"case": "as printed", **measure("refueling/liu-2024", {})}
    yield from large_tank("decomposition")


def large_tank(formulation: str, **settings: Any) -> Iterator[Row]:
    for weight in (0, 0.3):
        for strategy in STRATEGIES:
            keys = {"strategy": strategy, "objective.time_weight": weight}
            row = measure(LARGE_TANK, keys, formulation, **settings)
            yield {"case": f"{strategy}, time weight {weight}", **row}


def genetic() -> Iterator[Row]:
    """The default against 20 seeds of the paper's method, on the large tank at the paper's weights."""
    for strategy in STRATEGIES:
        default = measure(LARGE_TANK, {"strategy": strategy})["objective"]
        runs = [measure(LARGE_TANK, {"strategy": strategy}, "genetic", seed=seed) for seed in SEEDS]
        found = [run["objective"] for run in runs if "objective" in run]
        row = {"strategy": strategy, "default": default, "feasible": f"{len(found)} of {len(runs)}"}
        if found:
            row |= {"best": min(found), "median": median(found), "margin": f"{1 - default / min(found):.1%}"}
        yield row | {"seconds_a_seed": median(run["seconds"] for run in runs)}


def fleets() -> Iterator[Row]:
    """Random fleets, each in a new process for its peak memory."""
    cases = [
        (20, "one-to-many", None),
        (200, "one-to-many", None),
        (200, "layered", None),
        (200, "one-to-many", 5),
    ]
    for case in cases:
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            yield process.submit(one_fleet, *case).result()


def one_fleet(count: int, strategy: str, limit_s: float | None) -> Row:
    planes = count // 5 if strategy == "layered" else None
    keys = {"random_fleet.count": count, "random_fleet.planes": planes, "strategy": strategy}
    row = measure("refueling/random", keys, time_limit_s=limit_s)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // RSS_A_MEGABYTE
    return {"targets": count, "strategy": strategy, "limit_s": limit_s, **row, "peak_mb": peak_mb}


def milp() -> Iterator[Row]:
    """The integer program on the large tank, in a minute at most."""
    return large_tank("milp", time_limit_s=MILP_S)


if __name__ == "__main__":
    for formulation in ("decomposition", "genetic"):
        ob.solve("refueling/small", formulation)  # compiles the kernels
    for part in (strategies, genetic, fleets, milp):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(f"{part.__doc__}\n\n{text_table(list(part()))}\n", flush=True)
