"""A parameter sweep through `ob.solve`, against the same program written by hand on CasADi.

Both sides build once and run Ipopt with the same options from the same guess. Our time includes the check
of every point, and the hand-written side has none.
"""

from collections.abc import Callable
from statistics import median
from time import process_time
from typing import Any

import casadi as ca
import numpy as np

import orbitbench as ob
from orbitbench.solvers.ipopt_options import DEFAULTS

SIZES = (2, 10, 100, 1000)
ROUNDS = 3


def valley(x: ca.SX) -> tuple[ca.SX, ca.SX]:
    """Rosenbrock's chained valley, and the mean square that keeps a point from its bottom."""
    return 100 * ca.sumsqr(x[1:] - x[:-1] ** 2) + ca.sumsqr(1 - x[:-1]), ca.sumsqr(x) / x.numel()


def through_orbitbench(size: int) -> Callable[[float], float]:
    model = ob.Model("valley")
    height, square = valley(model.variable("x", size, bounds=(-2, 2), guess=0.5))
    model.subject_to(square <= model.parameter("room", 0.5))
    model.minimize(height)

    def solve(value: float) -> float:
        result = ob.solve(model, solver="casadi:ipopt", overrides={"room": value})
        assert result.status == "solved" and result.objective is not None, result.message
        return result.objective

    return solve


def by_hand(size: int) -> Callable[[float], float]:
    x, room = ca.SX.sym("x", size), ca.SX.sym("room")
    height, square = valley(x)
    options = {"ipopt": DEFAULTS | {"print_level": 0}, "print_time": False}
    solver = ca.nlpsol("valley", "ipopt", {"x": x, "p": room, "f": height, "g": square - room}, options)

    def solve(value: float) -> float:
        found = solver(x0=0.5, p=value, lbx=-2, ubx=2, ubg=0)
        assert solver.stats()["success"]
        return float(found["f"])

    return solve


def compare(size: int) -> dict[str, Any]:
    """The sides take turns at every point, so that a busy moment of the machine slows both."""
    values = np.linspace(0.2, 0.8, 100 if size <= 100 else 10).tolist()
    rounds = np.zeros((ROUNDS, 2))
    for seconds in rounds:
        solvers = []
        for side, build in enumerate((through_orbitbench, by_hand)):
            start = process_time()
            solvers.append(build(size))
            seconds[side] += process_time() - start
        for value in values:
            objectives = []
            for side, solve in enumerate(solvers):
                start = process_time()
                objectives.append(solve(value))
                seconds[side] += process_time() - start
            np.testing.assert_allclose(objectives[0], objectives[1], rtol=1e-8)
    ours_s, peer_s = (float(median(side)) for side in rounds.T)
    return {
        "work": f"sweep of {len(values)} values, {size} variables",
        "peer": "CasADi by hand",
        "ours_s": ours_s,
        "peer_s": peer_s,
        "note": "Rosenbrock in a ball; CPU time, building included; only ours is checked",
    }


def measure() -> list[dict[str, Any]]:
    return [compare(size) for size in SIZES]


if __name__ == "__main__":
    for row in measure():
        print("{work}: {ours_s:.3f} s, {peer} {peer_s:.3f} s".format(**row), end=", ")
        print(f"ratio {row['ours_s'] / row['peer_s']:.2f}")
