"""The reduction `stages`: any sparse program as a chain, the form that a Riccati recursion can factor.

The variables are put in an order that keeps neighbors close, and cut into stages. Each is a control of its
own stage, and is handed on as a state, by a row copy - earlier copy = 0, to the later stages that need it.
Newton's steps keep such rows, so all values are taken at the originals and only the derivatives are moved.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from orbitbench.modeling.expressions.compiled import function_of
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Symbolic, Vector

Index = NDArray[np.intp]
SHORTEST_STAGE = 20  # variables; shorter stages cost more in copies than they save
WIDEST_STAGE = 3000  # variables and constraints, which are factored as one dense matrix
LONG_ROW = 4  # times the root of the number of variables: such a row says nothing of who is a neighbor
CROWDED = 5  # times the median number of neighbors: such a variable belongs to no one stage


@dataclass(frozen=True, eq=False)
class StagedProgram(Program):
    """A program in the order of its stages, with each stage's number of `states`, `controls` and `rows`."""

    states: list[int] = field(default_factory=list)
    controls: list[int] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)


class Stages:
    """A body's chain of stages, each with at least `shortest` variables of its own.

    Attributes:
        own: The places of the program's variables in the staged program.
        rows: The places of its constraints.
        count: The number of stages.
        widths: For each stage, its variables and constraints together.
    """

    def __init__(self, body: Symbolic, shortest: int = SHORTEST_STAGE) -> None:
        self._plain = body
        n, m = body.x.numel(), body.g.numel()
        self._jacobian = row, column = _triplets(function_of(body, "jac_g").sparsity_out(1))
        self._hessian = first, second = _triplets(function_of(body, "hess_lag").sparsity_out(0))
        jacobian = sparse.csr_array((np.ones(row.size), (row, column)), shape=(m, n))
        stage = _cut_into_stages(jacobian, first, second, shortest)
        last = self._place_terms(stage)
        widths = np.cumsum(np.bincount(stage, minlength=n + 1) - np.bincount(last + 1, minlength=n + 1))
        if (widths**3.0).sum() >= float(n) ** 3:  # one dense stage is cheaper
            stage = np.zeros(n, int)
            last = self._place_terms(stage)

        # One slot for each variable in each stage from its own to the last that needs it.
        variable = np.repeat(np.arange(n), last - stage + 1)
        self._origin = np.searchsorted(variable, np.arange(n)) - stage
        slot_stage = np.arange(variable.size) - self._origin[variable]
        is_own = slot_stage == stage[variable]
        self._copies = np.flatnonzero(~is_own)
        copy_stage = slot_stage[self._copies]

        # Within a stage, states come before controls, and the links to the next stage before its rows.
        self._places = _ranks(2 * slot_stage + is_own)
        self._source = variable[np.argsort(self._places)]
        self.own = self._places[is_own]
        row_places = _ranks(np.r_[2 * self._row_stage + 1, 2 * (copy_stage - 1)])
        self.rows, self._links = row_places[:m], row_places[m:]

        self.count = int(stage.max()) + 1
        self._state_counts = np.bincount(copy_stage, minlength=self.count)
        self._control_counts = np.bincount(stage, minlength=self.count)
        self._row_counts = np.bincount(self._row_stage, minlength=self.count)
        self.widths = self._state_counts + self._control_counts + self._row_counts

    @classmethod
    def of(cls, program: Program, shortest: int | None = None) -> "Stages":
        """The stages of a symbolic program, found once for each body."""
        cache = program.symbolic.cache
        shortest = shortest or SHORTEST_STAGE
        if (cls, shortest) not in cache:
            cache[cls, shortest] = cls(program.symbolic, shortest)
        return cache[cls, shortest]

    def refusal(self) -> str | None:
        """Why these stages cannot be factored, as words to follow a solver's name; None if they can."""
        if self.widths.max() <= WIDEST_STAGE:
            return None
        return f"finds a stage of {self.widths.max()} variables and constraints, over {WIDEST_STAGE}"

    def apply(self, program: Program) -> StagedProgram:
        """The program with its copies and links, in the order of the stages."""
        width, height = self._source.size, self.rows.size + self._links.size
        return StagedProgram(
            self._body,
            lower=_spread(program.lower, self.own, width, -np.inf),
            upper=_spread(program.upper, self.own, width, np.inf),
            guess=program.guess[self._source],
            integer=np.zeros(width, bool),
            constraint_lower=_spread(program.constraint_lower, self.rows, height, 0.0),
            constraint_upper=_spread(program.constraint_upper, self.rows, height, 0.0),
            parameters=program.parameters,
            maximize=program.maximize,
            objective_unit=program.objective_unit,
            variable_units=np.full(program.lower.size, program.variable_units)[self._source],
            row_units=_spread(np.full(self.rows.size, program.row_units), self.rows, height, 1.0),
            states=self._state_counts.tolist(),
            controls=self._control_counts.tolist(),
            rows=self._row_counts.tolist(),
        )

    def restore(self, outcome: Outcome, program: Program) -> Outcome:
        """The outcome of the staged program, as one of the program itself."""
        return outcome.select(program, self.own, self.rows)

    def _place_terms(self, stage: Index) -> Index:
        """Put each row and Hessian entry in its latest variable's stage.

        Returns:
            For each variable, the last stage that needs it.
        """
        row, column = self._jacobian
        first, second = self._hessian
        self._row_stage = np.zeros(self._plain.g.numel(), int)
        np.maximum.at(self._row_stage, row, stage[column])
        self._pair_stage = np.maximum(stage[first], stage[second])
        last = stage.copy()
        needed = np.r_[self._row_stage[row], self._pair_stage, self._pair_stage]
        np.maximum.at(last, np.r_[column, first, second], needed)
        return last

    @cached_property
    def _body(self) -> Symbolic:
        """The staged program's functions, which call the plain body's and move their derivatives."""
        plain = self._plain
        width, height = self._source.size, self.rows.size + self._links.size
        z, p = ca.MX.sym("z", width), ca.MX.sym("p", plain.p.numel())
        weight, multipliers = ca.MX.sym("weight"), ca.MX.sym("multipliers", height)
        x = _pick(z, self.own)
        ones = np.ones(self._links.size)
        copy, earlier = self._places[self._copies], self._places[self._copies - 1]

        def rows(g: Any) -> Any:
            values = ca.vertcat(ca.densify(g), _pick(z, copy) - _pick(z, earlier))
            return _pick(values, np.argsort(np.r_[self.rows, self._links]))

        f, g = function_of(plain, "values")(x, p)
        f_beside, gradient = function_of(plain, "grad_f")(x, p)
        gradient = _matrix((width, 1), self.own, 0 * self.own, ca.densify(gradient))
        g_beside, jacobian = function_of(plain, "jac_g")(x, p)
        row, column = self._jacobian
        jacobian = _matrix(
            (height, width),
            np.r_[self.rows[row], self._links, self._links],
            np.r_[self._place(column, self._row_stage[row]), copy, earlier],
            ca.vertcat(ca.vec(jacobian.nz[:]), ones, -ones),
        )
        if height and not jacobian.nnz():  # Fatrop refuses constraints whose Jacobian has no entry
            jacobian = ca.project(jacobian, ca.Sparsity.triplet(height, width, [0], [0]))
        hessian = function_of(plain, "hess_lag")(x, p, weight, _pick(multipliers, self.rows))
        low, high = np.sort([self._place(side, self._pair_stage) for side in self._hessian], axis=0)
        hessian = _matrix((width, width), low, high, ca.vec(hessian.nz[:]))
        functions = [
            ca.Function("grad_f", [z, p], [f_beside, gradient]),
            ca.Function("jac_g", [z, p], [rows(g_beside), jacobian]),
            ca.Function("hess_lag", [z, p, weight, multipliers], [hessian]),
        ]
        return Symbolic(z, p, f, rows(g), derivatives={each.name(): each for each in functions})

    def _place(self, variable: Index, stage: Index) -> Index:
        """Where each variable, or its copy in this stage, lies in the staged program."""
        return self._places[self._origin[variable] + stage]


def _cut_into_stages(jacobian: sparse.csr_array, first: Index, second: Index, shortest: int) -> Index:
    """The stage of each variable. One that most of the others meet, such as a duration, is in the first."""
    n = jacobian.shape[1]
    short = jacobian[np.diff(jacobian.indptr) <= max(SHORTEST_STAGE, LONG_ROW * np.sqrt(n))]
    graph = short.T @ short + sparse.csr_array((np.ones(first.size), (first, second)), shape=(n, n))
    graph = sparse.csr_array(graph + graph.T)
    degrees = np.diff(graph.indptr)
    local = degrees <= max(CROWDED * np.median(degrees), SHORTEST_STAGE)
    graph = graph[local][:, local]
    position = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    one, other = graph.tocoo().coords
    band = np.abs(position[one] - position[other]).max(initial=0)
    stage = np.zeros(n, int)
    stage[local] = position // max(band // 2, shortest)
    return stage


def _triplets(pattern: ca.Sparsity) -> tuple[Index, Index]:
    rows, columns = pattern.get_triplet()
    return np.array(rows, int), np.array(columns, int)


def _ranks(keys: Index) -> Index:
    return np.argsort(np.argsort(keys, kind="stable"))


def _spread(values: Vector, places: Index, size: int, rest: float) -> Vector:
    spread = np.full(size, rest)
    spread[places] = values
    return spread


def _pick(column: Any, places: Index) -> Any:
    return ca.vec(column.nz[places.tolist()]) if places.size else ca.MX(0, 1)


def _matrix(shape: tuple[int, int], rows: Index, columns: Index, entries: Any) -> Any:
    """A sparse MX matrix from triplets, no two of which have the same place."""
    pattern = ca.Sparsity.triplet(*shape, rows.tolist(), columns.tolist())
    if not rows.size:
        return ca.MX(*shape)
    return ca.sparsity_cast(_pick(entries, np.lexsort((rows, columns))), pattern)
