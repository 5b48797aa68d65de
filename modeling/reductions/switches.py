"""States ordered sets and semi-continuous variables by binary switches, which any integer solver takes."""

from dataclasses import dataclass, field, replace

import casadi as ca
import numpy as np
from scipy import sparse

from orbitbench.modeling.expressions.choices import OrderedSet, SemiContinuous
from orbitbench.modeling.expressions.quadratic import Quadratic, QuadraticRows
from orbitbench.modeling.kkt.sizes import magnitude
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import DeclaredGuess, Program, Symbolic, Vector
from orbitbench.modeling.reductions.tightening import implied_bounds

# A solver takes a switch within 1e-6 of zero for off, so a larger bound would let through more than 1.
LARGEST_LINEAR_GATE = 1e6


def add_switches(program: Program) -> Program:
    """The program without `choices`: its variables and rows, and after them the switches and theirs."""
    lower, upper = implied_bounds(program)
    # With room, so that no rounding in an implied bound cuts a point off.
    room = np.maximum(1.0, np.maximum(magnitude(lower), magnitude(upper)))
    gates = _Gates(np.maximum(program.lower, lower - room), np.minimum(program.upper, upper + room))
    for choice in program.choices:
        if isinstance(choice, OrderedSet):
            gates.add_set(choice)
        else:
            gates.add_gap(choice)
    off = np.zeros(gates.switches)
    guess = DeclaredGuess(np.r_[program.typed_guess, off], np.r_[program.guess, off])
    lower, upper = np.array(gates.limits).T
    return replace(
        program.started_at(guess.adjusted),
        body=_extend(program.symbolic, gates.rows()),
        lower=np.r_[program.lower, off],
        upper=np.r_[program.upper, off + 1],
        integer=np.r_[program.integer, off == 0],
        constraint_lower=np.r_[program.constraint_lower, lower],
        constraint_upper=np.r_[program.constraint_upper, upper],
        declared=guess,
        choices=(),
    )


def drop_switches(outcome: Outcome, program: Program) -> Outcome:
    """The outcome of the program with switches, as one of the program itself."""
    size = program.lower.size
    return replace(
        outcome,
        program=program,
        x=None if outcome.x is None else outcome.x[:size],
        multipliers=None,
        bound_multipliers=None,
    )


@dataclass
class _Gates:
    """The rows that tie variables within these bounds to switches."""

    lower: Vector
    upper: Vector
    switches: int = 0
    terms: list[tuple[int, int, float]] = field(default_factory=list)
    products: list[tuple[int, int, int, float]] = field(default_factory=list)
    limits: list[tuple[float, float]] = field(default_factory=list)

    def add_set(self, ordered: OrderedSet) -> None:
        """A switch for each run of neighbors that may be nonzero together. At most one is on."""
        runs = [self._new_switch() for _ in range(len(ordered.members) - ordered.order + 1)]
        self._add_row(dict.fromkeys(runs, 1.0), -np.inf, 1.0)
        for rank, member in enumerate(ordered.members):
            self._zero_unless(member, runs[max(0, rank - ordered.order + 1) : rank + 1])

    def add_gap(self, gap: SemiContinuous) -> None:
        """A switch that holds the variable at zero when off, and beyond the gap when on."""
        switch = self._new_switch()
        self._zero_unless(gap.variable, [switch])
        if gap.lower > 0:
            self._add_row({gap.variable: 1.0, switch: -gap.lower}, 0.0, np.inf)
        else:
            self._add_row({gap.variable: 1.0, switch: -gap.upper}, -np.inf, 0.0)

    def rows(self) -> QuadraticRows:
        row, column, weight = zip(*self.terms, strict=True)
        shape = (len(self.limits), self.lower.size + self.switches)
        linear = sparse.csr_array((weight, (row, column)), shape=shape)
        return QuadraticRows.of_terms(linear, np.zeros(shape[0]), self.products)

    def _new_switch(self) -> int:
        self.switches += 1
        return self.lower.size + self.switches - 1

    def _add_row(self, weights: dict[int, float], lower: float, upper: float) -> None:
        self.terms += [(len(self.limits), column, weight) for column, weight in weights.items()]
        self.limits.append((lower, upper))

    def _zero_unless(self, variable: int, switches: list[int]) -> None:
        """By its bounds times the switches, which is linear; with no such bounds, by x (1 - switches) = 0."""
        lower, upper = float(self.lower[variable]), float(self.upper[variable])
        if max(-lower, upper) > LARGEST_LINEAR_GATE:
            self.products += [(len(self.limits), variable, switch, -1.0) for switch in switches]
            self._add_row({variable: 1.0}, 0.0, 0.0)
            return
        if upper > 0:
            self._add_row({variable: 1.0} | dict.fromkeys(switches, -upper), -np.inf, 0.0)
        if lower < 0:
            self._add_row({variable: 1.0} | dict.fromkeys(switches, -lower), 0.0, np.inf)


def _extend(body: Symbolic, gates: QuadraticRows) -> Symbolic:
    """The body with the switches after its own variables, and their rows after its own."""
    width = gates.linear.shape[1]
    if isinstance(body, Quadratic):
        own = body.rows
        linear = own.linear.copy()
        linear.resize(linear.shape[0], width)
        below = gates.products + np.array([linear.shape[0], 0, 0, 0])
        products = np.vstack([own.products, below])
        constant = np.r_[own.constant, gates.constant]
        return Quadratic(QuadraticRows.of_terms(sparse.vstack([linear, gates.linear]), constant, products))
    x = type(body.x).sym("x", width)
    f, g = body.function(x[: body.x.numel()], body.p)
    return Symbolic(x, body.p, f, ca.vertcat(g, gates.expression(x)))
