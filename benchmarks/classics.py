"""The classic control problems, from declaration to checked answer, against YAPSS, Dymos and Pyomo.DAE.

The peers' meshes are fixed, so each gets the fastest of a ladder of meshes, and the search is not timed.
That is done twice: for an answer that reaches the published optimum and passes our checker, whose time is
then added, and for one that only reaches the optimum, with no check at all.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from operator import attrgetter
from typing import Any, NamedTuple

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
    (
        "Dymos",
        "phases_with_dymos:solve",
        ("Radau",),
        ("burn-coast-burn", "bouncing-mass", "lifeguard"),
    ),
    ("Pyomo.DAE", "with_pyomo_dae:solve", ("LAGRANGE-RADAU",), ("brachistochrone", "bryson-denham")),
]
POINTS = (10, 6, 4, 3)
SEGMENTS = (1, 2, 3, 5, 8, 12, 20, 32, 50, 80, 128, 200, 320)  # in each phase
LONGEST_S = {"YAPSS": 2.5, "Pyomo.DAE": 2.5, "Dymos": 8.0}  # for one mesh. Dymos has a dense solver
# A ladder ends at a mesh that is slower than the best, unless that may be the solver's bad luck: the mesh has
# fewer segments than `FINE`, and the one before it was `LEAP` times quicker than the best.
LEAP = 3
FINE = 12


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


class Miss(NamedTuple):
    """How far an answer is from good enough, which it is at a `ratio` of 1. The least is the nearest."""

    hurdles_left: int  # of three: the solver converges, the objective is right, and the checker agrees
    ratio: float
    text: str


@dataclass(frozen=True)
class Contest:
    """One peer on one problem. `ours` lends the instance, and the names of the phases and quantities."""

    peer: Peer
    function: str
    name: str
    ours: ob.Result
    longest_s: float
    answers: dict[Mesh, Timed] = field(default_factory=dict)

    def run(self, mesh: Mesh, checked: bool) -> Timed:
        """Solve anew. Gives the seconds and the `Miss`."""
        self._solve(mesh, 2 * self.longest_s)
        return self._judge(mesh, checked)

    def search(self, methods: tuple[str, ...], checked: bool) -> tuple[Mesh, Miss]:
        """The fastest mesh that is good enough, or else the one that comes nearest."""
        best, best_s = None, self.longest_s
        misses = {}
        for points, method in product(POINTS, methods):
            coarser_s = 0.0
            for segments in SEGMENTS:
                mesh = Mesh(method, segments, points, graded=self.name == "hypersensitive")
                if mesh not in self.answers:
                    self._solve(mesh, best_s)
                seconds, misses[mesh] = self._judge(mesh, checked)
                is_good = misses[mesh].ratio <= 1
                if is_good and seconds < best_s:
                    best, best_s = mesh, seconds
                may_be_unlucky = segments < FINE and LEAP * coarser_s < best_s
                if is_good or (seconds > best_s and not may_be_unlucky):
                    break
                coarser_s = seconds
        chosen = best or min(misses, key=misses.get)
        return chosen, misses[chosen]

    def _solve(self, mesh: Mesh, limit_s: float) -> None:
        arguments = self.name, mesh.method, mesh.fractions(), mesh.points, limit_s
        self.answers[mesh] = self.peer(self.function, *arguments)

    def _judge(self, mesh: Mesh, checked: bool) -> Timed:
        seconds, answer = self.answers[mesh]
        if answer is None or not answer["converged"]:
            return seconds, Miss(3, np.inf, "no convergence")
        miss = miss_optimum(self.name, answer["objective"])
        if not checked or miss.ratio > 1:
            return seconds, miss
        stored = {"problem": self.ours.problem, "instance": self.ours.instance.to_data()}
        result = ob.Result.from_data(stored | {"solution": write_solution(answer, mesh, self.ours.solution)})
        result.instance  # noqa: B018 (reading the model back is no part of the check)
        check_s, check = timed(ob.check, result)
        if check.passed:
            return seconds + check_s, miss_optimum(self.name, check.objective)
        require(check.residuals[0].name != "form", check.note)
        worst = max(check.residuals, key=attrgetter("value"))
        return seconds + check_s, Miss(1, worst.value / worst.tolerance, f"{worst.name} {worst.value:.0e}")


def write_solution(answer: dict[str, Any], mesh: Mesh, like: Any) -> dict[str, Any]:
    """A peer's answer as the data of a solution with the names and shapes of `like`."""
    stride = mesh.points - (answer["closed"] == "both")
    if not hasattr(like, "phases"):
        return write_phase(answer["phases"][0], mesh.points, stride, like, start=0.0)
    phases, now = [], 0.0
    for phase, own in zip(answer["phases"], like.phases, strict=True):
        phases.append(write_phase(phase, mesh.points, stride, own, start=now))
        now += phases[-1]["duration"]
    return {"duration": now, "phases": phases, "variables": by_name(answer["variables"], like.variables, 0)}


def write_phase(phase: dict[str, Any], points: int, stride: int, like: Any, start: float) -> dict[str, Any]:
    """The peer's own states, and its controls as the polynomials through its collocation points."""
    time = phase["time"] - phase["time"][0]
    control_time = phase["control_time"] - phase["time"][0]
    breaks = time[::stride]
    values = np.reshape(phase["controls"], (control_time.size, -1))
    coefficients = np.zeros((points, breaks.size - 1, values.shape[1]))
    for index, width in enumerate(np.diff(breaks) if values.size else ()):
        nodes = slice(index * stride, index * stride + points)
        fit = polynomial.polyfit((control_time[nodes] - breaks[index]) / width, values[nodes], points - 1)
        coefficients[:, index] = fit / width ** np.arange(points)[:, None]
    piece = (breaks.searchsorted(time) - 1).clip(0)
    at_times = polynomial.polyval((time - breaks[piece])[:, None], coefficients[:, piece], tensor=False)
    listed = by_name(at_times, like.controls | like.algebraics)
    laws = by_name(coefficients[::-1], like.controls | like.algebraics)
    return {
        "name": like.name,
        "start": start,
        "duration": time[-1],
        "time": (start + time).tolist(),
        "states": by_name(phase["states"], like.states),
        "controls": {name: listed[name] for name in like.controls},
        "algebraics": {name: listed[name] for name in like.algebraics},
        "polynomials": {
            name: {"breakpoints": (start + breaks).tolist(), "coefficients": law}
            for name, law in laws.items()
        },
    }


def by_name(columns: np.ndarray, like: dict[str, np.ndarray], time_axes: int = 1) -> dict[str, Any]:
    """Deal the last axis out to the quantities in `like`, whose shapes follow so many axes of time."""
    named, first = {}, 0
    for name, values in like.items():
        shape = np.shape(values)[time_axes:]
        last = first + int(np.prod(shape))
        named[name] = columns[..., first:last].reshape(columns.shape[:-1] + shape).tolist()
        first = last
    return named


def miss_optimum(name: str, objective: float) -> Miss:
    optimum, tolerance = OPTIMA[name]
    error = abs(objective / optimum - 1)
    return Miss(2, error / tolerance, f"objective off by {error:.0e}")


def measure(names: tuple[str, ...] = tuple(OPTIMA)) -> Iterator[Row]:
    with peer_process() as peer:
        for name in names:
            solve = partial(timed, ob.solve, f"classic/{name}")
            ours = solve()[1]
            require(
                ours.status == "solved" and miss_optimum(name, ours.objective).ratio <= 1, f"we solve {name}"
            )
            for title, function, methods, problems in PEERS:
                contest = Contest(peer, function, name, ours, LONGEST_S[title])
                for checked in (True, False) if name in problems else ():
                    label = title if checked else f"{title}, unchecked"
                    mesh, miss = contest.search(methods, checked)
                    if miss.ratio <= 1:
                        (ours_s, _), (peer_s, _) = in_turns([solve, partial(contest.run, mesh, checked)])
                        yield row(f"classic/{name}", label, ours_s, peer_s, f"mesh {mesh}")
                    else:
                        note = (
                            f"no mesh is good enough within {contest.longest_s:g} s; {mesh} has {miss.text}"
                        )
                        yield row(f"classic/{name}", label, in_turns([solve])[0][0], None, note)


if __name__ == "__main__":
    for measured in measure(tuple(sys.argv[1:] or OPTIMA)):
        print(measured, flush=True)
