"""A parameter sweep through `ob.solve`, against the same program written by hand on CasADi.

Both sides build once and run Ipopt with the same options from the same guess. Our time includes the check
of every point, and the hand-written side has none.
"""

from collections.abc import Callable

import casadi as ca
import numpy as np
from harness import Row, require, row, timed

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
        require(result.status == "solved", "our answer passes its check")
        return result.objective

    return solve


def by_hand(size: int) -> Callable[[float], float]:
    x, room = ca.SX.sym("x", size), ca.SX.sym("room")
    height, square = valley(x)
    options = {"ipopt": DEFAULTS | {"print_level": 0}, "print_time": False}
    solver = ca.nlpsol("valley", "ipopt", {"x": x, "p": room, "f": height, "g": square - room}, options)

    def solve(value: float) -> float:
        found = solver(x0=0.5, p=value, lbx=-2, ubx=2, ubg=0)
        require(solver.stats()["success"], "Ipopt converges")
        return float(found["f"])

    return solve


def compare(size: int) -> Row:
    values = np.linspace(0.2, 0.8, 100 if size <= 100 else 10).tolist()
    ours_s, peer_s = np.median([one_round(size, values) for _ in range(ROUNDS)], axis=0).tolist()
    note = "Rosenbrock in a ball, building included; only ours is checked"
    return row(f"Sweep of {len(values)} values, {size} variables", "CasADi by hand", ours_s, peer_s, note)


def one_round(size: int, values: list[float]) -> np.ndarray:
    """The sides take turns at every point, so that a busy moment of the machine slows both."""
    building, solvers = zip(timed(through_orbitbench, size), timed(by_hand, size), strict=True)
    seconds = np.array(building)
    for value in values:
        solving, (ours, theirs) = zip(*(timed(solve, value) for solve in solvers), strict=True)
        require(abs(ours - theirs) <= 1e-8 * theirs, "both sides reach the same objective")
        seconds += solving
    return seconds


def measure() -> list[Row]:
    return [compare(size) for size in SIZES]


if __name__ == "__main__":
    for found in measure():
        ratio = found["ours_s"] / found["peer_s"]
        print("{work}: {ours_s:.3f} s, {peer} {peer_s:.3f} s".format(**found), f"(ratio {ratio:.2f})")
