"""The formulation `flow`: a unit of flow runs from the first sample to the last, along the pieces in use."""

from dataclasses import replace

import casadi as ca
import numpy as np
from scipy.sparse import csc_matrix

from orbitbench.formulations.deviation_spline.pieces import (
    allowed_error,
    error_by_halving,
    pieces_from,
    spline_through,
)
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.model import Model
from orbitbench.modeling.named.values import Values
from orbitbench.modeling.outcome import Solve
from orbitbench.modeling.posed import Posed
from orbitbench.modeling.strategies.task import Answer, Proceed, Task
from orbitbench.problems.deviation_spline.schema import DeviationSpline, Spline

MOST_BINARIES = 200_000  # all pieces of 632 samples; the search is far slower than `path` well before that


def flow(instance: DeviationSpline) -> Posed[Spline]:
    """A binary `use` for each piece, or with a tolerance for each that is within it."""
    return _pose(instance, np.inf if instance.fit.pieces else allowed_error(instance))


def presolve(task: Task[DeviationSpline], solve: Solve, proceed: Proceed) -> Answer[Spline]:
    """Leave out the pieces that are worse than a whole spline which is easily had."""
    instance = task.instance
    if instance.fit.pieces is None:
        return proceed(task)
    return proceed(replace(task, posed=_pose(instance, error_by_halving(instance, instance.fit.pieces))))


def _pose(instance: DeviationSpline, ceiling: float) -> Posed[Spline]:
    samples, most = instance.samples, instance.fit.pieces
    end = samples.x.size - 1
    found, count = [], 0
    for start in range(end):
        found.append(pieces_from(samples, start, ceiling))
        count += found[-1].lasts.size
        if count > MOST_BINARIES:
            raise Stopped("unsupported", f"This table has over {MOST_BINARIES:,} pieces. Use 'path'.")
    first = np.repeat(np.arange(end), [pieces.lasts.size for pieces in found])
    last = np.concatenate([pieces.lasts for pieces in found])
    error = np.concatenate([pieces.errors for pieces in found])
    leaves, arrives = (
        csc_matrix((np.ones(count), (at, range(count))), (end + 1, count)) for at in (first, last)
    )
    outflow = ca.DM((leaves - arrives)[:end])

    model = Model("flow")
    use = model.variable("use", count, bounds=(0, 1), guess=(last == first + 1).astype(float), integer=True)
    model.subject_to(outflow @ use == np.eye(1, end).ravel(), name="flow")
    if most is None:
        model.minimize(ca.sum1(use))
    else:
        largest = error.max()
        worst = model.variable("worst", bounds=(0, largest), guess=largest)
        # The error of the piece that spans each gap between samples. It relaxes far less than a row a piece.
        spanning = model.variable("spanning", end, bounds=(0, largest), guess=largest)
        model.subject_to(ca.sum1(use) <= min(most, end), name="pieces")
        model.subject_to(ca.diff(ca.vertcat(0, spanning)) == outflow @ (error * use), name="spanning")
        model.subject_to(spanning <= worst, name="worst")
        model.minimize(worst)

    def read(values: Values) -> Spline:
        used = np.ravel(values["use"]).round() == 1
        return spline_through(samples, [0, *last[used].tolist()])

    return Posed(model, read, data={"first": first, "last": last, "error": error})
