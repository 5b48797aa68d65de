"""pygmo's population methods, run a generation at a time on the ranking of `Search`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pygmo as pg

from orbitbench.modeling.errors import InputError
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.options import merged, refused
from orbitbench.solvers.support.oracle import without_warnings
from orbitbench.solvers.support.search import Search, is_feasible

# `gen` generations at most; `patience` of them without progress, or values within `ftol`, end it sooner.
SHARED = {"gen": 1000, "patience": 100, "ftol": 1e-8, "polish": True}
LARGEST_POPULATION = 100_000
RIM = 0.1


class _Problem:
    """What pygmo asks of a problem. A method that knows no integers gets them as intervals to be rounded."""

    def __init__(self, search: Search, method: "_Method") -> None:
        self.search, self.native = search, method.knows_integers
        self.objectives = max(search.program.body.objectives, method.least_objectives)

    def fitness(self, y: Vector) -> list[float]:
        ranks = self.search.ranks(y)
        return ranks * (self.objectives // len(ranks))

    def get_bounds(self) -> tuple[Vector, Vector]:
        """A model's constraints may hold only on a bound, so its box gets a rim that stands for it."""
        search, program = self.search, self.search.program
        rim = (
            RIM * (search.upper - search.lower) * (program.is_symbolic and program.constraint_lower.size > 0)
        )
        margin = np.where(search.integer, 0.0 if self.native else 0.499, rim)
        return search.lower - margin, search.upper + margin

    def get_nix(self) -> int:
        return int(self.search.integer.sum()) if self.native else 0

    def get_nobj(self) -> int:
        return self.objectives

    def __deepcopy__(self, memo: Any) -> "_Problem":
        return self  # pygmo copies its problem at every step, and the counts and the clock must be shared


@dataclass(frozen=True)
class _Method:
    """`defaults` are the options of `make`, and any of `SHARED` to change. `size` is the population."""

    name: str
    make: Callable[..., Any]
    defaults: Mapping[str, Any]
    size: Callable[[int], int]
    knows_integers: bool = False
    least_objectives: int = 1

    def solve(self, program: Program, settings: Settings) -> Outcome:
        defaults = {**SHARED, "population": self.size(program.lower.size), **self.defaults}
        options = merged(f"pygmo:{self.name}", settings.options, defaults)
        if not 0 < options["population"] <= LARGEST_POPULATION or options["gen"] < 0:
            raise InputError(
                f"pygmo:{self.name} needs gen >= 0 and a population of 1 to {LARGEST_POPULATION}."
            )
        search = Search(program, settings, options["polish"])
        populations: list[Any] = []
        outcome = search.run(lambda: self._evolve(search, settings, options, populations))
        if program.body.objectives > 1 and outcome.x is not None and search.oracle.best is not None:
            return _with_front(outcome, search, populations)
        return outcome

    def _evolve(
        self, search: Search, settings: Settings, options: Mapping[str, Any], latest: list[Any]
    ) -> tuple[Claim, str]:
        native = {name: value for name, value in options.items() if name not in (*SHARED, "population")}
        population = pg.population(_Problem(search, self), options["population"] - 1, seed=search.seed)
        population.push_back(search.start)
        latest[:] = [population]
        several, evaluations = search.program.body.objectives > 1, search.oracle.evaluations
        mark, stalled = search.least, 0
        try:
            algorithm = pg.algorithm(self.make(seed=(search.seed + 1) % 2**32, **native))
            for _ in range(options["gen"]):
                latest[0] = algorithm.evolve(latest[0])
                search.record()
                tolerance = options["ftol"] * max(1.0, abs(search.least))
                mark, stalled = (search.least, 0) if search.least < mark - tolerance else (mark, stalled + 1)
                if not several and stalled >= options["patience"]:
                    return "success", "no further progress"
                if not several and self._has_converged(search, latest[0], tolerance):
                    return "success", "the population has converged"
        except (ValueError, TypeError, OverflowError) as error:
            if settings.options and search.oracle.evaluations == evaluations:
                raise refused(f"pygmo:{self.name}", settings.options, error) from None
            raise
        return "success", "all generations done"

    def _has_converged(self, search: Search, population: Any, tolerance: float) -> bool:
        """A plateau is no convergence, and nor is agreement in a method that mutation drives."""
        if self.knows_integers or len(population) == 1 or np.ptp(population.get_f()) > tolerance:
            return False
        points = population.get_x().clip(search.lower, search.upper)
        return bool((np.ptp(points, axis=0) <= 1e-2 * (search.upper - search.lower)).all())


def _with_front(outcome: Outcome, search: Search, populations: list[Any]) -> Outcome:
    """The feasible nondominated points by the first objective; x is the one nearest to the ideal."""
    found = {
        search.point(y).tobytes(): (search.point(y), ranks)
        for population in populations
        for y, ranks in zip(population.get_x(), population.get_f(), strict=True)
        if is_feasible(ranks[0])
    }
    if not found:
        return replace(outcome, front=np.atleast_2d(outcome.point))
    points, values = (np.array(part) for part in zip(*found.values(), strict=True))
    best = pg.fast_non_dominated_sorting(values)[0][0] if len(points) > 1 else np.zeros(1, int)
    best = best[np.argsort(values[best, 0], kind="stable")]
    points, values = points[best], values[best]
    scaled = (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)
    return replace(outcome, x=points[np.linalg.norm(scaled, axis=1).argmin()], front=points)


def _one_generation(algorithm: Callable[..., Any], **fixed: Any) -> Callable[..., Any]:
    return lambda **options: algorithm(gen=1, **fixed, **options)


def _basin_hopping(seed: int, stop: int, perturb: float, **local: Any) -> Any:
    return pg.mbh(pg.compass_search(**local), stop, perturb, seed)


def _backend(*declared: Any, **more: Any) -> Any:
    return without_warnings(_Method(*declared, **more).solve)


sade = _backend(
    "sade",
    _one_generation(pg.sade, memory=True, ftol=0, xtol=0),
    {"variant": 2, "variant_adptv": 1},
    lambda n: min(max(20, 5 * n), 60),
)
cmaes = _backend(
    "cmaes",
    _one_generation(pg.cmaes, memory=True, ftol=0, xtol=0),
    {"cc": -1.0, "cs": -1.0, "c1": -1.0, "cmu": -1.0, "sigma0": 0.5, "force_bounds": True},
    lambda n: min(max(30, 5 * n), 100),
)
sga = _backend(
    "sga",
    _one_generation(pg.sga),
    {"cr": 0.9, "eta_c": 1.0, "m": 0.1, "param_m": 1.0, "param_s": 2}
    | {"crossover": "exponential", "mutation": "polynomial", "selection": "tournament"},
    lambda n: 50,
    knows_integers=True,
)
gaco = _backend(
    "gaco",
    _one_generation(pg.gaco, memory=True),
    {"ker": 20, "q": 1.0, "oracle": 1e9, "acc": 0.01, "threshold": 1, "n_gen_mark": 7, "focus": 0.0},
    lambda n: 60,
    knows_integers=True,
)
mbh = _backend(
    "mbh",
    _basin_hopping,
    {"gen": 100, "patience": 4, "stop": 5, "perturb": 0.3}
    | {"max_fevals": 2000, "start_range": 0.1, "stop_range": 1e-4, "reduction_coeff": 0.5},
    lambda n: 1,
)
nsga2 = _backend(
    "nsga2",
    _one_generation(pg.nsga2),
    {"gen": 200, "cr": 0.95, "eta_c": 10.0, "m": 0.1, "eta_m": 20.0},
    lambda n: 64,
    knows_integers=True,
    least_objectives=2,
)
