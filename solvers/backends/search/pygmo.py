"""pygmo's population methods, run a generation at a time on the ranking of `Search`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pygmo as pg

from orbitbench.modeling.errors import InputError
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.options import convert_options, option_error, types_of
from orbitbench.solvers.support.oracle import without_warnings
from orbitbench.solvers.support.search import SEEDS, Search, is_feasible

# pygmo leaves the population and the loop over generations to its caller, so these hold in raw mode too.
# `gen` generations at most; `patience` of them without progress, or values within `ftol`, end it sooner.
LOOP = {"gen": 1000, "patience": 100, "ftol": 1e-8}
LARGEST_POPULATION = 100_000  # a larger one is a slip of the hand, and would fill the memory
RIM = 0.1  # of the box's width
HALF = 0.499  # an interval so far past an integer's bound still rounds to it
GATHERED = 1e-2  # of the box's width: a population within it has converged, and is not on a plateau
TINY = 1e-300  # a divisor in place of zero


class _Problem:
    """What pygmo asks of a problem. A method that knows no integers gets them as intervals to be rounded."""

    def __init__(self, search: Search, method: "_Method") -> None:
        self.search = search
        self.knows_integers = method.knows_integers
        self.objectives = max(search.program.body.objectives, method.least_objectives)

    def fitness(self, y: Vector) -> list[float]:
        ranks = self.search.ranks(y)
        return ranks * (self.objectives // len(ranks))

    def get_bounds(self) -> tuple[Vector, Vector]:
        """A model's constraints may hold only on a bound, so its box gets a rim that stands for it."""
        search, program = self.search, self.search.program
        has_rim = program.is_symbolic and program.constraint_lower.size and not search.oracle.settings.is_raw
        rim = RIM * (search.upper - search.lower) if has_rim else 0.0
        margin = np.where(search.integer, 0.0 if self.knows_integers else HALF, rim)
        return search.lower - margin, search.upper + margin

    def get_nix(self) -> int:
        return int(self.search.integer.sum()) if self.knows_integers else 0

    def get_nobj(self) -> int:
        return self.objectives

    def __deepcopy__(self, memo: Any) -> "_Problem":
        return self  # pygmo copies its problem at every step, and the counts and the clock must be shared


@dataclass(frozen=True)
class _Method:
    """One of pygmo's algorithms.

    Attributes:
        name: As after `pygmo:`.
        make: Takes a seed and native options, and returns the algorithm for one generation.
        native: Its native options, each at pygmo's default.
        population: The size of the population, for a number of variables.
        ours: The native options that we change in robust mode.
        loop: The defaults of `LOOP` that differ for it.
        knows_integers: Whether it mutates integers as such.
        least_objectives: With fewer, the objective is repeated.
        has_memory: Whether it has pygmo's option `memory`.
    """

    name: str
    make: Callable[..., Any]
    native: Mapping[str, Any]
    population: Callable[[int], int]
    ours: Mapping[str, Any] = field(default_factory=dict)
    loop: Mapping[str, Any] = field(default_factory=dict)
    knows_integers: bool = False
    least_objectives: int = 1
    has_memory: bool = False

    def solve(self, program: Program, settings: Settings) -> Outcome:
        """Evolve one population. Returns the best point, or with several objectives the front."""
        options = self._options(program, settings)
        evolution = _Evolution(self, Search(program, settings), options)
        outcome = replace(evolution.search.run(evolution.run), options=options)
        if program.body.objectives > 1 and evolution.search.oracle.best is not None:
            return evolution.with_front(outcome)
        return outcome

    def _options(self, program: Program, settings: Settings) -> dict[str, Any]:
        name = f"pygmo:{self.name}"
        options = {**LOOP, "population": self.population(program.lower.size), **self.loop}
        types = types_of({**options, **self.native, "polish": True, "seed": 0})
        if self.has_memory:  # that joins one evolution to the next, so it has no effect on a single one
            types["memory"] = bool
        if "perturb" in types:  # a number, or one for each variable
            types["perturb"] = object
        options |= settings.defaults(self.ours)
        if "ker" in self.native:  # the colony's archive must fit in its population
            options["population"] = max(options["population"], options.get("ker", self.native["ker"]))
        options |= convert_options(name, settings.options, types)
        options.pop("polish", None)  # it speaks of the step
        if not 0 < options["population"] <= LARGEST_POPULATION or options["gen"] < 0:
            raise InputError(f"{name} needs gen >= 0 and a population of 1 to {LARGEST_POPULATION}.")
        return options


class _Evolution:
    """One population, from its first generation to its last."""

    def __init__(self, method: _Method, search: Search, options: Mapping[str, Any]) -> None:
        self.method = method
        self.search = search
        self.options = options
        self.population: Any = None

    def run(self) -> Outcome:
        """Evolve, and return how that ended."""
        search, given = self.search, self.search.oracle.settings.options
        native = {name: value for name, value in self.options.items() if name in self.method.native}
        population = pg.population(
            _Problem(search, self.method), self.options["population"] - 1, seed=search.seed
        )
        population.push_back(search.start)
        self.population = population
        evaluations = search.oracle.evaluations
        seed = self.options.get("seed", (search.seed + 1) % SEEDS)
        try:
            return self._evolve(pg.algorithm(self.method.make(seed=seed, **native)))
        except (ValueError, TypeError, OverflowError) as error:
            if given and search.oracle.evaluations == evaluations:
                raise option_error(f"pygmo:{self.method.name}", given, error) from None
            raise

    def with_front(self, outcome: Outcome) -> Outcome:
        """Add the feasible nondominated points, by the first objective. x is the one nearest to the ideal."""
        population = self.population
        members = [] if population is None else zip(population.get_x(), population.get_f(), strict=True)
        ranks_at = {tuple(self.search.point(y)): ranks for y, ranks in members if is_feasible(ranks[0])}
        if not ranks_at:
            return replace(outcome, front=np.atleast_2d(outcome.point))
        points, values = np.array(list(ranks_at)), np.array(list(ranks_at.values()))
        front = np.zeros(1, int)
        if len(points) > 1:
            fronts, *_ = pg.fast_non_dominated_sorting(values)
            front = fronts[0]
        front = front[np.argsort(values[front, 0], kind="stable")]
        points, values = points[front], values[front]
        scaled = (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), TINY)
        return replace(outcome, x=points[np.linalg.norm(scaled, axis=1).argmin()], front=points)

    def _evolve(self, algorithm: Any) -> Outcome:
        search = self.search
        seeks_front = search.program.body.objectives > 1
        to_beat, stalled = search.least, 0
        for _ in range(self.options["gen"]):
            evaluations = search.oracle.evaluations
            self.population = algorithm.evolve(self.population)
            if search.oracle.evaluations == evaluations:
                return Outcome("success", solver_status="the algorithm's own stopping rule is met")
            search.record()
            if seeks_front:
                continue
            tolerance = self.options["ftol"] * max(1.0, abs(search.least))
            stalled += 1
            if search.least < to_beat - tolerance:
                to_beat, stalled = search.least, 0
            if stalled >= self.options["patience"]:
                return Outcome("success", solver_status="no further progress")
            if self._has_converged(tolerance):
                return Outcome("success", solver_status="the population has converged")
        if seeks_front:  # a front has no test of convergence, so this is its normal end
            return Outcome("success", solver_status="all generations done")
        return Outcome("limit", solver_status="all generations done", cause="generations")

    def _has_converged(self, tolerance: float) -> bool:
        population, search = self.population, self.search
        if self.method.knows_integers or len(population) == 1:
            return False  # agreement means nothing in a method that mutation drives
        points = population.get_x()
        # sade tests its xtol as a generation ends, where a loop of single generations cannot see it.
        distance = np.abs(points[population.best_idx()] - points[population.worst_idx()]).sum()
        if self.method.name == "sade" and distance < self.options.get("xtol", self.method.native["xtol"]):
            return True
        if np.ptp(population.get_f()) > tolerance:
            return False
        spread = np.ptp(points.clip(search.lower, search.upper), axis=0)
        return bool((spread <= GATHERED * (search.upper - search.lower)).all())


def _basin_hopping(seed: int, stop: int = 5, perturb: float = 1e-2, **compass: Any) -> Any:
    return pg.mbh(pg.compass_search(**compass), stop, perturb, seed)


def _backend(*declared: Any, **more: Any) -> Any:
    return without_warnings(_Method(*declared, **more).solve)


# With `memory`, single generations add up to one long run. The option `ftol` is the loop's.
sade = _backend(
    "sade",
    partial(pg.sade, gen=1, memory=True, ftol=0),
    native={"variant": 2, "variant_adptv": 1, "xtol": 1e-6},
    ours={"xtol": 0.0},
    population=lambda n: min(max(20, 5 * n), 60),
    has_memory=True,
)
cmaes = _backend(
    "cmaes",
    partial(pg.cmaes, gen=1, memory=True, ftol=0),
    native={
        "cc": -1.0,
        "cs": -1.0,
        "c1": -1.0,
        "cmu": -1.0,
        "sigma0": 0.5,
        "xtol": 1e-6,
        "force_bounds": False,
    },
    ours={"xtol": 0.0, "force_bounds": True},
    population=lambda n: min(max(30, 5 * n), 100),
    has_memory=True,
)
sga = _backend(
    "sga",
    partial(pg.sga, gen=1),
    native={"cr": 0.9, "eta_c": 1.0, "m": 0.02, "param_m": 1.0, "param_s": 2}
    | {"crossover": "exponential", "mutation": "polynomial", "selection": "tournament"},
    ours={"m": 0.1},
    population=lambda n: 50,
    knows_integers=True,
)
gaco = _backend(
    "gaco",
    partial(pg.gaco, gen=1, memory=True),
    native={"ker": 63, "q": 1.0, "oracle": 0.0, "acc": 0.01, "threshold": 1, "n_gen_mark": 7, "focus": 0.0}
    | {"impstop": 100_000, "evalstop": 100_000},
    ours={"ker": 20, "oracle": 1e9},
    population=lambda n: 60,
    has_memory=True,
    knows_integers=True,
)
mbh = _backend(
    "mbh",
    _basin_hopping,
    native={"stop": 5, "perturb": 1e-2}
    | {"max_fevals": 1, "start_range": 0.1, "stop_range": 1e-2, "reduction_coeff": 0.5},
    ours={"perturb": 0.3, "max_fevals": 2000, "stop_range": 1e-4},
    loop={"gen": 100, "patience": 4},
    population=lambda n: 1,
)
nsga2 = _backend(
    "nsga2",
    partial(pg.nsga2, gen=1),
    native={"cr": 0.95, "eta_c": 10.0, "m": 0.01, "eta_m": 50.0},
    ours={"m": 0.1, "eta_m": 20.0},
    loop={"gen": 200},
    population=lambda n: 64,
    knows_integers=True,
    least_objectives=2,
)
