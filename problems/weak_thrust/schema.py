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
    """The engine runs at the share `throttle` of its limit. One that is held to rays may name its `ray`."""

    start_s: float
    end_s: float
    throttle: float = 1.0
    ray: Literal["sun", "anti-sun", "earth"] | None = None


class Arcs(Proof):
    """The arcs in order of time. On each, the thrust has the allowed direction nearest to N(t)^T `steering`.

    Without `steering`, the multipliers steer. An arc that names its ray needs neither.
    """

    arcs: list[Arc]
    steering: list[float] | None = None

    def rows(self) -> list[dict[str, Any]]:
        return [
            {"start_day": arc.start_s / DAY_S, "end_day": arc.end_s / DAY_S}
            | arc.model_dump(exclude_none=True)
            for arc in self.arcs
        ]
