"""The answer to a model in phases, under the user's names and on the whole model's clock."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from orbitbench.modeling.control.phases import PhasedProblem
from orbitbench.modeling.control.problem import link_name, shared_name
from orbitbench.modeling.control.trajectory import Trajectories, Trajectory
from orbitbench.modeling.errors import suggest
from orbitbench.modeling.program import Vector

if TYPE_CHECKING:
    from scipy.interpolate import PPoly


class PhaseValues:
    """One phase's `Trajectory`, with its times moved from the phase's own clock to the model's."""

    def __init__(self, trajectory: Trajectory, start: float) -> None:
        self.trajectory = trajectory
        self.name = trajectory.problem.equations.name
        self.start = start
        self.time = start + trajectory.time
        self.mesh = start + trajectory.mesh
        self.switches = start + trajectory.switches

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "trajectory"), name)

    def __getitem__(self, name: str) -> Any:
        return self.time if name == "time" else self.trajectory[name]

    def at(self, name: str, time: ArrayLike) -> Vector:
        """A state or a control at any times."""
        return self.trajectory.at(name, np.asarray(time, float) - self.start)

    def polynomial(self, name: str) -> PPoly:
        """A state or a control, exactly, as a function of time."""
        curve = self.trajectory.polynomial(name)
        curve.x = curve.x + self.start
        return curve


class PhasedValues:
    """A solver's answer, which no checker has seen. `values[name]` is a phase or a model's variable."""

    solver_bound = None  # a bound on one mesh is none on the problem

    def __init__(self, problem: PhasedProblem, answer: Trajectories) -> None:
        self._statement = problem.statement
        self.outcome = answer.outcome
        self.objective = answer.objective
        self.phases: list[PhaseValues] = []
        self.duration = 0.0
        for trajectory in answer.phases:
            self.phases.append(PhaseValues(trajectory, self.duration))
            self.duration += trajectory.duration
        self.variables = {name: answer.phases[0].variables[name] for name in self._statement.variables}

    def __getitem__(self, name: str) -> Any:
        named = {"duration": self.duration, **{name: value[()] for name, value in self.variables.items()}}
        named |= {phase.name: phase for phase in self.phases}
        if name not in named:
            raise KeyError(f"The model has no phase or variable '{name}'. {suggest(name, named)}")
        return named[name]

    @cached_property
    def duals(self) -> dict[str, Vector] | None:
        """The model's constraints by name, a phase's as `PHASE.NAME`, and links as `PHASE.STATE(start)`."""
        duals: dict[str, Vector] = {}
        for stated, phase in zip(self._statement.phases, self.phases, strict=True):
            if phase.duals is None:
                return None
            names = {shared_name(name): name for name in self._statement.ends}
            names |= {name: stated.prefix + name for name in stated.path | stated.ends}
            names |= {link_name(name): f"{stated.prefix}{name}(start)" for name in stated.states}
            duals |= {names[name]: dual for name, dual in phase.duals.items() if name in names}
        return duals
