"""The keys of a weak-thrust correction, and its answer."""

from typing import Annotated, Any, Literal

from pydantic import Field

from orbitbench.problems.correction.instance import Correction, Proof
from orbitbench.problems.correction.keys import Engine
from orbitbench.problems.mechanics.ephemeris import DAY_S
from orbitbench.problems.schema import Keys


class WeakEngine(Engine):
    max_acceleration_m_s2: Annotated[float, Field(gt=0, le=1e6)]


class WeakThrust(Correction):
    problem: Literal["weak-thrust"] = "weak-thrust"
    engine: WeakEngine


class Arc(Keys):
    """A stretch of time in which the engine runs.

    Attributes:
        throttle: The share of the engine's limit.
        ray: For an engine that is held to rays, the one along which it pushes.
        direction: For any other, a unit vector in the engine's axes, along which it pushes throughout. Those
            of `any` are inertial. Those of `sun-plane` turn with the Sun line, and its third entry is 0.
    """

    start_s: float
    end_s: float
    throttle: float = 1.0
    ray: Literal["sun", "anti-sun", "earth"] | None = None
    direction: Annotated[list[float], Field(min_length=3, max_length=3)] | None = None


class Arcs(Proof):
    """The arcs in order of time. On each, the thrust has the allowed direction nearest to N(t)^T `steering`.

    Without `steering`, the multipliers steer. An arc with a `ray` or a `direction` needs neither.
    """

    arcs: list[Arc]
    steering: list[float] | None = None

    def rows(self) -> list[dict[str, Any]]:
        return [
            {"start_day": arc.start_s / DAY_S, "end_day": arc.end_s / DAY_S}
            | arc.model_dump(exclude_none=True, exclude={"direction"})
            | {f"direction_{axis}": value for axis, value in zip("xyz", arc.direction or (), strict=False)}
            for arc in self.arcs
        ]
