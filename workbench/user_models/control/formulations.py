"""The five transcriptions as formulations, with their options."""

from typing import Annotated, Any

from pydantic import Field, ValidationError

from orbitbench.modeling.control.options import MAX_DEGREE, MAX_STARTS, Transcription
from orbitbench.modeling.control.solving import solve_control
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.user_models.control.instance import ControlInstance
from orbitbench.user_models.control.solution import ControlSolution

Intervals = int | list[float]  # solve_control says what is wrong with either
Tolerance = Annotated[float, Field(ge=1e-11, le=0.1)]
Starts = Annotated[int, Field(ge=1, le=MAX_STARTS)]


def radau(
    instance: ControlInstance,
    solve: Solve,
    *,
    intervals: Intervals | None = None,
    degree: Annotated[int, Field(ge=1, le=MAX_DEGREE)] | None = None,
    tolerance: Tolerance | None = None,
    starts: Starts | None = None,
) -> ControlSolution:
    return _solved(instance, solve, "radau", tolerance, intervals=intervals, degree=degree, starts=starts)


def _fixed_order(transcription: Transcription) -> Any:
    def formulation(
        instance: ControlInstance,
        solve: Solve,
        *,
        intervals: Intervals | None = None,
        tolerance: Tolerance | None = None,
        starts: Starts | None = None,
    ) -> ControlSolution:
        return _solved(instance, solve, transcription, tolerance, intervals=intervals, starts=starts)

    return formulation


hermite_simpson = _fixed_order("hermite-simpson")
trapezoid = _fixed_order("trapezoid")
multiple_shooting = _fixed_order("multiple-shooting")
single_shooting = _fixed_order("single-shooting")


def _solved(
    instance: ControlInstance,
    solve: Solve,
    transcription: Transcription,
    tolerance: float | None,
    **options: Any,
) -> ControlSolution:
    trajectory = solve_control(
        instance.statement,
        solve,
        transcription,
        tolerance=tolerance or instance.tolerance,
        warm_start=instance.warm_start,
        **options,
    )
    try:
        return ControlSolution.of(trajectory, instance.statement.equations)
    except ValidationError:
        outcome = trajectory.outcome
        raise Stopped(
            "limit" if outcome.status == "limit" else "failed",
            f"The solver ended at a point where the model is not finite ({outcome.solver_status}). "
            "Give a guess, or bounds, that keep every expression defined.",
        ) from None
