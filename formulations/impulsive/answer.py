"""From burns in a aim's units to the problem's solution."""

from orbitbench.formulations.correction.impulses import Impulses, find_cheapest, simplify
from orbitbench.formulations.correction.plant import Aim
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Outcome
from orbitbench.problems.impulsive.schema import Burn, Burns, Impulsive
from orbitbench.problems.mechanics.vectors import Floats


def no_burns(instance: Impulsive) -> Burns:
    return Burns(burns=[], multipliers=[0.0] * len(instance.miss), parameters=list(instance.miss))


def answer(aim: Aim, impulses: Impulses, multipliers: Floats) -> Burns:
    system = aim.plant.system
    burns = aim.unit_m_s * (system.axes(impulses.times) @ impulses.thrusts[:, :, None])[:, :, 0]
    return Burns(
        burns=[
            Burn(time_s=t, dv_m_s=dv) for t, dv in zip(impulses.times.tolist(), burns.tolist(), strict=True)
        ],
        multipliers=(multipliers @ aim.plant.basis).tolist(),
        parameters=list(system.names),
    )


def convex_answer(instance: Impulsive, aim: Aim, raw: Impulses, multipliers: Floats | None) -> Burns:
    """The answer of a convex method, which cannot count burns. Without duals it borrows the exchange's."""
    burns, most = simplify(aim, raw), instance.engine.max_burns
    if most and most < len(burns.times) <= len(aim.goal):
        raise Stopped(
            "unsupported",
            f"This formulation cannot count burns, and its optimum has {len(burns.times)} where "
            f"engine.max_burns is {most}: use 'exchange' or 'nonlinear'.",
        )
    return answer(aim, burns, find_cheapest(aim).multipliers if multipliers is None else multipliers)


def require_feasible(aim: Aim, outcome: Outcome, cure: str) -> None:
    """A grid's infeasibility proves nothing, so ask the exchange method whether the miss is out of reach."""
    if outcome.status in ("infeasible", "failed"):
        find_cheapest(aim)
    if outcome.status == "infeasible":
        raise Stopped("failed", f"The miss can be cancelled, but not with the sampled burns: {cure}.")
