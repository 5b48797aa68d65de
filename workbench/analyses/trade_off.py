"""The three stabilization techniques for one spacecraft: Kim, Kim and Yong's trade-off, as flown."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from orbitbench.analyses.analysis import Analysis
from orbitbench.modeling.errors import InputError
from orbitbench.problems.stabilization.flight import Flight
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.plant import Plant
from orbitbench.problems.stabilization.trials import response
from orbitbench.results.result import Result
from orbitbench.run.solving import solve
from orbitbench.run.targets import load_instance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The paper's pointing class in degrees, and what the design pays with.
TECHNIQUES = {
    "gravity-gradient": ("5-10", "kg added"),
    "spin": ("0.1-1", "N m s of spin"),
    "three-axis": ("0.005-0.1", "quadratic cost"),
}
SETTLED = 0.05  # of the largest error

Responses = tuple[Plant, dict[str, Flight]]


def trade_off(target: Any = "stabilization/three-axis", *, solver: str | None = None) -> Analysis:
    """Design each stabilization technique for one spacecraft, and fly it from an offset and an impulse."""
    instance = load_instance(target)
    if not isinstance(instance, Stabilization):
        raise InputError(f"trade-off needs an instance of 'stabilization', not of '{instance.problem}'.")
    stated = [technique for technique in TECHNIQUES if instance[technique.replace("-", "_")]]
    results = {name: solve(instance, solver=solver, overrides={"technique": name}) for name in stated}
    flown = {name: _responses(result) for name, result in results.items() if result.status == "solved"}
    return Analysis(
        summary={name: _design(result) for name, result in results.items()},
        rows=[_row(name, result, flown.get(name)) for name, result in results.items()],
        figures={"responses": partial(_draw, flown)} if flown else {},
        passed=bool(flown),
    )


def _responses(result: Result) -> Responses:
    instance: Any = result.instance
    plant = Plant(instance, result.solution[instance.table])
    starts = {
        "offset": plant.start(instance.offset_deg),
        "impulse": plant.start(impulse=instance.impulse_n_m_s),
    }
    return plant, {name: response(plant, start) for name, start in starts.items()}


def _design(result: Result) -> dict[str, Any]:
    if result.status != "solved":
        return {"message": result.message}
    part = result.solution[result.instance["technique"].replace("-", "_")]
    return {key: value for key, value in part.to_data().items() if key not in ("gain", "torques")}


def _row(technique: str, result: Result, responses: Responses | None) -> dict[str, Any]:
    pointing_class, unit = TECHNIQUES[technique]
    row: dict[str, Any] = {"technique": technique, "status": result.status, "class_deg": pointing_class}
    if responses is None:
        return row
    offset, impulse = responses[1].values()
    return row | {
        "pointing_deg": result.solution.pointing_error_deg,
        "cost": result.objective,
        "cost_unit": unit,
        "offset_settles_s": _settling_s(offset),
        "impulse_peak_deg": float(impulse.error_deg.max()),
        "impulse_settles_s": _settling_s(impulse),
    }


def _settling_s(flight: Flight) -> float | None:
    """None where the error does not die away, as that of a spinner whose momentum a blow has turned."""
    outside = flight.time_s[flight.error_deg > max(SETTLED * flight.error_deg.max(), 1e-9)]
    last = float(outside.max(initial=0))
    return last if last < 0.9 * flight.time_s[-1] else None


def _draw(flown: dict[str, Responses]) -> Figure:
    from orbitbench.problems.drawing import new_figure
    from orbitbench.problems.stabilization.figures import draw_angles

    figure, grid = new_figure(len(flown), 2, squeeze=False)
    for panels, (technique, (plant, flights)) in zip(grid, flown.items(), strict=True):
        for axes, (name, flight) in zip(panels, flights.items(), strict=True):
            draw_angles(axes, plant, flight)
            axes.set_title(f"{technique}: {name}", loc="left", fontsize="medium")
    return figure
