"""Time and peak memory of a checked solve at a usual size and at ten times it. overhead.py has runs.

Each case has a new process, which first solves a tiny case, so that imports and kernels do not count.
"""

import resource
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


def influence_rows(count: int) -> ob.Result:
    flight = ob.load_instance("impulsive/mars-2020-timed")
    times = np.linspace(*flight.span_s, count)
    headers = [f"{name}_{axis}" for name in flight.miss for axis in "xyz"]
    columns = dict(zip(headers, flight.influence_at(times).reshape(count, -1).T, strict=True))
    return ob.solve({"problem": "impulsive", "miss": flight.miss, "influence": {"time_s": times, **columns}})


def targets(count: int) -> ob.Result:
    return ob.solve("refueling/random", overrides={"random_fleet.count": count})


SIZES = {mesh_intervals: 1000, phases: 10, influence_rows: 10_000, targets: 20}


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(work: Callable[[int], ob.Result], size: int) -> str:
    work(SIZES[work] // 5)
    before_mb, start = peak_mb(), process_time()
    result = work(size)
    times = f"{process_time() - start:.3f} | {result.timing.build_s:.3f} | {result.iterations or '-'}"
    memory = f"{peak_mb():.0f} | {peak_mb() - before_mb:.0f}"
    return f"| {work.__name__.replace('_', ' ')} | {size:,} | {result.status} | {times} | {memory} |"


if __name__ == "__main__":
    print("| What grows | Size | Status | CPU s | Of them building | Iterations | Peak MB | Of them added |")
    print("|---|--:|---|--:|--:|--:|--:|--:|")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for work, usual in SIZES.items():
            for size in (usual, 10 * usual):
                print(pool.submit(measure, work, size).result(), flush=True)
