"""The formulation `search`: the aim's distance from the limits, as a black box."""

from dataclasses import replace
from functools import partial

from orbitbench.formulations.lunar_flyby.boundary import boundary_of, read_aim
from orbitbench.formulations.lunar_flyby.exchange import guess_aim
from orbitbench.modeling.posed import Posed
from orbitbench.modeling.program import Program
from orbitbench.problems.lunar_flyby.schema import Aim, LunarFlyby
from orbitbench.problems.mechanics.vectors import Floats


def search(instance: LunarFlyby) -> Posed[Aim]:
    """Maximize the sigmas of an admissible aim. They have a kink wherever two limits are equally near."""
    boundary, (_, farthest) = boundary_of(instance), instance.ring_km

    def evaluate(point: Floats) -> list[float]:
        aim = complex(*point)
        margin, sigmas = boundary.equations.least_margin(aim), boundary.rough_sigmas(aim)
        return [-sigmas if margin >= 0 else -margin, margin]

    program = Program.black_box(
        evaluate, -farthest, farthest, guess=guess_aim(instance), constraint_bounds=[(0, None)]
    )
    program = replace(
        program, variables={"aim_km": slice(0, 2)}, constraints={"admissible": slice(0, 1)}, maximize=True
    )
    return Posed(program, partial(read_aim, instance))
