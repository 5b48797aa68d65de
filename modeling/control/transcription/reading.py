"""Reads a solver's outcome back as the trajectories of the phases."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orbitbench.modeling.control.numerics.magnitudes import finite
from orbitbench.modeling.control.numerics.multipliers import Multipliers, TrackMultipliers
from orbitbench.modeling.control.numerics.piecewise import Piecewise
from orbitbench.modeling.control.trajectory import Trajectories, Trajectory
from orbitbench.modeling.control.transcription.blocks import integral_uses
from orbitbench.modeling.control.transcription.scheme import SHORTEST_ARC, Scheme
from orbitbench.modeling.control.transcription.transcribed import Transcribed
from orbitbench.modeling.outcome import Outcome
from orbitbench.modeling.program import Program, Vector


class _Lagrangian(NamedTuple):
    """The weight of each row, and the slopes by y: `inner` without the objective and the end constraints."""

    weights: Vector
    inner: Vector
    gradient: Vector


def read_trajectories(transcribed: Transcribed, program: Program, outcome: Outcome) -> Trajectories:
    """The trajectories at the point of an outcome of the transcribed program."""
    wide = transcribed.widen(replace(outcome, bound_multipliers=None, front=None), program)
    restored = transcribed.units.restore(wide, program)
    outcome = replace(outcome, history=restored.history)
    y = transcribed.unknowns(restored.point)
    phases = [_read_phase(scheme, y, outcome) for scheme in transcribed.schemes]
    if (lagrangian := _read_lagrangian(transcribed, y, phases, restored.multipliers)) is not None:
        phases = [
            replace(phase, multipliers=_read_multipliers(scheme, lagrangian, phase))
            for scheme, phase in zip(transcribed.schemes, phases, strict=True)
        ]
    return Trajectories(tuple(phases))


def _read_phase(scheme: Scheme, y: Vector, outcome: Outcome) -> Trajectory:
    equations = scheme.equations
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
        multipliers=None,
        scheme=type(scheme).__name__,
        grid=mesh,
        signature=equations.signature,
        problem=scheme.problem,
        fractions=fractions,
        state_values=y[scheme.X],
        increments=increments,
        outcome=outcome,
    )


def _control_coefficients(scheme: Scheme, y: Vector) -> Vector:
    terms = max((nodes.counts.max() for nodes in scheme.controls), default=1)
    coefficients = np.zeros((terms, scheme.mesh.size, len(scheme.controls)))
    for j, nodes in enumerate(scheme.controls):
        coefficients[..., j] = nodes.coefficients(y[scheme.U[j], None], terms)[..., 0]
    return coefficients


def _read_lagrangian(
    transcribed: Transcribed, y: Vector, phases: list[Trajectory], multipliers: Vector | None
) -> _Lagrangian | None:
    """None if the solver gave no multipliers, or they are not finite."""
    if multipliers is None or not np.isfinite(multipliers).all():
        return None
    weights = transcribed.row_weights(multipliers)
    linear = weights.copy()
    for scheme in transcribed.schemes:
        linear[scheme.goal_rows] = 0.0
    inner = transcribed.assembly.linear.transposed_times(linear, y.size)
    of_goals = np.zeros(y.size)
    for scheme, phase in zip(transcribed.schemes, phases, strict=True):
        inner += scheme.sites.gradient(y, scheme.problem.parameters, weights)
        slopes = scheme.problem.goals(phase.k).slopes
        by_constants = weights[scheme.goal_rows][: len(slopes)] @ slopes
        of_goals += scheme.constants.transposed_times(by_constants, y.size)
    return _Lagrangian(weights, inner, finite(inner + of_goals))


def _read_multipliers(scheme: Scheme, lagrangian: _Lagrangian, phase: Trajectory) -> Multipliers | None:
    """A phase's multipliers as functions of time; None if they are not finite."""
    weights, inner, gradient = lagrangian
    mesh = phase.grid
    goals = weights[scheme.goal_rows]
    # The costates at the ends are the Lagrangian's slopes by those states, but for the end conditions.
    costates = np.vstack(
        [inner[scheme.X[0]], scheme.costates(weights)[:-1], scheme.final_costates(inner, weights)]
    )
    if not np.isfinite(costates).all():
        return None
    tracks = {
        track: TrackMultipliers(at, gradient[where]) for track, (where, at) in scheme.tracks(mesh).items()
    }
    for track, (rows, at) in scheme.path_rows.items():
        tracks[track] = TrackMultipliers(np.interp(at, scheme.mesh.points, mesh.points), -weights[rows])
    integrals = goals @ integral_uses(scheme.equations).weights
    return Multipliers(
        fractions=phase.fractions,
        costates=costates,
        tracks=tracks,
        goals=goals[: scheme.equations.goals.numel()],
        integrals=integrals,
        chosen=gradient[scheme.chosen],
    )
