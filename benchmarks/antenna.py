"""Passes a minute of the antenna's kernel, beside SciPy's LSODA on the same equations in Python.

Run `python benchmarks/antenna.py`. Times are processor seconds on one core, after compiling.
"""

import time
from functools import partial

import orbitbench as ob
from orbitbench.formulations.antenna.simulation import fly, fly_quickly
from orbitbench.problems.antenna.passes import passes
from orbitbench.problems.antenna.replay import Replay
from orbitbench.problems.antenna.tables import Gains

GAINS = {
    "printed": Gains(mu=0.08, chi=0.01, eta=2),
    "bundled": Gains(mu=0.08, chi=2, eta=2),
    "tuned": Gains(mu=10.9, chi=39.1, eta=4.7),
}


def passes_a_minute(flight, seconds=1.0):
    """How often `flight()` runs in a minute, after a first call that may compile."""
    flight()
    count, start = 0, time.process_time()
    while (spent := time.process_time() - start) < seconds:
        flight()
        count += 1
    return 60 * count / spent


def main():
    (pass_,) = passes(ob.load_instance("antenna/ivanova-2020"))
    print(f"Passes of {pass_.duration_s:g} s a minute, with all disturbances and unloading.\n")
    print("| Gains | Kernel, for tuning | Kernel, recorded | LSODA | Recorded / LSODA | Tuning's error, s |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, gains in GAINS.items():
        law = gains.law()
        for_tuning = partial(fly_quickly, pass_, law, pass_.tolerance)
        by_checker = partial(Replay, pass_, law, None)
        quick = passes_a_minute(for_tuning)
        recorded = passes_a_minute(partial(fly, pass_, law))
        lsoda = passes_a_minute(by_checker)
        error_s = abs(for_tuning().last_off_target_s - by_checker().last_off_target_s())
        rates = " | ".join(f"{rate:,.0f}" for rate in (quick, recorded, lsoda, recorded / lsoda))
        print(f"| {name} | {rates} | {error_s:.0e} |")


if __name__ == "__main__":
    main()
