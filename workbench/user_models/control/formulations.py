"""The five transcriptions as formulations, with their options."""

from typing import Annotated, Any

from pydantic import Field

from orbitbench.modeling.control.options import MAX_DEGREE, MAX_STARTS, Transcription
from orbitbench.modeling.posed import Posed
from orbitbench.user_models.control.instance import ControlInstance
from orbitbench.user_models.control.solution import ControlAnswer

Intervals = int | list[float]  # solve_control says what is wrong with either
Tolerance = Annotated[float, Field(ge=1e-11, le=0.1)]
Starts = Annotated[int, Field(ge=1, le=MAX_STARTS)]


def radau(
    instance: ControlInstance,
    *,
    intervals: Intervals | None = None,
    degree: Annotated[int, Field(ge=1, le=MAX_DEGREE)] | None = None,
    tolerance: Tolerance | None = None,
    starts: Starts | None = None,
) -> Posed[ControlAnswer]:
    """The model, to be solved by Radau collocation. docs/reference/optimal-control.md has the options."""
    return _pose(instance, "radau", tolerance, intervals=intervals, degree=degree, starts=starts)


def _build_fixed_order(transcription: Transcription) -> Any:
    """The formulation of a transcription that has the options of `radau`, but no `degree`."""

    def formulation(
        instance: ControlInstance,
        *,
        intervals: Intervals | None = None,
        tolerance: Tolerance | None = None,
        starts: Starts | None = None,
    ) -> Posed[ControlAnswer]:
        return _pose(instance, transcription, tolerance, intervals=intervals, starts=starts)

    return formulation


hermite_simpson = _build_fixed_order("hermite-simpson")
trapezoid = _build_fixed_order("trapezoid")
multiple_shooting = _build_fixed_order("multiple-shooting")
single_shooting = _build_fixed_order("single-shooting")


def _pose(
    instance: ControlInstance, transcription: Transcription, tolerance: float | None, **options: Any
) -> Posed[ControlAnswer]:
    options |= {"transcription": transcription, "tolerance": tolerance or instance.tolerance}
    if instance.is_warm_started:
        options["starts"] = options["starts"] or 1
    return Posed(
        instance.statement, instance.solution_of, options=options | {"warm_start": instance.warm_start}
    )
