"""The classic control problems, from declaration to checked answer, against YAPSS, Dymos and Pyomo.DAE.

The peers' meshes are fixed, so each gets the fastest of a ladder of meshes, and the search is not timed.
That is done twice: for an answer that reaches the published optimum and passes our checker, whose time is
then added, and for one that only reaches the optimum, with no check at all. The problems in phases or with
algebraic variables are compared only in the second way, which favors the peer.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from harness import Peer, Row, Timed, in_turns, peer_process, require, row, timed
from numpy.polynomial import polynomial

import orbitbench as ob

ONE_PHASE = {
    "brachistochrone": (0.824759143157, 2e-6),
    "bryson-denham": (4.0, 2e-6),
    "orbit-raising": (1.5252777, 2e-6),
    "goddard": (1.012837, 2e-6),
    "hypersensitive": (3.36206, 1e-5),
    "rigid-slew": (3.24308, 1e-5),
    "station-cmg": (3.58688, 1e-5),
}
IN_PHASES = {  # or with algebraic variables
    "delta-iii": (7529.712296, 2e-6),
    "goddard-phases": (18550.871864, 2e-6),
    "burn-coast-burn": (0.399487833, 2e-6),
    "bouncing-mass": (7.218039973014, 2e-6),
    "hohmann": (0.393846850117, 2e-6),
    "lifeguard": (35 / 12, 2e-6),
    "van-der-pol-dae": (2.8733063, 2e-6),
    "pendulum-dae": (12.8738889, 2e-6),
}
OPTIMA = ONE_PHASE | IN_PHASES
PEERS = [
    ("YAPSS", "with_yapss:solve", ("lgl", "lgr"), tuple(ONE_PHASE)),
    ("YAPSS", "phases_with_yapss:solve", ("lgl", "lgr"), tuple(IN_PHASES)),
    ("Dymos", "with_dymos:solve", ("Radau",), ("brachistochrone", "bryson-denham")),
    ("Pyomo.DAE", "with_pyomo_dae:solve", ("LAGRANGE-RADAU",), ("brachistochrone", "bryson-denham")),
]
POINTS = (10, 6, 4, 3)
SEGMENTS = (1, 2, 3, 5, 8, 12, 20, 32, 50, 80, 128, 200, 320)
LONGEST_S = 4.0


@dataclass(frozen=True)
class Mesh:
    method: str
    segments: int
    points: int
    graded: bool

    def fractions(self) -> list[float]:
        """A graded mesh grows from both ends by a constant factor, to resolve boundary layers."""
        steps = np.minimum(np.arange(self.segments), np.arange(self.segments)[::-1])
        widths = 1e4 ** (steps / max(steps.max(), 1)) if self.graded else np.ones(self.segments)
        return (widths / widths.sum()).tolist()

    def __str__(self) -> str:
        return f"{self.segments} x {self.points} {self.method}"


@dataclass(frozen=True)
class Contest:
    """One peer on one problem. `ours` lends the instance, and the names of the states and controls."""

    peer: Peer
    function: str
    name: str
    ours: ob.Result
    tried: dict[Mesh, Timed] = field(default_factory=dict)

    def run(self, mesh: Mesh, checked: bool, anew: bool = True) -> Timed:
        """The seconds, and whether the answer is good enough."""
        if anew or mesh not in self.tried:
            self.tried[mesh] = self.peer(self.function, self.name, mesh.method, mesh.fractions(), mesh.points)
        seconds, answer = self.tried[mesh]
        if not (checked and near_optimum(self.name, answer["objective"])):
            return seconds, near_optimum(self.name, answer["objective"])
        stored = {"problem": self.ours.problem, "instance": self.ours.instance.to_data()}
        result = ob.Result.from_data(stored | {"solution": self._solution(answer, mesh)})
        result.instance  # noqa: B018 (reading the model back is no part of the check)
        check_s, check = timed(ob.check, result)
        return seconds + check_s, check.passed and near_optimum(self.name, check.objective)

    def fastest(self, methods: tuple[str, ...], checked: bool) -> Mesh | None:
        best, best_s = None, LONGEST_S
        for method, points in ((method, points) for points in POINTS for method in methods):
            for segments in SEGMENTS:
                mesh = Mesh(method, segments, points, graded=self.name == "hypersensitive")
                seconds, good = self.run(mesh, checked, anew=False)
                if good and (best is None or seconds < best_s):
                    best, best_s = mesh, seconds
                if good or (seconds > best_s and segments >= 12):
                    break
        return best

    def _solution(self, answer: dict[str, Any], mesh: Mesh) -> dict[str, Any]:
        """The peer's own states, and its controls as the polynomials through its collocation points."""
        time, stride = answer["time"], mesh.points - (answer["closed"] == "both")
        breaks = time[::stride]
        pieces = []
        for index, (start, width) in enumerate(zip(breaks, np.diff(breaks), strict=False)):
            nodes = slice(index * stride, index * stride + mesh.points)
            fit = polynomial.polyfit(
                (answer["control_time"][nodes] - start) / width, answer["controls"][nodes], mesh.points - 1
            )
            pieces.append((fit / width ** np.arange(mesh.points)[:, None])[::-1])
        coefficients, piece = np.stack(pieces, axis=1), (breaks.searchsorted(time) - 1).clip(0)
        controls = polynomial.polyval(
            (time - breaks[piece])[:, None], coefficients[::-1, piece], tensor=False
        )
        laws = dict(named(coefficients, self.ours.solution.controls))
        return {
            "duration": time[-1],
            "time": time.tolist(),
            "states": dict(named(answer["states"], self.ours.solution.states)),
            "controls": dict(named(controls, self.ours.solution.controls)),
            "polynomials": {
                name: {"breakpoints": breaks.tolist(), "coefficients": c} for name, c in laws.items()
            },
        }


def named(columns: np.ndarray, like: dict[str, np.ndarray]) -> Iterator[tuple[str, list[Any]]]:
    first = 0
    for name, values in like.items():
        count = values[0].size
        yield (
            name,
            columns[..., first : first + count].reshape(columns.shape[:-1] + values.shape[1:]).tolist(),
        )
        first += count


def near_optimum(name: str, objective: float) -> bool:
    optimum, tolerance = OPTIMA[name]
    return abs(objective / optimum - 1) <= tolerance


def measure(names: tuple[str, ...] = tuple(OPTIMA)) -> Iterator[Row]:
    with peer_process() as peer:
        for name in names:
            solve = partial(timed, ob.solve, f"classic/{name}")
            ours = solve()[1]
            require(ours.status == "solved" and near_optimum(name, ours.objective), f"we solve {name}")
            for title, function, methods, problems in PEERS:
                contest = Contest(peer, function, name, ours)
                checks = (False,) if name in IN_PHASES else (True, False)
                for checked in checks if name in problems else ():
                    label = title if checked else f"{title}, unchecked"
                    if mesh := contest.fastest(methods, checked):
                        (ours_s, _), (peer_s, _) = in_turns([solve, partial(contest.run, mesh, checked)])
                        yield row(f"classic/{name}", label, ours_s, peer_s, f"mesh {mesh}")
                    else:
                        note = f"no mesh is good enough within {LONGEST_S:g} s"
                        yield row(f"classic/{name}", label, in_turns([solve])[0][0], None, note)


if __name__ == "__main__":
    for measured in measure(tuple(sys.argv[1:] or OPTIMA)):
        print(measured, flush=True)
