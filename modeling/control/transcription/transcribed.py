"""All phases of a problem as one program, and the way back from a solver's point."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import Magnitudes
from orbitbench.modeling.control.numerics.mesh import Mesh
from orbitbench.modeling.control.problem import Equations, Index, Mask, Prepared, per_equations
from orbitbench.modeling.control.trajectory import Guess
from orbitbench.modeling.control.transcription.assembly import Assembly, Table
from orbitbench.modeling.control.transcription.nlp_functions import Body
from orbitbench.modeling.control.transcription.scheme import Scheme
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import DeclaredGuess, Program, Symbolic, Vector
from orbitbench.modeling.reductions.scaling import Units, power_of_two

KEPT_BODIES = 12  # more than the meshes of a usual run
LARGEST_KEPT = 20_000  # unknowns: a solver for more holds so much memory that it makes way for the next
SAME_DIGITS = 12  # meshes that agree to so many share a body
NODES_PER_WEIGHT = 8  # the scaled objective is about the number of state nodes over this


@per_equations
def recent_bodies(equations: Equations) -> dict[Hashable, Symbolic]:
    """The bodies of a model's latest programs, the oldest first. Solvers that were built stay with them."""
    return {}


def _expand(body: Symbolic) -> Symbolic:
    """The body in scalar expressions, and with no derivatives of its own."""
    x = ca.SX.sym("x", body.x.numel())
    p = ca.SX.sym("p", body.p.numel())
    f, g = body.function.expand()(x, p)
    return replace(body, x=x, p=p, f=f, g=g, derivatives={})


class Transcribed:
    """The phases of a problem, each on its own mesh and in its own typical sizes, in one vector y.

    Attributes:
        schemes: The transcription of each phase.
        typical: The unit of each entry of y in the program: its typical size if `is_scaled`, or else 1.
        free: The entries of y that are unknowns.
    """

    def __init__(
        self,
        scheme: type[Scheme],
        problems: Sequence[Prepared],
        meshes: Sequence[Mesh],
        scales: Sequence[Magnitudes],
        *,
        is_scaled: bool,
    ) -> None:
        table = Table()
        self.schemes: Sequence[Scheme] = [
            scheme(*phase, table) for phase in zip(problems, meshes, scales, strict=True)
        ]
        self.is_scaled = is_scaled
        self.lower, self.upper, typical = table.limits
        self.typical = typical if is_scaled else np.ones(table.size)
        self.assembly = Assembly()
        self.assembly.rows.add((1,), -np.inf, np.inf, scales[0].objective)
        for phase in self.schemes:
            phase.map_constants(self.schemes)
            phase.add_rows(self.assembly, self.typical)
        self.free = self.lower < self.upper
        self._first = problems[0]

    @cached_property
    def kept(self) -> Mask:
        """The constraints that a solver sees. One that nothing can change would only make it singular."""
        return self.assembly.binding(self.free)

    @cached_property
    def units(self) -> Units:
        """Those of the program: of the free entries of y, the kept rows and the objective."""
        if not self.is_scaled:
            return Units(self.typical[self.free], np.ones(self.kept.sum()), 1.0)
        # The objective's slope by one node falls as the mesh grows, and a solver's tolerances do not.
        nodes = sum(phase.states.size for phase in self.schemes)
        weight = float(power_of_two(nodes / NODES_PER_WEIGHT))
        row_sizes = self.assembly.rows.limits.typical
        return Units(self.typical[self.free], row_sizes[self.kept], row_sizes[0] / weight)

    def row_weights(self, multipliers: Vector) -> Vector:
        """The weight of each row in the Lagrangian of the cost, from multipliers in the model's units."""
        weights = np.zeros(self.assembly.rows.size)
        weights[self.kept] = -multipliers
        weights[0] = self._first.equations.sign
        return weights

    def program(self, guesses: Sequence[Guess], *, derivatives: bool = True) -> Program:
        """The program in its `units`. Without `derivatives` of its own, it can be found linear or conic."""
        free = self.free
        rows = self.assembly.rows.limits
        y = np.zeros(free.size)
        for phase, guess in zip(self.schemes, guesses, strict=True):
            phase.sample(guess, y)
        start = y[free].clip(self.lower[free], self.upper[free])
        duals, bound_duals = self._dual_guess(guesses)
        program = Program(
            self._body(derivatives=derivatives),
            lower=self.lower[free],
            upper=self.upper[free],
            guess=start,
            integer=np.zeros(free.sum(), bool),
            constraint_lower=rows.lower[self.kept],
            constraint_upper=rows.upper[self.kept],
            parameters=np.append(self._first.parameters, self.lower[~free]),
            maximize=self._first.equations.maximize,
            dual_guess=duals,
            bound_dual_guess=bound_duals,
            declared=DeclaredGuess(y[free], start),
        )
        return self.units.convert(program) if self.is_scaled else program

    def unknowns(self, point: Vector) -> Vector:
        """The y of a solver's point, given in the model's units."""
        y = self.lower.copy()
        y[self.free] = point
        y = y.clip(self.lower, self.upper)
        for phase in self.schemes:
            phase.unwind(y)
        return y

    def widen(self, outcome: Outcome, program: Program) -> Outcome:
        """The outcome with whatever unknowns and constraints the program has left out."""
        return outcome

    def build(self, body: Body) -> Symbolic:
        """The program's functions."""
        return body.symbolic()

    def _body(self, *, derivatives: bool) -> Symbolic:
        """The program's functions: one of the model's recent bodies if it can be, as in a sweep."""
        unknown_scales = self.typical * self.free
        row_factors = np.zeros(self.assembly.rows.size)
        row_factors[self.kept] = 1 / self.units.g
        row_factors[0] = self._first.equations.sign / self.units.f
        arrays: list[Vector | Index] = [unknown_scales, row_factors]
        for phase in self.schemes:
            arrays += [phase.mesh.orders, phase.mesh.modes, phase.mesh.start_shares.round(SAME_DIGITS)]
        later = [phase.equations for phase in self.schemes[1:]]
        key = type(self.schemes[0]), derivatives, *later, *(array.tobytes() for array in arrays)

        recent = recent_bodies(self._first.equations)
        body = recent.pop(key, None)
        if body is None:
            for large in [key for key, kept in recent.items() if kept.x.numel() > LARGEST_KEPT]:
                recent.pop(large).cache.clear()  # the answer on that mesh still holds the body itself
            body = self.build(Body(self.assembly, unknown_scales, row_factors, self._first.parameters.size))
            body = body if derivatives else _expand(body)
        recent[key] = body
        for oldest in list(recent)[:-KEPT_BODIES]:
            recent.pop(oldest, None)
        return body

    def _dual_guess(self, guesses: Sequence[Guess]) -> tuple[Vector | None, Vector | None]:
        """The multipliers of the kept rows and of the free unknowns' bounds, in the model's units."""
        rows = np.zeros(self.assembly.rows.size)
        bounds = np.zeros(self.free.size)
        for phase, guess in zip(self.schemes, guesses, strict=True):
            if guess.multipliers is None:
                return None, None
            phase.sample_multipliers(guess.multipliers, rows, bounds)
        return rows[self.kept], bounds[self.free]
