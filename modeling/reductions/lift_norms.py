"""The reduction `lift-norms`: cones for solvers that need derivatives, which a norm lacks at zero."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Symbolic

APEX = 5e-10  # keeps the divisor positive, since it is above Ipopt's relaxation of bounds as we set it
MARGIN = 0.1  # a new variable starts this far above its norm, relatively and absolutely: inside its cone


@dataclass(frozen=True, eq=False)
class LiftedNorms:
    """Each norm |v| of a conic program as a variable s >= 0.

    The new row v.v / r <= r, with r = s + APEX, is convex and smooth, and lets |v| exceed s by APEX at most.

    Attributes:
        body: The new variables and rows come after the program's own.
        norms: The norms' values, as a function of the program's variables and parameters.
    """

    body: Symbolic
    norms: ca.Function

    @staticmethod
    def accepts(program: Program) -> bool:
        """Whether the program is conic and has a norm."""
        return program.lifted is not None and not program.lifted.norms.is_empty() and program.kind == "conic"

    @classmethod
    def of(cls, program: Program) -> "LiftedNorms":
        """The reduction of a program that it accepts, built once for each body."""
        cache, lifted = program.symbolic.cache, program.lifted
        assert lifted is not None
        if cls not in cache:
            rows, squares = ca.substitute(
                [lifted.rows, lifted.radicands], [lifted.products], [lifted.left * lifted.right]
            )
            f, g = ca.vertsplit(rows, [0, program.body.objectives, rows.numel()])
            radii = lifted.norms + APEX
            cones = squares / radii - radii
            body = Symbolic(ca.vertcat(lifted.x, lifted.norms), lifted.p, f, ca.vertcat(g, cones))
            cache[cls] = cls(body, ca.Function("norms", [lifted.x, lifted.p], [ca.sqrt(squares)]))
        return cache[cls]

    def apply(self, program: Program) -> Program:
        """The smooth program."""
        norms = np.nan_to_num(self.norms(program.guess, program.parameters).full().ravel())
        zeros = np.zeros(norms.size)
        return Program(
            self.body,
            lower=np.r_[program.lower, zeros],
            upper=np.r_[program.upper, zeros + np.inf],
            guess=np.r_[program.guess, (1 + MARGIN) * norms + MARGIN],
            integer=np.r_[program.integer, np.zeros(norms.size, bool)],
            constraint_lower=np.r_[program.constraint_lower, zeros - np.inf],
            constraint_upper=np.r_[program.constraint_upper, zeros],
            parameters=program.parameters,
            maximize=program.maximize,
            objective_unit=program.objective_unit,
            variable_units=np.r_[np.full(program.lower.size, program.variable_units), zeros + 1],
            row_units=np.r_[np.full(program.constraint_lower.size, program.row_units), zeros + 1],
        )

    def restore(self, outcome: Outcome, program: Program) -> Outcome:
        """The outcome of the smooth program, as one of the program itself."""
        return outcome.select(program, slice(program.lower.size), slice(program.constraint_lower.size))
