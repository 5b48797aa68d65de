"""Linearize about the corrected flight and solve again, until the flight does what the linear problem says.

At that fixed point the plan hits, and is the optimum of the linear problem about its own flight: it is
stationary. Where several plans cost nearly the same, the optimum may jump between them from round to round.
The most promising plan is then kept, and only adjusted by Newton's method until it hits.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from orbitbench.formulations.correction.impulses import REPAIRABLE
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.correction.instance import Correction, Proof
from orbitbench.problems.correction.sampling import subdivide
from orbitbench.problems.mechanics.vectors import Floats

AProof = TypeVar("AProof", bound=Proof)
# From a linear instance and a plan, to the nearest plan that meets it.
Adjust = Callable[[Any, AProof], AProof]

HIT = 0.02  # of the allowed miss: with the integration's error, within the margin that a tolerance leaves
NEAR = 0.5  # a plan that cannot be adjusted any closer still passes the checker
SETTLED = 1e-6  # a linear problem that saves less than this share of the cost confirms the plan
PROGRESS = 0.7  # a round must shrink the least discrepancy so far to this share
PATIENCE = 4  # rounds without such progress
RICHARDSON = 15  # halving the step leaves a sixteenth of the error, or a fifteenth of the change
MOST_ROUNDS = 40
MOST_ADJUSTMENTS = 15


@dataclass(frozen=True, eq=False)
class _FlownPlan(Generic[AProof]):
    """A plan and its flight.

    Attributes:
        solution: The plan.
        cost: In m/s.
        discrepancy: The flight's miss less the one that the linear problem predicted.
        error: The largest entry of that, as a share of the allowed miss.
        linear: The linear instance about the flight; None if that is not finite.
        impact: Words for the body that it hits, if any.
    """

    solution: AProof
    cost: float
    discrepancy: Floats
    error: float
    linear: Any
    impact: str | None

    @property
    def likely_cost(self) -> float:
        """With the most that the discrepancy adds, to first order."""
        return self.cost + float(np.abs(self.discrepancy * (self.solution.multipliers or 0)).sum())


class _Propagator:
    """Flies plans for one instance, on a mesh that it refines as they come close."""

    def __init__(self, instance: Correction) -> None:
        from orbitbench.formulations.correction.in_flight.propagation import first_mesh  # loads CasADi

        self.instance = instance
        self.mesh = first_mesh(instance.course)
        self.is_mesh_tested = False
        self.flights = 0

    def fly(self, linear: Correction, solution: AProof) -> _FlownPlan[AProof]:
        """Fly the solution of a linear instance."""
        from orbitbench.formulations.correction.in_flight.propagation import MOST_STEPS, propagate
        from orbitbench.problems.correction.in_flight.linearization import resample

        instance, course, plan = self.instance, self.instance.course, linear.plan_of(solution)
        assert instance.state_error is not None and linear.influence is not None
        deviation, made = instance.state_error.deviation, linear.shift_by(solution)
        predicted = (made - linear.shift).clip(-linear.margins, linear.margins)
        self.flights += 1
        flight = propagate(course, deviation, plan, self.mesh)
        is_close = np.abs((flight.miss - predicted) / course.allowed).max() <= 1
        while is_close and not self.is_mesh_tested and 2 * len(self.mesh) < MOST_STEPS:
            self.mesh = subdivide(self.mesh, 2)
            coarse, flight = flight, propagate(course, deviation, plan, self.mesh)
            self.is_mesh_tested = (
                np.abs((flight.miss - coarse.miss) / course.allowed).max() / RICHARDSON <= HIT
            )

        about = None
        if flight.influence is not None:
            # A table of fixed directions does a little less than the linear problem's steering law.
            loss = made - plan.shift_by(linear.system.influence)
            table = resample(linear.influence, flight.influence)
            influence = instance.linearized(table, flight.miss).system.influence
            about = instance.linearized(table, flight.miss - plan.shift_by(influence) - loss)
        discrepancy = flight.miss - predicted
        with np.errstate(all="ignore"):
            impact = course.find_impact(flight.times, flight.states[:, :3])
        error = float(np.abs(discrepancy / course.allowed).max())
        return _FlownPlan(solution, float(plan.sizes_m_s.sum()), discrepancy, error, about, impact)


def solve_by_method(
    instance: Any,
    solve: Solve,
    solve_linear: Callable[[Any], AProof],
    adjust: Adjust[AProof],
    outcomes: list[Outcome],
) -> AProof:
    """A method's whole run, on a linear instance or in flight.

    Args:
        instance: The correction.
        solve: The run. The loop is part of the method in either mode, unless the run is without it by name.
        solve_linear: The method, for linear instances.
        adjust: The problem's way to move a plan a little.
        outcomes: To which `solve_linear` adds its accounts.
    """
    remark = ""
    if instance.state_error and (solve.allows("relinearize") or solve.mode == "raw"):
        if solve.allows("relinearize"):
            solve.note("relinearize")
        solution, remark = relinearize(instance, solve, solve_linear, adjust)
    else:
        solution = solve_linear(instance.linear)
    counts = [outcome.iterations for outcome in outcomes if outcome.iterations is not None]
    solve.rest_on(replace(outcomes[-1], iterations=sum(counts) if counts else None, remark=remark))
    return solution


def solve_by_models(task: Task[Any], solve: Solve, proceed: Proceed, adjust: Adjust[Any]) -> Answer[Any]:
    """The step `relinearize`: each linear instance is posed anew, and solved within the later steps."""
    if not task.instance.state_error or task.pose is None:
        return proceed(task)
    pose, answers = task.pose, list[Answer[Any]]()

    def solve_linear(linear: Correction) -> Any:
        posed = replace(pose(linear), options=task.posed.options) if answers else task.posed
        answers.append(proceed(Task(linear, posed)))
        if not answers[-1].succeeded:
            ending: Any = "limit" if answers[-1].outcome.status == "limit" else "failed"
            word = answers[-1].outcome.solver_status
            message = (
                f"The solver stopped ({word}) on linearization {len(answers)}. Try another, or the default."
            )
            raise Stopped(ending, message, solution=answers[-1].solution)
        return answers[-1].solution

    solution, remark = relinearize(task.instance, solve, solve_linear, adjust)
    last = next(answer for answer in reversed(answers) if answer.succeeded)
    return replace(last, solution=solution, outcome=replace(last.outcome, remark=remark))


def relinearize(
    instance: Correction, solve: Solve, solve_linear: Callable[[Any], AProof], adjust: Adjust[AProof]
) -> tuple[AProof, str]:
    """A plan whose flight hits, and a sentence on how it was found. Ends the run if there is none."""
    propagator, linear = _Propagator(instance), instance.linear
    try:
        flown = [propagator.fly(linear, solve_linear(linear))]
    except Stopped as stop:
        raise withdraw_infeasibility(stop) from None

    best, least_error, idle_rounds, cause = None, flown[0].error, 0, None
    while flown[-1].linear and len(flown) < MOST_ROUNDS and idle_rounds < PATIENCE:
        last = flown[-1]
        _require_time(solve, last)
        try:
            solution = solve_linear(last.linear)
        except Stopped as stop:
            cause = stop
            break
        cost = last.linear.plan_of(solution).sizes_m_s.sum()
        if last.error <= HIT and cost >= last.cost * (1 - SETTLED):
            best = replace(last, solution=_with_multipliers(last.solution, solution))
            break
        flown.append(propagator.fly(last.linear, solution))
        idle_rounds = 0 if flown[-1].error < PROGRESS * least_error else idle_rounds + 1
        least_error = min(least_error, flown[-1].error)

    remark = f"It took {len(flown) + (best is not None)} linearizations."
    if best is None:
        best = _adjust_until_it_hits(propagator, solve, flown, adjust)
        remark += " Their optima did not settle, so the most promising plan was adjusted until it hit."
    if best is None and cause is not None:
        raise withdraw_infeasibility(cause)
    if best is None:
        impact = f" The linear plan's flight {flown[0].impact}." if flown[0].impact else ""
        raise Stopped(
            "failed",
            f"The correction did not converge: after {propagator.flights} flights the nearest still misses "
            f"by {least_error:.3g} times what is allowed.{impact} The state error is too large for a "
            "linearization, or the reference too sensitive. Try a shorter reference, or 'shooting'.",
        )
    if best.impact:
        message = f"The corrected flight {best.impact}. Correct sooner, or check the state error."
        raise Stopped("failed", message, solution=best.solution)
    return best.solution, remark


def repair_in_flight(
    instance: Correction, solve: Solve, solution: AProof, simplify: Adjust[AProof], adjust: Adjust[AProof]
) -> AProof:
    """The nearest simple plan that hits, for one that nearly does; or else the plan as it is."""
    propagator, size = _Propagator(instance), instance.system.size
    first = propagator.fly(instance.linear, solution)
    if first.linear is None:
        return solution
    beyond = (np.abs(first.linear.shift_by(solution) - first.linear.shift) - instance.margins).clip(0)
    if size(beyond) > REPAIRABLE * size(instance.shift):
        return solution
    simple = propagator.fly(first.linear, simplify(first.linear, solution))
    hit = _adjust_until_it_hits(propagator, solve, [simple], adjust)
    return hit.solution if hit else solution


def _adjust_until_it_hits(
    propagator: _Propagator, solve: Solve, flown: list[_FlownPlan[AProof]], adjust: Adjust[AProof]
) -> _FlownPlan[AProof] | None:
    """Newton's method from the plan with the least likely cost, and if that fails from the closest one."""
    usable = [each for each in flown if each.linear]
    if not usable:
        return None
    starts = [min(usable, key=lambda each: each.likely_cost), min(usable, key=lambda each: each.error)]
    for best in dict.fromkeys(starts):
        for _ in range(MOST_ADJUSTMENTS):
            if best.error <= HIT:
                break
            _require_time(solve, best)
            try:
                adjusted = propagator.fly(best.linear, adjust(best.linear, best.solution))
            except Stopped:
                break
            if not (adjusted.linear and adjusted.error < max(best.error, 1 / HIT)):
                break
            best = adjusted
        if best.error <= NEAR:
            return best
    return None


def _with_multipliers(solution: AProof, source: Proof) -> AProof:
    return solution.model_copy(update={"multipliers": source.multipliers, "parameters": source.parameters})


def _require_time(solve: Solve, last: _FlownPlan[Any]) -> None:
    if solve.remaining_s() <= 0:
        raise Stopped("limit", "The time ran out before the flight hit: allow more.", solution=last.solution)


def withdraw_infeasibility(stop: Stopped) -> Stopped:
    """A linearization's proof of infeasibility is none for the nonlinear problem."""
    if stop.status != "infeasible":
        return stop
    return Stopped(
        "failed", f"To first order the aim is out of reach, which proves nothing beyond that. {stop}"
    )
