"""Single shooting: multiple shooting with the states after the start flown instead of chosen.

Its derivatives are condensed from those of multiple shooting, which is far quicker than differentiating the
whole flight.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from orbitbench.modeling.control.problem import Mask
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.control.transcription.blocks import QUARTERS
from orbitbench.modeling.control.transcription.multiple_shooting import MultipleShooting
from orbitbench.modeling.control.transcription.nlp_functions import Body
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import DeclaredGuess, Program, Symbolic

BLOWN_UP = 1e100  # where the states of a flight that diverges are cut off, so that their squares are finite


@dataclass(frozen=True, eq=False, kw_only=True)
class Condensed(Symbolic):
    """The body of single shooting. `widen` gives multiple shooting's unknowns and duals from its own."""

    widen: ca.Function


class SingleShooting(MultipleShooting):
    first_intervals, first_order = 10, 2 * QUARTERS
    stepped_intervals, stepped_order = 16, 2 * QUARTERS
    most_given = most_intervals = 1000

    def add_dynamics(self) -> None:
        """The bounds of the flown states become constraints."""
        super().add_dynamics()
        later = self.X[1:]
        rows = self.assembly.rows.add(later.shape, self.lower[later], self.upper[later], self.scales.x)
        self.assembly.linear.add(rows, later)
        for i in range(self.equations.nx):
            self.path_rows["flown", i] = rows[:, i], self.mesh.points[1:]
        self.lower[later], self.upper[later] = -np.inf, np.inf

    @cached_property
    def _remaining(self) -> tuple[Mask, Mask]:
        """Of the unknowns and the constraints of multiple shooting."""
        return (
            ~np.isin(np.flatnonzero(self.free), self.X[1:]),
            ~np.isin(np.flatnonzero(self.kept), self.defects),
        )

    def program(self, guess: Guess, *, derivatives: bool = True) -> Program:
        wide = super().program(guess, derivatives=derivatives)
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

    def _flight(self, body: Body) -> ca.Function:
        """From the unknowns of multiple shooting, of which it ignores the later states, to those states."""
        block = self.sites.block
        x, others = ca.MX.sym("x", self.equations.nx), ca.MX.sym("inputs", block.width)
        p, place = ca.MX.sym("p", self.problem.parameters.size), block.inputs["x"]
        outputs = block.value(ca.vertcat(others[: place.start], x, others[place.stop :]), p)
        step = ca.Function("step", [x, others, p], [outputs[self.flown[0, -1].tolist()]])
        inputs = body.place(self.sites).inputs
        states = step.mapaccum(self.mesh.size)(inputs[place, 0], inputs, body.p)
        return ca.Function(
            "flight", [body.z, body.given], [ca.vec(states) / self.typical[self.X[1:]].ravel()]
        )

    def build(self, body: Body) -> Symbolic:
        wide, (columns, rows) = body.symbolic(), self._remaining
        chosen, flown, kept, defects = (np.flatnonzero(m).tolist() for m in (columns, ~columns, rows, ~rows))
        z, given = ca.MX.sym("z", len(chosen)), body.given
        weight, duals = ca.MX.sym("weight"), ca.MX.sym("duals", len(kept))
        w, all_duals = ca.MX.zeros(columns.size), ca.MX.zeros(rows.size)
        w[chosen, 0] = z
        w[flown, 0] = self._flight(body)(w, given)
        f, g = wide.function(w, given)
        g = g[kept, 0]

        gradient, jacobian = (wide.derivatives[name](w, given)[1] for name in ("grad_f", "jac_g"))
        by_states, on_rows = jacobian[defects, flown], jacobian[kept, :]
        all_duals[kept, 0] = duals
        all_duals[defects, 0] = -ca.solve(by_states.T, (weight * gradient + on_rows.T @ duals)[flown, 0])
        slopes = ca.vertcat(
            ca.MX.eye(len(chosen)), -ca.solve(by_states, ca.densify(jacobian[defects, chosen]))
        )
        slopes = slopes[np.argsort(chosen + flown).tolist(), :]
        hessian = ca.triu2symm(wide.derivatives["hess_lag"](w, given, weight, all_duals))
        functions = {
            "grad_f": ca.Function("grad_f", [z, given], [f, ca.densify((gradient.T @ slopes).T)]),
            "jac_g": ca.Function("jac_g", [z, given], [g, on_rows @ slopes]),
            "hess_lag": ca.Function(
                "hess_lag", [z, given, weight, duals], [ca.triu(slopes.T @ (hessian @ slopes))]
            ),
        }
        widen = ca.Function("widen", [z, given, duals], [w, ca.substitute(all_duals, weight, ca.MX(1))])
        return Condensed(z, given, f, g, derivatives=functions, widen=widen)
