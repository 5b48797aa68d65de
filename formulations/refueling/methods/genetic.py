"""The genetic algorithm of Liu et al. (2024), as a baseline."""

from typing import Annotated

import numpy as np
from pydantic import Field

from orbitbench.formulations.refueling.chromosome import Chromosome
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.formulations.refueling.screen import require_reach
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Claim, Outcome, Solve
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.solution import Plan

Share = Annotated[float, Field(ge=0, le=1)]


def genetic(
    instance: Refueling,
    solve: Solve,
    *,
    population: Annotated[int, Field(ge=2, le=10_000)] = 100,
    generations: Annotated[int, Field(ge=0)] = 100,
    crossover: Share = 0.9,
    mutation: Share = 0.03,
) -> Plan:
    """The paper's genetic algorithm. A named solver gets the chromosome as a black box instead."""
    mission = Mission(instance)
    require_reach(mission)
    chromosome = Chromosome(mission)
    if solve.named:
        outcome = solve(chromosome.program())
    else:
        solve.rest_on(outcome := _evolve(chromosome, solve, population, generations, crossover, mutation))
    legs, _, _, excess = chromosome.decode(outcome.point)
    if excess > 1e-3:
        message = (
            f"No plan was found that fits the tank; the nearest is {excess:.4g} kg over. Try 'decomposition'."
        )
        raise Stopped("limit" if outcome.status == "limit" else "failed", message)
    return mission.plan(legs)


def _evolve(
    chromosome: Chromosome, solve: Solve, size: int, generations: int, crossover: float, mutation: float
) -> Outcome:
    """Parents and children compete to survive: first by their load over capacity, then by the objective."""
    random = np.random.default_rng(solve.seed)
    children = random.random((size, chromosome.size))
    genes, scores, history, evaluations = children[:0], np.empty((0, 2)), [], 0
    status: Claim = "success"
    for _ in range(generations + 1):
        scored = [chromosome.objective(x) for k, x in enumerate(children) if not k or solve.remaining_s() > 0]
        genes, scores = np.vstack([genes, children[: len(scored)]]), np.vstack([scores, scored])
        fittest = np.lexsort(scores.T)[:size]
        genes, scores, evaluations = genes[fittest], scores[fittest], evaluations + len(scored)
        history += [scores[0, 0]] if scores[0, 1] == 0 else []
        if len(scored) < size:
            status = "limit"
            break
        children = _breed(genes, random, crossover, mutation)
    word = "time limit" if status == "limit" else "all generations done"
    bred = max(evaluations // size - 1, 0)
    return Outcome(
        status, genes[0], solver_status=word, iterations=bred, evaluations=evaluations, history=history
    )


def _breed(ranked: Floats, random: np.random.Generator, crossover: float, mutation: float) -> Floats:
    """Tournaments of two, two-point crossover, and genes drawn anew."""
    size, length = ranked.shape
    mothers, fathers = ranked[random.integers(size, size=(2, 2, size)).min(axis=0)]
    start, end = np.sort(random.integers(length + 1, size=(2, size, 1)), axis=0)
    crossed = (
        (start <= np.arange(length)) & (np.arange(length) < end) & (random.random((size, 1)) < crossover)
    )
    return np.where(
        random.random(ranked.shape) < mutation,
        random.random(ranked.shape),
        np.where(crossed, fathers, mothers),
    )
