"""The keys of a weak-thrust correction, and its answer."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from orbitbench.modeling.errors import InputError
from orbitbench.problems.correction.in_flight.plan import Plan
from orbitbench.problems.correction.instance import Correction, Proof
from orbitbench.problems.correction.keys import Engine, Vector
from orbitbench.problems.mechanics.ephemeris import DAY_S
from orbitbench.problems.mechanics.vectors import Floats
from orbitbench.problems.schema import Keys


class WeakEngine(Engine):
    max_acceleration_m_s2: Annotated[float, Field(gt=0, le=1e6)]


class WeakThrust(Correction):
    """A correction by an engine whose acceleration is limited."""

    problem: Literal["weak-thrust"] = "weak-thrust"
    engine: WeakEngine

    def plan_of(self, solution: "Arcs") -> Plan:
        """An arc with no `pointing` keeps the direction that it has at its middle."""
        from orbitbench.problems.weak_thrust.thrust_history import ThrustHistory

        history = ThrustHistory.of(self.system, solution)
        if history is None:
            raise InputError("The solution has an arc that nothing steers, so it cannot be flown.")
        (arcs, starts, ends), directions = history.table(solution)
        gained = self.engine.max_acceleration_m_s2 * history.throttles[arcs] * (ends - starts)
        return Plan(starts, ends, gained[:, None] * directions)

    def shift_by(self, solution: "Arcs") -> Floats:
        """That of the steering law, which the table only approaches."""
        from orbitbench.problems.weak_thrust.thrust_history import ThrustHistory

        history = ThrustHistory.of(self.system, solution)
        assert history is not None
        return self.engine.max_acceleration_m_s2 * history.effects().sum(axis=0)


class Arc(Keys):
    """A stretch of time in which the engine runs.

    Attributes:
        throttle: The share of the engine's limit.
        ray: For an engine that is held to rays, the one along which it pushes.
        direction: For any other, a unit vector in the engine's axes, along which it pushes throughout. Those
            of `any` are inertial. Those of `sun-plane` turn with the Sun line, and its third entry is 0.
        pointing: The thrust's unit vector on the instance's own axes, in each of so many equal parts of the
            arc. It restates the steering, so that the plan can be flown from its table.
    """

    start_s: float
    end_s: float
    throttle: float = 1.0
    ray: Annotated[str, Field(pattern=r"^(sun|anti-sun|earth|thruster \d+)$")] | None = None
    direction: Vector | None = None
    pointing: list[Vector] | None = None


class Arcs(Proof):
    """The arcs in order of time. On each, the thrust has the allowed direction nearest to N(t)^T `steering`.

    Without `steering`, the multipliers steer. An arc with a `ray` or a `direction` needs neither.
    """

    arcs: list[Arc]
    steering: list[float] | None = None

    def rows(self) -> list[dict[str, Any]]:
        """A row for each arc. One that turns has its `pointing`, and the entry at the middle of that."""
        rows = []
        for arc in self.arcs:
            first, *others = arc.pointing or [arc.direction or []]
            row = _row(arc, arc.start_s, arc.end_s, [] if others else first)
            if others:
                middle = zip("xyz", others[len(others) // 2], strict=True)
                row |= {f"mid_direction_{axis}": value for axis, value in middle} | {"pointing": arc.pointing}
            rows.append(row)
        return rows

    def table(self) -> list[dict[str, Any]]:
        """A row for each stretch of fixed thrust, with the number of its arc."""
        rows = []
        for number, arc in enumerate(self.arcs, 1):
            directions = arc.pointing or [arc.direction or []]
            edges = np.linspace(arc.start_s, arc.end_s, len(directions) + 1).tolist()
            for start_s, end_s, direction in zip(edges, edges[1:], directions, strict=False):
                rows.append(_row(arc, start_s, end_s, direction) | {"arc": number})
        return rows


def _row(arc: Arc, start_s: float, end_s: float, direction: list[float]) -> dict[str, Any]:
    return (
        {"start_day": start_s / DAY_S, "end_day": end_s / DAY_S, "start_s": start_s, "end_s": end_s}
        | arc.model_dump(exclude_none=True, include={"throttle", "ray"})
        | {f"direction_{axis}": value for axis, value in zip("xyz", direction, strict=False)}
    )
