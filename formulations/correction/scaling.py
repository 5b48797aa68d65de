"""The step `scale` of the corrections' plain models: the solver works in the units of the aim.

The rows of `miss` may be nearly dependent, which no choice of a unit for each row mends. So they are turned
into the plant's parameters. Times become shares of the window, and velocities multiples of the aim's unit.
"""

from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from orbitbench.formulations.correction.plant import Aim, aim_of
from orbitbench.modeling.named.standard_form import named_program
from orbitbench.modeling.named.values import Values
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.modeling.posed import Posed
from orbitbench.modeling.program import BlackBox, Program, Symbolic, Vector
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.correction.instance import Correction

# Every other variable and row but `time_s`, `left` and `miss` is a velocity.
DIMENSIONLESS = ("heading", "unit")


def scale(task: Task[Correction], solve: Solve, proceed: Proceed) -> Answer[Any]:
    """Solve the model in the aim's units, and read the answer in the model's own."""
    aim = aim_of(task.instance)
    if not aim.unit_m_s:
        return proceed(task)
    named = named_program(task.posed.model)
    program = named.program if task.start is None else named.started_from(task.start)
    units = _Units.of(task.instance, aim, program)
    posed = Posed(units.apply(), read=lambda values: None, options={"scaling": False})
    outcome = units.restore(proceed(Task(task.instance, posed)).outcome)
    values = Values(named, outcome)
    return Answer(task.posed.read(values), outcome, values)


@dataclass(frozen=True, eq=False)
class _Units:
    """A change of a program's units, in which the variables are `origin + x * new ones`.

    Attributes:
        program: In its own units.
        aim: Its unit of velocity is that of the objective.
        basis: Turns the rows of `miss`: the plant's, and under a tolerance its unmoved rows too.
        goal: What the turned rows must equal.
        origin: Of each variable.
        x: The unit of each variable.
        g: The unit of each row.
        is_miss: Which rows are those of `miss`. In the new program they come last.
    """

    program: Program
    aim: Aim
    basis: Any
    goal: Vector
    origin: Vector
    x: Vector
    g: Vector
    is_miss: Any

    @classmethod
    def of(cls, instance: Correction, aim: Aim, program: Program) -> "_Units":
        system, nowhere = aim.plant.system, slice(0)
        x = np.full(program.lower.size, aim.unit_m_s)
        g = np.full(program.constraint_lower.size, aim.unit_m_s)
        for name in DIMENSIONLESS:
            x[program.variables.get(name, nowhere)] = 1
            g[program.constraints.get(name, nowhere)] = 1
        origin, times = np.zeros(x.size), program.variables.get("time_s", nowhere)
        origin[times] = system.start
        x[times] = system.span_s or 1
        basis = aim.plant.basis
        if left := program.variables.get("left"):
            x[left] *= system.scale[instance.margins > 0]
            basis = np.vstack([basis, aim.plant.unmoved])
        is_miss = np.zeros(g.size, bool)
        is_miss[program.constraints.get("miss", nowhere)] = True
        return cls(program, aim, basis, basis @ instance.shift / aim.unit_m_s, origin, x, g, is_miss)

    def apply(self) -> Program:
        program = self.program
        misses = len(self.goal) if self.is_miss.any() else 0
        return Program(
            self._symbolic_body() if program.is_symbolic else BlackBox(self._black_box),
            lower=(program.lower - self.origin) / self.x,
            upper=(program.upper - self.origin) / self.x,
            guess=(program.guess - self.origin) / self.x,
            integer=program.integer,
            constraint_lower=self._row_bounds(program.constraint_lower),
            constraint_upper=self._row_bounds(program.constraint_upper),
            parameters=program.parameters,
            objective_unit=self.aim.unit_m_s,
            variable_units=self.x,
            row_units=np.r_[self.g[~self.is_miss], np.full(misses, self.aim.unit_m_s)],
        )

    def restore(self, outcome: Outcome) -> Outcome:
        """The outcome of the new program, which has a point, as one of the program itself."""
        unit_m_s, rows, bounds = self.aim.unit_m_s, outcome.multipliers, outcome.bound_multipliers
        return replace(
            outcome,
            program=self.program,
            x=self.origin + self.x * outcome.point,
            multipliers=None if rows is None else unit_m_s * self._restore_rows(rows) / self.g,
            bound_multipliers=None if bounds is None else unit_m_s * bounds / self.x,
            bound=None if outcome.bound is None else unit_m_s * outcome.bound,
            history=[unit_m_s * value for value in outcome.history],
        )

    def _symbolic_body(self) -> Symbolic:
        body = self.program.symbolic
        f, g = body.f, body.g
        # The objective and the rows in m/s are homogeneous in the velocities, so their unit cancels.
        times, left = map(self.program.variables.get, ("time_s", "left"))
        if times or left:
            x = ca.SX(body.x)
            if times:
                x[times] = self.origin[times] + self.x[times] * x[times]
            if left:
                x[left] = self.x[left] / self.aim.unit_m_s * x[left]
            f, g = body.function(x, body.p)
        others, miss = (g[np.flatnonzero(rows).tolist(), 0] for rows in (~self.is_miss, self.is_miss))
        return Symbolic(body.x, body.p, f, ca.vertcat(others, ca.DM(self.basis) @ miss))

    def _black_box(self, x: Vector) -> Vector:
        return self.program.evaluate(self.origin + self.x * x)[0] / self.aim.unit_m_s

    def _row_bounds(self, bounds: Vector) -> Vector:
        others = (bounds / self.g)[~self.is_miss]
        return np.concatenate([others, self.goal]) if self.is_miss.any() else others

    def _restore_rows(self, multipliers: Vector) -> Vector:
        if not self.is_miss.any():
            return multipliers
        others = np.count_nonzero(~self.is_miss)
        restored = np.empty(self.g.size)
        restored[~self.is_miss] = multipliers[:others]
        restored[self.is_miss] = multipliers[others:] @ self.basis
        return restored
