"""The step `screen`: instances that no design can serve, and those that leave nothing to decide."""

from orbitbench.formulations.stabilization.calibrate import require_needs_met
from orbitbench.formulations.stabilization.regulator import require_pointing
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.solution import Design
from orbitbench.problems.stabilization.stability import broken_conditions


def screen_passive(task: Task[Stabilization], solve: Solve, proceed: Proceed) -> Answer[Design]:
    """Refuse moments that cannot be stable, with the proof, and fly a design whose ranges are all fixed."""
    instance = task.instance
    if broken := broken_conditions(instance):
        message = f"The design is unstable: {broken[0].reason}."
        raise Stopped("infeasible", message, certificate={"condition": broken[0].name})
    ranges = instance.chosen.ranges()
    if any(least < greatest for least, greatest in ranges.values()):
        return proceed(task)
    design = task.posed.read({name: least for name, (least, _) in ranges.items()})
    require_needs_met(instance, design, "Widen the ranges, or ease the need.")
    return Answer(design)


def screen_three_axis(task: Task[Stabilization], solve: Solve, proceed: Proceed) -> Answer[Design]:
    """Refuse a gain that misses the need whatever torques precede it, and plan none for a start at rest."""
    gain_alone = task.posed.data["gain_alone"]
    require_pointing(task.instance, gain_alone)
    return Answer(gain_alone) if task.posed.data["starts_at_rest"] else proceed(task)
