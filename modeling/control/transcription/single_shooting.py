"""Single shooting: multiple shooting with the states after the start flown instead of chosen.

Its derivatives are condensed from those of multiple shooting, which is far quicker than differentiating the
whole flight.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from orbitbench.modeling.control.problem import Index, Mask, Track
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.control.transcription.blocks import QUARTERS
from orbitbench.modeling.control.transcription.multiple_shooting import MultipleShooting
from orbitbench.modeling.control.transcription.nlp_functions import Body
from orbitbench.modeling.control.transcription.transcribed import Transcribed
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import DeclaredGuess, Program, Symbolic, Vector

BLOWN_UP = 1e100  # where the states of a flight that diverges are cut off, so that their squares are finite


@dataclass(frozen=True, eq=False, kw_only=True)
class Condensed(Symbolic):
    """The body of single shooting. `widen` gives multiple shooting's unknowns and duals from its own."""

    widen: ca.Function


class SingleShooting(MultipleShooting):
    """The controls, the chosen constants and the free initial states are the only unknowns."""

    first_intervals = 10
    first_order = 2 * QUARTERS
    stepped_intervals = 16
    stepped_order = 2 * QUARTERS
    most_given = most_intervals = 1000  # its derivatives are dense

    def add_dynamics(self) -> None:
        """The bounds of the flown states become constraints."""
        super().add_dynamics()
        later = self.X[1:]
        lower, upper, _ = self.table.limits
        rows = self.assembly.rows.add(later.shape, lower[later], upper[later], self.scales.x)
        self.assembly.linear.add(rows, later)
        self._final_rows = rows[-1]
        for i in range(self.equations.nx):
            self.path_rows[Track("flown", i)] = rows[:, i], self.mesh.points[1:]
        lower[later] = -np.inf
        upper[later] = np.inf

    def final_costates(self, slopes: Vector, row_weights: Vector) -> Vector:
        # The final state's bounds are rows here, and are end conditions all the same.
        return super().final_costates(slopes, row_weights) + row_weights[self._final_rows]

    def fly(self, body: Body) -> ca.MX:
        """The states after the start, from the unknowns of multiple shooting, of which it ignores those."""
        block = self.sites.block
        x = ca.MX.sym("x", self.equations.nx)
        others = ca.MX.sym("inputs", block.width)
        p = ca.MX.sym("p", self.problem.parameters.size)
        place = block.inputs["x"]
        outputs = block.value(ca.vertcat(others[: place.start], x, others[place.stop :]), p)
        step = ca.Function("step", [x, others, p], [outputs[self.flown[0, -1].tolist()]])
        inputs = body.inputs[self.sites]
        return ca.vec(step.mapaccum(self.mesh.size)(inputs[place, 0], inputs, body.p))


class CondensedProgram(Transcribed):
    """The program of single shooting, in which each phase is flown from its own start."""

    schemes: Sequence[SingleShooting]

    @cached_property
    def _flown(self) -> Index:
        """The places in y of the states that are flown."""
        return np.concatenate([scheme.X[1:].ravel() for scheme in self.schemes])

    @cached_property
    def _remaining(self) -> tuple[Mask, Mask]:
        """Which unknowns, and which constraints, of multiple shooting are left."""
        defects = np.concatenate([scheme.defects.ravel() for scheme in self.schemes])
        return ~np.isin(np.flatnonzero(self.free), self._flown), ~np.isin(np.flatnonzero(self.kept), defects)

    def program(self, guesses: Sequence[Guess], *, derivatives: bool = True) -> Program:
        wide = super().program(guesses, derivatives=derivatives)
        columns, rows = self._remaining
        start = wide.guess[columns]
        return replace(
            wide,
            lower=wide.lower[columns],
            upper=wide.upper[columns],
            guess=start,
            integer=wide.integer[columns],
            constraint_lower=wide.constraint_lower[rows],
            constraint_upper=wide.constraint_upper[rows],
            dual_guess=None if wide.dual_guess is None else wide.dual_guess[rows],
            bound_dual_guess=None if wide.bound_dual_guess is None else wide.bound_dual_guess[columns],
            declared=DeclaredGuess(wide.typed_guess[columns], start),
        )

    def widen(self, outcome: Outcome, program: Program) -> Outcome:
        assert isinstance(program.body, Condensed)
        duals = 0.0 if outcome.multipliers is None else -outcome.multipliers
        point, duals = program.body.widen(outcome.x, program.parameters, duals)
        return replace(
            outcome,
            x=np.nan_to_num(point.full().ravel()).clip(-BLOWN_UP, BLOWN_UP),
            multipliers=None if outcome.multipliers is None else -duals.full().ravel(),
        )

    def build(self, body: Body) -> Symbolic:
        wide = body.symbolic()
        columns, rows = self._remaining
        chosen = np.flatnonzero(columns).tolist()
        flown = np.flatnonzero(~columns).tolist()
        kept = np.flatnonzero(rows).tolist()
        defects = np.flatnonzero(~rows).tolist()
        z = ca.MX.sym("z", len(chosen))
        given = body.given
        wide_z = ca.MX.zeros(columns.size)
        wide_z[chosen, 0] = z
        states = ca.vertcat(*(scheme.fly(body) for scheme in self.schemes)) / self.typical[self._flown]
        flight = ca.Function("flight", [body.z, given], [states])
        wide_z[flown, 0] = flight(wide_z, given)
        f, g = wide.function(wide_z, given)
        g = g[kept, 0]

        # The defects stay zero, which gives the slopes of the flown states by the unknowns.
        _, gradient = wide.derivatives["grad_f"](wide_z, given)
        _, jacobian = wide.derivatives["jac_g"](wide_z, given)
        defects_by_states = jacobian[defects, flown]
        state_slopes = -ca.solve(defects_by_states, ca.densify(jacobian[defects, chosen]))
        # No state depends on a later control, or on another phase. A solver gains by those zeros.
        causal = flight.jac_sparsity(0, 0).sub(list(range(len(flown))), chosen)[0]
        state_slopes = ca.project(state_slopes, causal)
        slopes = ca.vertcat(ca.MX.eye(len(chosen)), state_slopes)[np.argsort(chosen + flown).tolist(), :]

        # The Lagrangian is stationary in the flown states, which gives the multipliers of the defects.
        weight = ca.MX.sym("weight")
        duals = ca.MX.sym("duals", len(kept))
        kept_jacobian = jacobian[kept, :]
        lagrangian_slopes = weight * gradient + kept_jacobian.T @ duals
        wide_duals = ca.MX.zeros(rows.size)
        wide_duals[kept, 0] = duals
        wide_duals[defects, 0] = -ca.solve(defects_by_states.T, lagrangian_slopes[flown, 0])
        wide_hessian = ca.triu2symm(wide.derivatives["hess_lag"](wide_z, given, weight, wide_duals))
        hessian = ca.triu(slopes.T @ (wide_hessian @ slopes))

        functions = {
            "grad_f": ca.Function("grad_f", [z, given], [f, ca.densify((gradient.T @ slopes).T)]),
            "jac_g": ca.Function("jac_g", [z, given], [g, kept_jacobian @ slopes]),
            "hess_lag": ca.Function("hess_lag", [z, given, weight, duals], [hessian]),
        }
        widen = ca.Function("widen", [z, given, duals], [wide_z, ca.substitute(wide_duals, weight, ca.MX(1))])
        return Condensed(z, given, f, g, derivatives=functions, widen=widen)
