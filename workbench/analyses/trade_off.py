"""The three stabilization techniques for one spacecraft: Kim, Kim and Yong's trade-off, as flown."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from orbitbench.analyses.analysis import Analysis
from orbitbench.modeling.errors import InputError
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.plant import Plant
from orbitbench.problems.stabilization.simulation import AttitudeHistory
from orbitbench.problems.stabilization.trials import fly_response
from orbitbench.results.result import Result
from orbitbench.run.solving import solve
from orbitbench.run.targets import load_instance

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Technique(NamedTuple):
    """A technique's `table` in an instance, its pointing class in the paper, and what a design pays with."""

    table: str
    class_deg: str
    cost_unit: str


class Responses(NamedTuple):
    """A design's undisturbed flights from the offset and from the impulse."""

    plant: Plant
    offset: AttitudeHistory
    impulse: AttitudeHistory


TECHNIQUES = {
    "gravity-gradient": Technique("gravity_gradient", "5-10", "kg added"),
    "spin": Technique("spin", "0.1-1", "N m s of spin"),
    "three-axis": Technique("three_axis", "0.005-0.1", "quadratic cost"),
}
SETTLED = 0.05  # of the largest error
NOISE_DEG = 1e-9  # of the integrator, for a flight that never leaves the target
LATEST_SETTLING = 0.9  # of the flight; an error that is small only after this may be between two swings


def trade_off(target: Any = "stabilization/three-axis", *, solver: str | None = None) -> Analysis:
    """Design each stabilization technique for one spacecraft, and fly it from an offset and an impulse.

    Args:
        target: An instance of `stabilization`. Each technique that it has a table for is designed.
        solver: For every design. Default: the best installed one.

    Returns:
        A row for each technique, the designs as the summary, and the figure `responses`.

    Raises:
        InputError: For an instance of another problem.
    """
    instance = load_instance(target)
    if not isinstance(instance, Stabilization):
        raise InputError(f"trade-off needs an instance of 'stabilization', not of '{instance.problem}'.")
    results = {
        name: solve(instance, solver=solver, overrides={"technique": name})
        for name, technique in TECHNIQUES.items()
        if instance[technique.table]
    }
    flown = {name: _fly_responses(result) for name, result in results.items() if result.status == "solved"}
    return Analysis(
        summary={name: _summarize(name, result) for name, result in results.items()},
        rows=[_tabulate(name, result, flown.get(name)) for name, result in results.items()],
        figures={"responses": partial(_draw_responses, flown)} if flown else {},
        passed=bool(flown),
    )


def _fly_responses(result: Result) -> Responses:
    instance: Any = result.instance
    plant = Plant(instance, result.solution[instance.table])
    return Responses(
        plant,
        offset=fly_response(plant, plant.initial_state(offset_deg=instance.offset_deg)),
        impulse=fly_response(plant, plant.initial_state(impulse=instance.impulse_n_m_s)),
    )


def _summarize(name: str, result: Result) -> dict[str, Any]:
    """The design's short values, or why there is no design."""
    if result.status != "solved":
        return {"message": result.message}
    values = result.solution[TECHNIQUES[name].table].to_data()
    return {key: value for key, value in values.items() if key not in ("gain", "torques")}


def _tabulate(name: str, result: Result, responses: Responses | None) -> dict[str, Any]:
    technique = TECHNIQUES[name]
    row: dict[str, Any] = {"technique": name, "status": result.status, "class_deg": technique.class_deg}
    if responses is None:
        return row
    return row | {
        "pointing_deg": result.solution.pointing_error_deg,
        "cost": result.objective,
        "cost_unit": technique.cost_unit,
        "offset_settles_s": _settling_time_s(responses.offset),
        "impulse_peak_deg": float(responses.impulse.error_deg.max()),
        "impulse_settles_s": _settling_time_s(responses.impulse),
    }


def _settling_time_s(flight: AttitudeHistory) -> float | None:
    """None where the error does not die away, as that of a spinner whose momentum a blow has turned."""
    band_deg = max(SETTLED * flight.error_deg.max(), NOISE_DEG)
    last_outside_s = float(flight.time_s[flight.error_deg > band_deg].max(initial=0))
    return last_outside_s if last_outside_s < LATEST_SETTLING * flight.time_s[-1] else None


def _draw_responses(flown: dict[str, Responses]) -> Figure:
    from orbitbench.problems.drawing import new_figure  # Matplotlib is slow to import
    from orbitbench.problems.stabilization.figures import draw_angles

    figure, grid = new_figure(len(flown), 2, squeeze=False)
    for panels, (name, responses) in zip(grid, flown.items(), strict=True):
        for axes, cause in zip(panels, ("offset", "impulse"), strict=True):
            draw_angles(axes, responses.plant, getattr(responses, cause))
            axes.set_title(f"{name}: {cause}", loc="left", fontsize="medium")
    return figure
