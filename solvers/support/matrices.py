"""A convex program as the matrices that solvers take, and their replies in the program's terms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from orbitbench.modeling.expressions.conic import ConicForm, conic_form
from orbitbench.modeling.expressions.triplets import Triplets
from orbitbench.modeling.outcome import Claim, Outcome
from orbitbench.modeling.program import Program, Vector
from orbitbench.solvers.backend import Settings
from orbitbench.solvers.support.proofs import ConeProgram

NOT_FINITE = "a coefficient is not a finite number"


@dataclass(frozen=True, eq=False)
class Matrices:
    """The cone form of a program, with lower <= matrix @ y <= upper: its rows, and then its bounds."""

    program: Program
    form: ConicForm
    lower: Vector
    upper: Vector

    @classmethod
    def of(cls, program: Program) -> "Matrices":
        """The matrices of a linear or conic program."""
        form = conic_form(program)
        assert form is not None
        with np.errstate(invalid="ignore"):  # `is_finite` tells
            lower = np.concatenate([program.constraint_lower - form.shift, program.lower])
            upper = np.concatenate([program.constraint_upper - form.shift, program.upper])
        return cls(program, form, lower, upper)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        entries = self._entries
        return sparse.csr_array((entries.values, (entries.rows, entries.columns)), shape=entries.shape)

    @cached_property
    def _entries(self) -> Triplets:
        """Those of `matrix`."""
        own, variables = self.form.matrix_entries, np.arange(self.program.lower.size)
        return Triplets(
            rows=np.concatenate([own.rows, own.shape[0] + variables]),
            columns=np.concatenate([own.columns, variables]),
            values=np.concatenate([own.values, np.ones(variables.size)]),
            shape=(self.lower.size, self.form.cost.size),
        )

    @property
    def is_finite(self) -> bool:
        form = self.form
        return all(np.isfinite(part).all() for part in (form.matrix.data, form.shift, form.cost))

    @cached_property
    def upper_triangle(self) -> sparse.csc_matrix:
        """That of the objective's Hessian."""
        rows, columns, values, shape = self.form.quadratic_entries
        is_upper = rows <= columns
        return Triplets(rows[is_upper], columns[is_upper], values[is_upper], shape).compressed()

    @cached_property
    def cones(self) -> ConeProgram:
        """The same with one-sided rows. Each of its first rows is one of `matrix`, times a sign."""
        rows, signs = self._sides
        form, equations = self.form, int(np.count_nonzero(self.lower == self.upper))
        limits = np.where(signs > 0, self.upper[rows], -self.lower[rows])
        matrix = self._entries.pick_rows(rows, signs).compressed()
        if form.cone_sizes.size:
            matrix = sparse.vstack([matrix, -form.cones[:, :-1]], format="csc")
            limits = np.concatenate([limits, form.cones[:, [-1]].toarray().ravel()])
        return ConeProgram(
            quadratic=form.quadratic,
            cost=form.cost,
            matrix=matrix,
            limits=limits,
            equations=equations,
            inequalities=rows.size - equations,
            cone_sizes=form.cone_sizes,
        )

    @cached_property
    def _sides(self) -> tuple[NDArray[np.intp], Vector]:
        is_equation = self.lower == self.upper
        equal = np.flatnonzero(is_equation)
        above = np.flatnonzero(~is_equation & (self.upper < np.inf))
        below = np.flatnonzero(~is_equation & (self.lower > -np.inf))
        signs = np.repeat([1.0, -1.0], [equal.size + above.size, below.size])
        return np.concatenate([equal, above, below]), signs

    def multipliers_of(self, weights: Vector) -> Vector:
        """The multiplier of each row of `matrix`, from the dual variables of `cones`."""
        rows, signs = self._sides
        return np.bincount(rows, -signs * weights[: rows.size], self.lower.size).astype(float)

    def weights_of(self, multipliers: Vector) -> Vector:
        """The dual variables of `cones` from those multipliers, where there is no second-order cone."""
        rows, signs = self._sides
        weights = -signs * multipliers[rows]
        return np.where(np.arange(rows.size) < self.cones.equations, weights, np.maximum(weights, 0))

    def read_point(
        self, claim: Claim, y: Vector, multipliers: Vector, word: str, settings: Settings
    ) -> Outcome:
        """An outcome from a solver's point and the multipliers of the rows of `matrix`."""
        program = self.program
        x, rows = np.array(y[: program.lower.size]), program.constraint_lower.size
        if not np.isfinite(x).all():
            return Outcome("failed" if claim == "success" else claim, solver_status=word)
        outcome = Outcome(claim, x, multipliers[:rows], multipliers[rows:], word)
        return outcome if settings.is_raw else replace(outcome, x=x.clip(program.lower, program.upper))

    def read_proof(self, weights: Vector, ray: Vector, word: str) -> Outcome | None:
        """What these dual variables of `cones` or this direction prove; None if they prove nothing."""
        program = self.program
        with np.errstate(all="ignore"):
            if np.isfinite(weights).all() and self.cones.is_refuted_by(weights):
                return Outcome("infeasible", solver_status=word)
            if not (np.isfinite(ray).all() and self.cones.descends_along(ray)):
                return None
            # A ray of descent proves nothing until some point is known to be feasible.
            guess = program.guess.clip(program.lower, program.upper)
            if program.violation(program.evaluate(guess)[1]).any():
                return Outcome("failed", solver_status=word, cause="unbounded-if-feasible")
        return Outcome("unbounded", solver_status=word)


def unproven(word: str) -> Outcome:
    """A library's word that there is no optimum, which the step `confirm` may prove."""
    return Outcome("failed", solver_status=word, cause="no-optimum")


def compressed(matrix: sparse.sparray) -> sparse.csc_matrix:
    """By columns, with sorted indices of 32 bits, as the libraries' bindings want it."""
    columns = sparse.csc_matrix(matrix, dtype=float).sorted_indices()
    columns.indices, columns.indptr = columns.indices.astype(np.int32), columns.indptr.astype(np.int32)
    return columns
