"""Time and peak memory of a checked solve at a usual size and at ten times it. overhead.py has runs.

Each case has a new process, which first solves a tiny case, so that imports and kernels do not count.
Arguments choose among the cases, as in `python benchmarks/growth.py phases rod_cells`.
"""

import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from time import process_time

import casadi as ca
import numpy as np

import orbitbench as ob


def mesh_intervals(count: int) -> ob.Result:
    return ob.solve("classic/orbit-raising", "hermite-simpson", options={"intervals": count})


def phases(count: int) -> ob.Result:
    """A pendulum swung up in so many linked phases."""
    model, effort = ob.Multiphase("swing"), 0
    for number in range(count):
        phase = model.phase(f"leg {number}", 3 / count)
        start, is_last = None if number else 0, number == count - 1
        angle = phase.state("angle", initial=start, final=np.pi if is_last else None)
        rate = phase.state("rate", initial=start, final=0 if is_last else None)
        torque = phase.control("torque")
        phase.dynamics(angle=rate, rate=torque - ca.sin(angle))
        effort += phase.integral(torque**2)
        if number:
            model.link(f"leg {number - 1}", phase)
    model.minimize(effort)
    return ob.solve(model)


def rod_cells(count: int) -> ob.Result:
    """A rod of so many cells, heated through one end and insulated at the other. Its dynamics are stiff."""
    model = ob.OptimalControl("rod", 1)
    temperature = model.state("temperature", count, initial=0)
    heater = model.control("heater")
    inflow = heater - temperature[0]
    flux = ca.vertcat(inflow, -count * ca.diff(temperature), 0)
    model.dynamics(temperature=-count * ca.diff(flux))
    model.minimize(model.integral(ca.sumsqr(temperature - 1) / count + 0.1 * heater**2))
    return ob.solve(model)


def influence_rows(count: int) -> ob.Result:
    flight = ob.load_instance("impulsive/mars-2020-timed")
    times = np.linspace(*flight.span_s, count)
    headers = [f"{name}_{axis}" for name in flight.miss for axis in "xyz"]
    columns = dict(zip(headers, flight.influence_at(times).reshape(count, -1).T, strict=True))
    return ob.solve({"problem": "impulsive", "miss": flight.miss, "influence": {"time_s": times, **columns}})


def targets(count: int) -> ob.Result:
    return ob.solve("refueling/random", overrides={"random_fleet.count": count})


SIZES = {mesh_intervals: 1000, phases: 10, rod_cells: 30, influence_rows: 10_000, targets: 20}


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(work: Callable[[int], ob.Result], size: int) -> str:
    work(SIZES[work] // 5)
    before_mb, start = peak_mb(), process_time()
    result = work(size)
    timing = result.timing
    times = f"{process_time() - start:.3f} | {timing.build_s:.3f} | {timing.check_s:.3f}"
    memory = f"{peak_mb():.0f} | {peak_mb() - before_mb:.0f}"
    case = f"{work.__name__.replace('_', ' ')} | {size:,}"
    verdict = f"{result.status} | {result.optimality}"
    return f"| {case} | {verdict} | {times} | {result.iterations or '-'} | {memory} |"


if __name__ == "__main__":
    chosen = [work for work in SIZES if work.__name__ in sys.argv[1:]] or SIZES
    print(
        "| What grows | Size | Status | Optimality | CPU s | Building, s | Checking, s | Iterations "
        "| Peak MB | Of them added |"
    )
    print("|---|--:|---|---|--:|--:|--:|--:|--:|--:|")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for work in chosen:
            for size in (SIZES[work], 10 * SIZES[work]):
                print(pool.submit(measure, work, size).result(), flush=True)
