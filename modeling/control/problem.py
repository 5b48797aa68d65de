"""One phase of an optimal control problem in standard form: its equations, and the numbers of one run."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property, wraps
from math import prod
from typing import Any, Concatenate, Literal, NamedTuple, ParamSpec, Self, TypeVar
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from orbitbench.modeling.control.numerics.batch import Batch
from orbitbench.modeling.declaring.symbols import Shape, slices
from orbitbench.modeling.program import Vector

GUESS_SAMPLES = 201  # the even times at which a guess is held
BORROWED = "(borrowed)"  # the last of a phase's variables, if it holds constants of other phases
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]
Built = TypeVar("Built")
Arguments = ParamSpec("Arguments")


class Points(NamedTuple):
    """Times, states and controls with a row a point, and the constants."""

    t: Vector
    x: Vector
    u: Vector
    k: Vector


class PointValues(NamedTuple):
    """What the model gives at some points, with a row a point."""

    rates: Vector
    integrands: Vector
    path: Vector

    def hamiltonian(self, costates: Vector, integral_weights: Vector) -> Vector:
        return (costates * self.rates).sum(axis=1) + self.integrands @ integral_weights


class Goals(NamedTuple):
    """The objective followed by the end constraints, and their Jacobian by the constants."""

    values: Vector
    slopes: Vector

    @property
    def objective(self) -> float:
        return float(self.values[0])

    @property
    def ends(self) -> Vector:
        return self.values[1:]


class ConstantParts(NamedTuple):
    """Where each part of the constants k lies. `chosen` is the duration and then the variables."""

    chosen: slice
    x0: slice
    u0: slice
    xf: slice
    uf: slice
    q: slice


class Source(NamedTuple):
    """One entry of some phase's constants, by its place within one of the `ConstantParts`."""

    phase: int
    part: str
    offset: int


class Track(NamedTuple):
    """A bounded quantity that varies with time: a state, a control, or a path constraint.

    Shooting also bounds states by rows: `between` the mesh points, and at those where they are `flown`.
    """

    kind: Literal["x", "u", "path", "between", "flown"]
    number: int


class Share(NamedTuple):
    """The stated `control` from its share of the way between two bounds, and any path `rows` of those."""

    control: ca.SX
    rows: tuple[int | None, int | None]


@dataclass(frozen=True, eq=False)
class Equations:
    """Optimize `objective`(k) with x' = `rates`, and with `path`(t, x, u, k) and `ends`(k) within bounds.

    The constants k are, in order: the duration, the variables, x and u at the start, x and u at the end,
    and the integrals q of `integrands`. Everything may hold the parameters p. The mappings give the shapes
    of the named parts, in order. The runs of a sweep share one of these, and what is built from it.

    Attributes:
        limits: A row for each state, control and variable: its bounds, then its initial and final values.
        algebraics: The names of the controls that are algebraic variables.
        algebraic_equations: The names of the path constraints that determine those, by being zero.
        borrowed: For each entry of the variable `BORROWED`, the constants of any phases whose sum it is.
        lent: The constants of this phase that some phase borrows.
        held_at_start: For each path constraint that presolve has differentiated, its row of `ends`.
        rows_without_duals: The path constraints that presolve has given a form with another multiplier.
        branch_rows: For each path constraint that keeps the flight on one side of a comparison, the control
            that stands for the comparison.
        sized_by: For each control that presolve has made an entry of a direction, the one that is its size.
        shares: The controls that presolve has made shares, since their bounds move.
    """

    name: str
    states: Mapping[str, Shape]
    controls: Mapping[str, Shape]
    variables: Mapping[str, Shape]
    parameters: Mapping[str, Shape]
    path_constraints: Mapping[str, Shape]
    end_constraints: Mapping[str, Shape]
    t: ca.SX
    x: ca.SX
    u: ca.SX
    k: ca.SX
    p: ca.SX
    rates: ca.SX
    integrands: ca.SX
    path: ca.SX
    ends: ca.SX
    limits: ca.SX
    objective: ca.SX
    maximize: bool
    algebraics: tuple[str, ...] = ()
    algebraic_equations: tuple[str, ...] = ()
    borrowed: tuple[tuple[Source, ...], ...] = ()
    lent: tuple[Source, ...] = ()
    held_at_start: Mapping[int, int] = field(default_factory=dict)
    rows_without_duals: tuple[int, ...] = ()
    branch_rows: Mapping[int, int] = field(default_factory=dict)
    sized_by: Mapping[int, int] = field(default_factory=dict)
    shares: Mapping[int, Share] = field(default_factory=dict)

    @cached_property
    def nx(self) -> int:
        return int(self.x.numel())

    @cached_property
    def nu(self) -> int:
        return int(self.u.numel())

    @cached_property
    def nq(self) -> int:
        return int(self.integrands.numel())

    @property
    def sign(self) -> float:
        """The factor from the objective to the cost, which is minimized."""
        return -1.0 if self.maximize else 1.0

    @cached_property
    def parts(self) -> ConstantParts:
        chosen = 1 + sum(map(prod, self.variables.values()))
        sizes = {"chosen": chosen, "x0": self.nx, "u0": self.nu, "xf": self.nx, "uf": self.nu, "q": self.nq}
        return ConstantParts(**slices(sizes.items()))

    def locate(self, source: Source) -> int:
        """The place in k of one of this phase's constants."""
        return int(getattr(self.parts, source.part).start + source.offset)

    @cached_property
    def borrowed_constants(self) -> slice:
        return slice(self.parts.chosen.stop - len(self.borrowed), self.parts.chosen.stop)

    @cached_property
    def is_lent(self) -> Mask:
        """Whether some phase borrows each entry of k."""
        lent = np.zeros(self.k.numel(), bool)
        lent[[self.locate(source) for source in self.lent]] = True
        return lent

    @cached_property
    def is_read_at_an_end(self) -> Mask:
        """The controls whose value at the start or at the end something holds, in any phase."""
        is_read = pattern(self.goal_slopes).any(axis=0) | self.is_lent
        is_read[self.running_constants] = True
        return is_read[self.parts.u0] | is_read[self.parts.uf]

    @cached_property
    def linked_states(self) -> Index:
        """The entries of x whose start a link gives."""
        return entries(self.states, [name for name in self.states if link_name(name) in self.end_constraints])

    @cached_property
    def link_rows(self) -> Index:
        """For each of those, the row of `ends` that is its start less what the link gives."""
        names = [name for name in map(link_name, self.states) if name in self.end_constraints]
        return entries(self.end_constraints, names)

    @cached_property
    def algebraic_controls(self) -> Index:
        return entries(self.controls, self.algebraics)

    @cached_property
    def algebraic_rows(self) -> Index:
        return entries(self.path_constraints, self.algebraic_equations)

    @cached_property
    def signature(self) -> tuple[Any, ...]:
        """Equal for two models whose x, u and k have the same parts, so that either can start the other."""
        groups = self.states, self.controls, self.variables
        return self.nq, *(tuple(shapes.items()) for shapes in groups)

    @cached_property
    def pointwise(self) -> ca.SX:
        """The rates, the integrands and the path constraints."""
        return ca.vertcat(self.rates, self.integrands, self.path)

    @cached_property
    def point_slopes(self) -> ca.SX:
        """The Jacobian of `pointwise` by (x, u, k). The next four properties name its rows and columns."""
        return ca.jacobian(self.pointwise, ca.vertcat(self.x, self.u, self.k))

    @cached_property
    def motion_rows(self) -> slice:
        """The rates and the integrands."""
        return slice(0, self.nx + self.nq)

    @cached_property
    def path_rows(self) -> slice:
        return slice(self.nx + self.nq, None)

    @cached_property
    def control_columns(self) -> slice:
        return slice(self.nx, self.nx + self.nu)

    @cached_property
    def constant_columns(self) -> slice:
        return slice(self.nx + self.nu, None)

    @cached_property
    def depends(self) -> Mask:
        """Whether each row of `pointwise` holds each entry of (x, u, k)."""
        return pattern(self.point_slopes)

    @cached_property
    def moving_controls(self) -> Mask:
        """The controls that a rate or an integrand holds."""
        return np.any(self.depends[self.motion_rows, self.control_columns], axis=0)

    @cached_property
    def path_controls(self) -> Mask:
        """Whether each path constraint holds each control."""
        return self.depends[self.path_rows, self.control_columns]

    @cached_property
    def steered(self) -> Mask:
        """The path constraints that hold a control."""
        return np.any(self.path_controls, axis=1)

    @cached_property
    def running_constants(self) -> Index:
        """The entries of k that the rates, integrands or path constraints hold."""
        return np.flatnonzero(self.depends[:, self.constant_columns].any(axis=0))

    @cached_property
    def goals(self) -> ca.SX:
        """The objective followed by the end constraints."""
        return ca.vertcat(self.objective, self.ends)

    @cached_property
    def goal_slopes(self) -> ca.SX:
        return ca.jacobian(self.goals, self.k)

    @cached_property
    def evaluate_points(self) -> Batch:
        return Batch([self.t, self.x, self.u, self.k, self.p], self.pointwise)

    @cached_property
    def evaluate_slopes(self) -> Batch:
        return Batch([self.t, self.x, self.u, self.k, self.p], self.point_slopes)

    @cached_property
    def evaluate_path_slopes(self) -> Batch:
        return Batch([self.t, self.x, self.u, self.k, self.p], self.point_slopes[self.path_rows, :])

    @cached_property
    def evaluate_state_slopes(self) -> Batch:
        return Batch([self.t, self.x, self.u, self.k, self.p], self.point_slopes[self.motion_rows, : self.nx])

    @cached_property
    def evaluate_shared_controls(self) -> Batch:
        controls = ca.vertcat(*(share.control for share in self.shares.values()))
        return Batch([self.t, self.x, self.u, self.k, self.p], controls)

    @cached_property
    def evaluate_goals(self) -> Batch:
        return Batch([self.k, self.p], ca.horzcat(self.goals, self.goal_slopes))


def per_equations(
    build: Callable[Concatenate[Equations, Arguments], Built],
) -> Callable[Concatenate[Equations, Arguments], Built]:
    """Remember what a function builds from equations, for as long as those live."""
    remembered: WeakKeyDictionary[Equations, dict[Hashable, Built]] = WeakKeyDictionary()

    @wraps(build)
    def look_up(equations: Equations, /, *arguments: Arguments.args, **named: Arguments.kwargs) -> Built:
        built = remembered.setdefault(equations, {})
        key = (*arguments, *named.items())
        if key not in built:
            built[key] = build(equations, *arguments, **named)
        return built[key]

    return look_up


@dataclass(frozen=True, eq=False)
class ControlProblem:
    """Equations with numbers. Bounds have two rows, lower and upper; NaN is a free end, or no guess.

    The guesses of states and controls have one row for each of `GUESS_SAMPLES` even times.
    """

    equations: Equations
    parameters: Vector
    initial: Vector
    final: Vector
    state_bounds: Vector
    control_bounds: Vector
    chosen_bounds: Vector
    path_bounds: Vector
    end_bounds: Vector
    state_guess: Vector
    control_guess: Vector
    chosen_guess: Vector

    def values(self, t: Vector, x: Vector, u: Vector, k: Vector) -> PointValues:
        """The rates, the integrands and the path constraints at each time."""
        nx, nq = self.equations.nx, self.equations.nq
        values = self.equations.evaluate_points(t[:, None], x, u, k, self.parameters)[..., 0]
        return PointValues(values[:, :nx], values[:, nx : nx + nq], values[:, nx + nq :])

    def slopes(self, t: Vector, x: Vector, u: Vector, k: Vector) -> Vector:
        """At each time, the Jacobian of those three by (x, u, k)."""
        return self.equations.evaluate_slopes(t[:, None], x, u, k, self.parameters)

    def path_slopes(self, t: Vector, x: Vector, u: Vector, k: Vector) -> Vector:
        """Only the rows of `slopes` that belong to the path constraints, for many times."""
        return self.equations.evaluate_path_slopes(t[:, None], x, u, k, self.parameters)

    def state_slopes(self, t: Vector, x: Vector, u: Vector, k: Vector) -> Vector:
        """The Jacobian of the rates and the integrands by the states, which algebraic variables follow."""
        equations = self.equations
        if not equations.algebraics:
            return equations.evaluate_state_slopes(t[:, None], x, u, k, self.parameters)
        slopes = np.nan_to_num(self.slopes(t, x, u, k), posinf=0.0, neginf=0.0)
        states = slice(equations.nx)
        algebraics = equations.nx + equations.algebraic_controls
        motion = slopes[:, equations.motion_rows]
        residuals = slopes[:, equations.path_rows][:, equations.algebraic_rows]
        following = -np.linalg.pinv(residuals[..., algebraics]) @ residuals[..., states]
        return motion[..., states] + motion[..., algebraics] @ following

    def shared_controls(self, t: Vector, x: Vector, u: Vector, k: Vector) -> Vector:
        """At each time, the stated controls for which u has shares."""
        return self.equations.evaluate_shared_controls(t[:, None], x, u, k, self.parameters)[..., 0]

    def linked_starts(self, k: Vector) -> Vector:
        """Where the links make the `linked_states` start, by the constants that k has borrowed."""
        equations = self.equations
        unstarted = k.copy()
        unstarted[equations.parts.x0] = 0.0
        return -self.goals(unstarted).ends[equations.link_rows]

    def goals(self, k: Vector) -> Goals:
        (table,) = self.equations.evaluate_goals(k, self.parameters)
        return Goals(table[:, 0], table[:, 1:])


@dataclass(frozen=True)
class MovedRow:
    """A path constraint that has become a bound: the lower (`side` 0) or upper (1) one of a track.

    `slope` is the constraint's derivative by the quantity at that bound.
    """

    row: int
    track: Track
    slope: float
    side: int


@dataclass(frozen=True, eq=False)
class Prepared(ControlProblem):
    """A problem as it is transcribed, with what the steps have changed in it or found out.

    Attributes:
        stated_bounds: Those of the controls, which an angle may wind past until its law is written.
        periods: For each control that is an angle, a full turn; zero for any other.
        moved: The path constraints that have become bounds.
        final_slack: How far each final value may be missed, because an invariant implies it.
        switching: The controls that can jump between their bounds.
    """

    stated_bounds: Vector
    periods: Vector
    moved: tuple[MovedRow, ...]
    final_slack: Vector
    switching: Index

    @classmethod
    def of(cls, problem: ControlProblem) -> Self:
        """The problem as it was stated."""
        return cls(
            **{each.name: getattr(problem, each.name) for each in fields(ControlProblem)},
            stated_bounds=problem.control_bounds,
            periods=np.zeros(problem.equations.nu),
            moved=(),
            final_slack=np.zeros(problem.equations.nx),
            switching=np.zeros(0, np.intp),
        )

    @cached_property
    def final_bounds(self) -> Vector:
        bounds = np.where(np.isnan(self.final), self.state_bounds, self.final)
        return bounds + np.array([-self.final_slack, self.final_slack])

    @cached_property
    def tied(self) -> Mask:
        """The controls that an equation along the path holds, or that stand for a comparison."""
        lower, upper = self.path_bounds
        is_equation = lower == upper
        is_equation[list(self.equations.branch_rows)] = True
        return np.any(self.equations.path_controls[is_equation], axis=0)

    @property
    def partners(self) -> Mask:
        """The controls that share an inequality with a switching one, and so may jump with it."""
        rows = self.equations.path_controls
        shared = rows[:, self.switching].any(axis=1)
        return rows[shared].any(axis=0) & ~self.tied

    def unwind(self, j: int, angles: Vector) -> Vector:
        """Control j's angles without jumps of a whole turn, centered on its stated bounds or on zero."""
        period = self.periods[j]
        lower, upper = self.stated_bounds[:, j]
        smooth = np.unwrap(angles, period=period)
        if np.isfinite(upper - lower):
            center = (lower + upper) / 2
        else:
            center = np.clip(0, lower + period / 2, upper - period / 2)
        middle = (smooth.min() + smooth.max()) / 2
        return smooth - period * np.round((middle - center) / period)


def pattern(matrix: ca.SX) -> Mask:
    """Where a matrix is not zero by its structure."""
    filled = np.zeros(matrix.numel(), bool)
    filled[matrix.sparsity().find()] = True
    return filled.reshape(matrix.shape, order="F")


def places(shapes: Mapping[str, Shape]) -> dict[str, slice]:
    """Where each named part lies when they are laid end to end."""
    return slices((name, prod(shape)) for name, shape in shapes.items())


def entries(shapes: Mapping[str, Shape], names: Iterable[str]) -> Index:
    """The places of all entries of the parts with these names."""
    where = places(shapes)
    return np.array(
        [entry for name in names for entry in range(where[name].start, where[name].stop)], np.intp
    )


def link_name(state: str) -> str:
    """What the end constraint that links a state is called in the phase that it starts."""
    return f"(link) {state}"


def shared_name(constraint: str) -> str:
    """What a constraint of the whole model is called in the phase that holds it."""
    return f"(model) {constraint}"


def split(shapes: Mapping[str, Shape], values: Vector) -> dict[str, Vector]:
    """The last axis of `values` as named parts, each in its own shape."""
    return {
        name: values[..., place].reshape(values.shape[:-1] + shapes[name], order="F")
        for name, place in places(shapes).items()
    }
