"""The steps `relinearize`, `screen`, `certify`, `refine` and `repair` of the weak-thrust models."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from orbitbench.formulations.correction.in_flight.relinearization import solve_by_models
from orbitbench.formulations.correction.plant import aim_near
from orbitbench.formulations.weak_thrust.methods.dual import require_reach, weak_aim_of
from orbitbench.formulations.weak_thrust.methods.multipliers import find_arcs
from orbitbench.formulations.weak_thrust.methods.restoration import is_repairable, simplify
from orbitbench.formulations.weak_thrust.methods.shaping import from_cells
from orbitbench.formulations.weak_thrust.solution import (
    Cells,
    adjust_arcs,
    no_arcs,
    to_plant_multipliers,
    with_schedule,
)
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.weak_thrust.schema import Arcs, WeakThrust

ALLOWANCE = 1e-7  # the share of the cost that full thrust in place of a grid's throttles may add

FLAT = 1e-3  # an entry of the response that varies by less than this share of its scale has no swings
FEW_SWINGS = 4  # turning points of an entry, as in two orbits, which the usual first mesh shows
INTERVALS_PER_SWING = 10
MOST_FIRST_INTERVALS = 400


def relinearize(task: Task[WeakThrust], solve: Solve, proceed: Proceed) -> Answer[Arcs]:
    """In flight, pose and solve the model again about the corrected flight, until that hits."""
    return solve_by_models(task, solve, proceed, adjust_arcs)


def screen(task: Task[WeakThrust], solve: Solve, proceed: Proceed) -> Answer[Arcs]:
    """Answer a miss that needs no thrust, and end the run with a certificate where it is out of reach."""
    # A grid's infeasibility would prove nothing, nor would a local solver's failure.
    instance = task.instance.linear
    if instance.margins.any():
        optimum = find_arcs(instance, solve.remaining_s)
        return proceed(task) if optimum.arcs else Answer(optimum)
    weak = weak_aim_of(instance)
    if not weak.aim.unit_m_s:
        return Answer(no_arcs(instance))
    require_reach(weak)
    return proceed(task)


def certify(task: Task[WeakThrust], solve: Solve, proceed: Proceed) -> Answer[Arcs]:
    """Take the multipliers of Platonov's method where the solver gave none."""
    answer = proceed(task)
    if answer.solution.multipliers:
        return answer
    with suppress(Stopped):  # a miss out of reach has no multipliers, and the checker refuses the answer
        optimum = find_arcs(task.instance.linear)
        fields = {"multipliers": optimum.multipliers, "parameters": optimum.parameters}
        return replace(answer, solution=answer.solution.model_copy(update=fields))
    return answer


def refine(task: Task[WeakThrust], solve: Solve, proceed: Proceed) -> Answer[Arcs]:
    """Solve `direct` with polynomial controls on a mesh that adapts, unless `intervals` fixes the mesh.

    A coast has no error, so refinement cannot find an arc that its first mesh has missed. Where the response
    swings often, it therefore starts from the answer on a mesh that shows every swing.
    """
    if task.posed.options["intervals"]:
        return proceed(task)
    system = task.instance.system
    columns = (system.controls[:, 0] / system.scale[:, None]).reshape(len(system.controls), -1)
    slopes = np.diff(columns[:, np.ptp(columns, axis=0) > FLAT], axis=0)
    swings = np.count_nonzero(slopes[1:] * slopes[:-1] < 0, axis=0).max(initial=0)
    start = task.start
    if swings > FEW_SWINGS:
        intervals = min(INTERVALS_PER_SWING * int(swings), MOST_FIRST_INTERVALS)
        start = proceed(task.with_options(intervals=intervals)).values
    return proceed(replace(task.with_options(stepped=False), start=start))


def repair_grid(task: Task[WeakThrust], solve: Solve, proceed: Proceed) -> Answer[Arcs]:
    """Turn the cells of `conic` into a few arcs that follow the primer and meet the miss to rounding."""
    from orbitbench.formulations.weak_thrust.conic import read_cells

    answer = proceed(task)
    return _repair(task.instance, answer, read_cells(task.instance, answer.values))


def repair_trajectory(task: Task[WeakThrust], solve: Solve, proceed: Proceed) -> Answer[Arcs]:
    """The same for the controls of `direct`."""
    from orbitbench.formulations.weak_thrust.direct import read_cells  # slow to import

    answer = proceed(task)
    return _repair(task.instance, answer, read_cells(task.instance, answer.values))


def _repair(instance: WeakThrust, answer: Answer[Arcs], cells: Cells) -> Answer[Arcs]:
    """The answer as it is, if it has no multipliers to steer by or is far from meeting the miss."""
    solution = answer.solution
    weak = weak_aim_of(instance, aim_near(instance, solution))
    if not weak.aim.unit_m_s:
        return replace(answer, solution=no_arcs(instance))
    if not solution.multipliers:
        return answer
    plant = weak.aim.plant
    multipliers = to_plant_multipliers(plant, solution.multipliers)
    rough = from_cells(cells.edges_s, cells.throttles(instance.system).clip(0, 1), multipliers)
    if not is_repairable(weak, rough):
        return answer
    return replace(answer, solution=with_schedule(solution, plant, simplify(weak, rough, ALLOWANCE)))
