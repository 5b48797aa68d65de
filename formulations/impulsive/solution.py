"""Between thrusts in the engine's axes and the burns of a solution."""

import numpy as np

from orbitbench.formulations.correction.impulses import Impulses, restore_feasibility, simplify
from orbitbench.formulations.correction.multipliers import plant_multipliers, zero_multipliers
from orbitbench.formulations.correction.plant import Aim, aim_near
from orbitbench.modeling.errors import Stopped
from orbitbench.problems.correction.system import System
from orbitbench.problems.impulsive.schema import Burn, Burns, Impulsive
from orbitbench.problems.mechanics.vectors import Floats

AT_AN_END = 5e-8  # an interior-point solver stops about this share of the window short of a bound


def read_thrusts(system: System, time_s: Floats, thrusts: Floats) -> list[Burn]:
    """As `read_burns`, for a model's thrusts with an entry for each of the engine's directions.

    On rays, each positive entry is a burn of its own.
    """
    if not system.rays:
        return read_burns(system, time_s, thrusts @ system.directions)
    by_ray = thrusts.clip(0)[:, :, None] * system.directions
    return read_burns(system, time_s.repeat(system.width), by_ray.reshape(-1, 3))


def read_burns(system: System, time_s: Floats, thrusts: Floats) -> list[Burn]:
    """The burns, in order of time, that are not zero.

    Args:
        system: Whose engine gives them.
        time_s: A time for each row of `thrusts`.
        thrusts: In m/s along the engine's three axes.
    """
    fired = np.flatnonzero(thrusts.any(axis=1))
    fired = fired[np.argsort(time_s[fired], kind="stable")]
    dv = system.to_instance_axes(time_s[fired], thrusts[fired])
    return [Burn(time_s=t, dv_m_s=v) for t, v in zip(time_s[fired].tolist(), dv.tolist(), strict=True)]


def to_burns(aim: Aim, impulses: Impulses) -> list[Burn]:
    """Burns in an aim's units as those of a solution, in m/s on the instance's axes."""
    return read_burns(aim.plant.system, impulses.times, aim.unit_m_s * impulses.thrusts)


def to_impulses(aim: Aim, burns: list[Burn]) -> Impulses:
    """The inverse of `to_burns`, for burns that have allowed directions."""
    system = aim.plant.system
    times = np.array([burn.time_s for burn in burns])
    dv = np.reshape([burn.dv_m_s for burn in burns], (-1, 3)) / aim.unit_m_s
    thrusts = np.einsum("kij,ki->kj", system.axes(times), dv)
    if system.rays:  # they are not orthogonal
        thrusts = system.heading(thrusts) * np.linalg.norm(dv, axis=1, keepdims=True)
    return Impulses(times, thrusts)


def to_solution(aim: Aim, impulses: Impulses, multipliers: Floats) -> Burns:
    """The solution for burns and multipliers in an aim's units."""
    return Burns(burns=to_burns(aim, impulses), **plant_multipliers(aim.plant, multipliers))


def adjust_burns(instance: Impulsive, solution: Burns) -> Burns:
    """The nearest burns that cancel the miss of a linear instance."""
    aim = aim_near(instance, solution)
    if not (aim.unit_m_s and solution.burns):
        return solution
    restored = restore_feasibility(aim, to_impulses(aim, solution.burns)).impulses
    return Burns(
        burns=to_burns(aim, restored), multipliers=solution.multipliers, parameters=solution.parameters
    )


def simplify_burns(instance: Impulsive, solution: Burns) -> Burns:
    """Nearly the same burns for a linear instance, but few, and with the miss met to rounding."""
    aim, burns = aim_near(instance, solution), []
    if aim.unit_m_s:
        system, rough = instance.system, to_impulses(aim, solution.burns)
        times = rough.times
        for end in system.span_around(times):
            times = np.where(np.abs(times - end) <= AT_AN_END * system.span_s, end, times)
        burns = to_burns(aim, simplify(aim, Impulses(times, rough.thrusts)))
    return solution.model_copy(update={"burns": burns})


def no_burns(instance: Impulsive) -> Burns:
    """The solution for a miss of zero."""
    return Burns(burns=[], **zero_multipliers(instance.system))


def require_within_max_burns(instance: Impulsive, count: int) -> None:
    """End the run of a convex model or method as unsupported if its simplified optimum has too many burns."""
    most = instance.engine.max_burns
    if most and most < count <= len(instance.names):
        raise Stopped(
            "unsupported",
            f"This formulation cannot count burns, and its optimum has {count} where "
            f"engine.max_burns is {most}: use 'exchange' or 'nonlinear'.",
        )
