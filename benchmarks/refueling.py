"""The refueling default against its bounds, the paper's genetic algorithm and large fleets.

    python benchmarks/refueling.py [strategies] [genetic] [fleets] [milp] [gaps] [pyvrp] [--catalog FILE]

Times are wall and processor seconds of `ob.solve`, the check included, with the kernels already compiled.
`gaps` and `pyvrp` also pick satellites from the catalog, if one is given. `pyvrp` needs the package `pyvrp`.
"""

import argparse
import resource
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from multiprocessing import get_context
from random import Random
from statistics import median
from time import perf_counter, process_time
from typing import Any

import numpy as np

import orbitbench as ob
from orbitbench.formulations.refueling.legs.tables import choose_sampling
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.problems.refueling.orbits import SPEED_M_S
from orbitbench.problems.refueling.plane_change import least_needs
from orbitbench.problems.tabulating import text_table

LARGE_TANK = "refueling/liu-2024-large-tank"
STRATEGIES = ("layered", "one-to-many")
SEEDS = range(20)
MILP_S = 60
SIZES = (50, 100, 200)
DRIFTING_PICK = 3  # the seed of a pick of 50 in which four satellites drift, two of them fast
PYVRP_SIZES = (50, 100)
PYVRP_ITERATIONS = 5000
PYVRP_UNITS_A_M_S = 100  # its costs are whole numbers
DEMAND_KG = 80
SPARE_KG = 100  # a satellite counts as within reach if its plane change leaves so much for phasing
# PyVRP's problem: a leg's cost depends neither on the load nor on the clock, and the tank holds 18 demands.
# A very heavy servicer with a very good engine comes within 2% of that.
PLAIN_ROUTING = {
    "servicer": {"dry_mass_kg": 1e5, "capacity_kg": 1500, "isp_s": 1e6},
    "objective": {"fuel_weight": 1, "time_weight": 0},
    "max_leg_days": 3,
    "keep_drift": False,
    "demand_kg": DEMAND_KG,
}
RSS_A_MEGABYTE = 2**20 if sys.platform == "darwin" else 2**10  # macOS counts bytes, and Linux kilobytes
Row = dict[str, Any]


def measure(target: Any, overrides: Row, *method: str, **settings: Any) -> Row:
    """Solve once, and return the status, the time and, for a checked plan, its totals."""
    start, cpu_start = perf_counter(), process_time()
    result = ob.solve(target, *method, overrides=overrides, **settings)
    row = {"status": result.status, "seconds": round(perf_counter() - start, 1)}
    row["cpu_s"] = round(process_time() - cpu_start, 1)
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
    for count, strategy, limit_s in cases:
        planes = count // 5 if strategy == "layered" else None
        keys = {"random_fleet.count": count, "random_fleet.planes": planes, "strategy": strategy}
        row = measure_apart("refueling/random", keys, limit_s)
        yield {"targets": count, "strategy": strategy, "limit_s": limit_s, **row}


def measure_apart(target: Any, overrides: Row, limit_s: float | None = None) -> Row:
    """`measure` in a new process, with its peak memory."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(measure_with_memory, target, overrides, limit_s).result()


def measure_with_memory(target: Any, overrides: Row, limit_s: float | None) -> Row:
    row = measure(target, overrides, time_limit_s=limit_s)
    return row | {"peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // RSS_A_MEGABYTE}


def from_catalog(catalog: str, count: int | None = None, seed: int = 0) -> Row:
    """The paper's servicer with a seeded pick of the satellites within its reach, or with all of them."""
    keys = {"strategy": "one-to-many", "targets": catalog, "demand_kg": DEMAND_KG}
    whole = ob.load_instance("refueling/liu-2024", keys)
    data = whole.to_data()
    if count is None:
        return data
    needs = least_needs(whole)
    in_reach = [
        target for target, need in zip(data["targets"], needs, strict=True) if need.shortfall_kg < -SPARE_KG
    ]
    return data | {"targets": Random(seed).sample(in_reach, count)}


def gaps(catalog: str | None) -> Iterator[Row]:
    """The default's gap and time, one-to-many at the default weights."""
    for count in SIZES:
        row = measure_apart("refueling/random", {"random_fleet.count": count})
        yield {"fleet": "random", "targets": count, **row}
    if catalog is None:
        return
    for count in SIZES:
        for fleet, keep_drift in (("catalog, frozen", False), ("catalog", True)):
            row = measure_apart(from_catalog(catalog, count), {"keep_drift": keep_drift})
            yield {"fleet": fleet, "targets": count, **row}
    row = measure_apart(from_catalog(catalog, SIZES[0], DRIFTING_PICK), {})
    yield {"fleet": "catalog, another pick", "targets": SIZES[0], **row}
    whole = from_catalog(catalog)
    row = measure_apart(whole, {"servicer.capacity_kg": 3500})
    yield {"fleet": "whole catalog", "targets": len(whole["targets"]), **row}


def pyvrp(catalog: str | None) -> Iterator[Row]:
    """The summed speed change of the default's routes and of PyVRP's, on one table of legs."""
    if find_spec("pyvrp") is None:
        yield {"note": "PyVRP is not installed."}
        return
    for count in PYVRP_SIZES:
        if catalog is None:
            fleet = ob.load_instance("refueling/random", {"random_fleet.count": count}).to_data()
        else:
            fleet = from_catalog(catalog, count)
        for target in fleet["targets"]:
            del target["demand_kg"]
        yield compare_routes(ob.load_instance(fleet | PLAIN_ROUTING))


def compare_routes(instance: Any) -> Row:
    from pyvrp import Model
    from pyvrp.stop import MaxIterations

    count = len(instance.targets)
    table_m_s = SPEED_M_S * Mission(instance).leg_table(choose_sampling(count, np.inf)).cost.min(axis=-1)
    start = process_time()
    slots = instance.slots()
    legs = ob.solve(instance, without=["certify"]).solution.legs
    default_m_s = sum(table_m_s[slots[leg.origin], slots[leg.destination]] for leg in legs)
    default_s = process_time() - start

    model = Model()
    places = [model.add_location(0, 0) for _ in slots]
    model.add_depot(places[0])
    for place in places[1:]:
        model.add_client(place, delivery=DEMAND_KG)
    model.add_vehicle_type(count, capacity=int(instance.servicer.capacity_kg))
    for (i, j), cost_m_s in np.ndenumerate(table_m_s):
        model.add_edge(places[i], places[j], round(PYVRP_UNITS_A_M_S * cost_m_s) * (i != j))
    start = process_time()
    peer = model.solve(MaxIterations(PYVRP_ITERATIONS), seed=0, display=False)
    return {
        "targets": count,
        "default_m_s": round(default_m_s),
        "default_cpu_s": round(default_s, 1),
        "pyvrp_m_s": round(peer.cost() / PYVRP_UNITS_A_M_S),
        "pyvrp_cpu_s": round(process_time() - start, 1),
    }


def milp() -> Iterator[Row]:
    """The integer program on the large tank, in a minute at most."""
    return large_tank("milp", time_limit_s=MILP_S)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help="default: all")
    parser.add_argument("--catalog", help="a file of geosynchronous objects, as TLE or OMM")
    arguments = parser.parse_args()
    parts = {part.__name__: partial(part) for part in (strategies, genetic, fleets, milp)}
    parts |= {part.__name__: partial(part, arguments.catalog) for part in (gaps, pyvrp)}
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {', '.join(sorted(unknown))}. Choose from: {', '.join(parts)}")
    for formulation in ("decomposition", "genetic"):
        ob.solve("refueling/campaign", formulation)  # compiles the kernels
    for name in arguments.parts or parts:
        print(f"{parts[name].func.__doc__}\n\n{text_table(list(parts[name]()))}\n", flush=True)


if __name__ == "__main__":
    main()
