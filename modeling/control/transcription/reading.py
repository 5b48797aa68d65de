"""Reads a solver's outcome back as a trajectory."""

from dataclasses import replace

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.control.numerics.mesh import Mesh
from orbitbench.modeling.control.numerics.multipliers import Multipliers, TrackMultipliers
from orbitbench.modeling.control.numerics.piecewise import Piecewise
from orbitbench.modeling.control.trajectory import Trajectory
from orbitbench.modeling.control.transcription.blocks import integral_uses
from orbitbench.modeling.control.transcription.scheme import SHORTEST_ARC, Scheme
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Vector


def read_trajectory(scheme: Scheme, program: Program, outcome: Outcome) -> Trajectory:
    """The trajectory at the point of an outcome of the scheme's program."""
    wide = scheme.widen(replace(outcome, bound_multipliers=None, front=None), program)
    restored = scheme.units.restore(wide, program)
    equations = scheme.equations
    y = scheme.unknowns(restored.point)
    # A solver may leave an arc a little shorter than its bound, but the mesh must increase.
    shortest = SHORTEST_ARC / 10 * y[scheme.chosen[0]]
    ends = np.maximum(np.diff(y[scheme.arc_times]), shortest).cumsum()
    mesh = scheme.mesh.move_switches(np.append(0, ends / ends[-1]))
    states, increments = scheme.curves(y)
    k = scheme.constants.times(y, equations.k.numel())
    k[equations.parts.q] = increments.sum(axis=0)
    fractions = mesh.fraction(scheme.states.interval, scheme.states.position)
    fractions[-1] = 1.0
    controls = Piecewise(mesh.points, _control_coefficients(scheme, y))
    return Trajectory(
        k=k,
        x=Piecewise(mesh.points, states),
        u=controls,
        law=controls,
        scales=scheme.scales,
        multipliers=_read_multipliers(scheme, y, k, restored.multipliers, mesh, fractions),
        scheme=type(scheme).__name__,
        grid=mesh,
        signature=equations.signature,
        problem=scheme.problem,
        fractions=fractions,
        state_values=y[scheme.X],
        increments=increments,
        outcome=replace(outcome, history=restored.history),
    )


def _control_coefficients(scheme: Scheme, y: Vector) -> Vector:
    terms = max((nodes.counts.max() for nodes in scheme.controls), default=1)
    coefficients = np.zeros((terms, scheme.mesh.size, len(scheme.controls)))
    for j, nodes in enumerate(scheme.controls):
        coefficients[..., j] = nodes.coefficients(y[scheme.U[j], None], terms)[..., 0]
    return coefficients


def _read_multipliers(
    scheme: Scheme, y: Vector, k: Vector, found: Vector | None, mesh: Mesh, fractions: Vector
) -> Multipliers | None:
    """The solver's multipliers as functions of time; None if it gave none, or they are not finite."""
    if found is None or not np.isfinite(found).all():
        return None
    weights = scheme.row_weights(found)
    p = scheme.problem.parameters
    # The costates at the ends are the Lagrangian's slopes by those states, but for the end conditions.
    linear = weights.copy()
    goals = weights[scheme.goal_rows]
    linear[scheme.goal_rows] = 0.0
    inner = scheme.assembly.linear.transposed_times(linear, y.size) + scheme.sites.gradient(y, p, weights)
    costates = np.vstack(
        [inner[scheme.X[0]], scheme.costates(weights)[:-1], scheme.final_costates(inner, weights)]
    )
    if not np.isfinite(costates).all():
        return None
    slopes = scheme.problem.goals(k).slopes
    gradient = finite(inner + scheme.constants.transposed_times(goals[: len(slopes)] @ slopes, y.size))
    tracks = {
        track: TrackMultipliers(at, gradient[where]) for track, (where, at) in scheme.tracks(mesh).items()
    }
    for track, (rows, at) in scheme.path_rows.items():
        tracks[track] = TrackMultipliers(np.interp(at, scheme.mesh.points, mesh.points), -weights[rows])
    integrals = goals @ integral_uses(scheme.equations).weights
    return Multipliers(
        fractions=fractions,
        costates=costates,
        tracks=tracks,
        goals=goals[: len(slopes)],
        integrals=integrals,
        chosen=gradient[scheme.chosen],
    )
