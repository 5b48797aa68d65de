"""The genetic algorithm of Liu et al. (2024), as a baseline."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from orbitbench.formulations.refueling.chromosome import Chromosome
from orbitbench.formulations.refueling.mission import Mission
from orbitbench.formulations.refueling.screen import explain_windows, require_possible
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.strategies.programs import solve_program
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.refueling.checker import CLOCK_S, MASS_KG
from orbitbench.problems.refueling.instance import Refueling
from orbitbench.problems.refueling.orbits import RADIAN_S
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
    """The paper's genetic algorithm. A named solver gets the model of `chromosome` instead.

    Args:
        instance: The question.
        solve: The run.
        population: The chromosomes that survive each generation, and the children that they have.
        generations: After the first, which is random.
        crossover: The chance that a child has a stretch of its second parent's genes.
        mutation: The chance that a gene is drawn anew.
    """
    mission = Mission(instance)
    require_possible(mission)
    chromosome = Chromosome(mission)
    if solve.named:
        outcome = solve_program(chromosome.program(), solve)
        if outcome.cause == "generations":  # the paper's algorithm has no other end
            outcome = replace(outcome, status="success")
    else:
        outcome = _evolve(chromosome, solve, population, generations, crossover, mutation)
    solve.rest_on(outcome)
    best = chromosome.decode(outcome.point)
    ending: Literal["limit", "failed"] = "limit" if outcome.status == "limit" else "failed"
    if best.lateness * RADIAN_S > CLOCK_S:
        raise Stopped(ending, f"{explain_windows(mission, best.legs)} Or try 'decomposition'.")
    if best.overload_kg > MASS_KG:
        cause = f"No plan was found that fits the tank; the nearest is {best.overload_kg:.4g} kg over."
        raise Stopped(ending, f"{cause} Try 'decomposition'.")
    return mission.plan(best.legs)


def _evolve(
    chromosome: Chromosome, solve: Solve, size: int, generations: int, crossover: float, mutation: float
) -> Outcome:
    """Parents and children compete to survive: by lateness, then by overload, then by the objective."""
    random = np.random.default_rng(solve.seed)
    children = random.random((size, chromosome.size))
    genes = np.empty((0, chromosome.size))
    scores = np.empty((0, 1 + len(chromosome.constraints)))
    history = []
    evaluations = 0
    is_out_of_time = False
    allowed = solve.remaining_evaluations(chromosome.size)
    for _ in range(generations + 1):
        if evaluations >= allowed:
            is_out_of_time = True
            break
        children = children[: int(min(size, allowed - evaluations))]
        new_scores = [chromosome.score(children[0])]  # so that there is an answer, however short the time
        new_scores += [chromosome.score(child) for child in children[1:] if solve.remaining_s() > 0]
        evaluations += len(new_scores)
        genes = np.vstack([genes, children[: len(new_scores)]])
        scores = np.vstack([scores, new_scores])
        fittest = np.lexsort(scores.T)[:size]
        genes, scores = genes[fittest], scores[fittest]
        objective, *breaches = scores[0]
        if not any(breaches):
            history.append(objective)
        is_out_of_time = len(new_scores) < size
        if is_out_of_time:
            break
        children = _breed(genes, random, crossover, mutation)
    return Outcome(
        "limit" if is_out_of_time else "success",
        genes[0],
        solver_status="time limit" if is_out_of_time else "all generations done",
        iterations=max(evaluations // size - 1, 0),
        evaluations=evaluations,
        history=history,
    )


def _breed(fittest_first: Floats, random: np.random.Generator, crossover: float, mutation: float) -> Floats:
    """As many children, by tournaments of two, two-point crossover, and genes drawn anew."""
    size, length = fittest_first.shape
    winners = random.integers(size, size=(2, 2, size)).min(axis=0)
    mothers, fathers = fittest_first[winners]
    start, end = np.sort(random.integers(length + 1, size=(2, size, 1)), axis=0)
    places = np.arange(length)
    is_crossed = random.random((size, 1)) < crossover
    children = np.where(is_crossed & (start <= places) & (places < end), fathers, mothers)
    is_mutated = random.random(children.shape) < mutation
    return np.where(is_mutated, random.random(children.shape), children)
