from importlib.util import find_spec

import numpy as np
import pytest

import orbitbench as ob

PAPER = "antenna/ivanova-2020"
FLOOR_S = 12.653
# From a geostationary orbit the station stands still, so a slew has a closed form.
STILL = {
    "problem": "antenna",
    "duration_s": 200,
    "tolerance_deg": 0.5,
    "inertia_kg_m2": [10, 10, 10],
    "orbit": {"altitude_km": 35793.2, "inclination_deg": 0},
    "station": {"latitude_deg": 0, "longitude_deg": 0},
    "wheels": {"max_torque_n_m": 0.1, "max_momentum_n_m_s": 10},
    "start": {"argument_of_latitude_deg": 0},
    "gains": {"mu": 1, "chi": 6, "eta": 1},
}
SEARCHES = [
    pytest.param(
        "pygmo:sade", {"gen": 40}, marks=pytest.mark.skipif(not find_spec("pygmo"), reason="needs pygmo")
    ),
    ("scipy:differential-evolution", {"tol": 0.01}),
]


@pytest.fixture(scope="module")
def paper():
    return ob.solve(PAPER)


@pytest.fixture(scope="module")
def floor():
    return ob.solve(PAPER, "time-optimal", options={"starts": 1})


@pytest.mark.slow
def test_the_claim_of_the_paper_holds(paper):
    flight = paper.solution.flights[0]
    assert (paper.status, paper.formulation) == ("solved", "given-gains")
    assert paper.objective == pytest.approx(138.961, abs=1e-3)
    assert flight.error_deg[flight.time_s >= 600].max() < 0.15
    assert np.abs(flight.wheel_torque_n_m).max() < 0.24
    assert np.abs(flight.wheel_momentum_n_m_s).max() < 12
    assert flight.elevation_deg.max() == pytest.approx(16, abs=1)


@pytest.mark.slow
def test_the_printed_gains_fail_and_keep_their_flight():
    result = ob.solve("antenna/ivanova-2020-printed")
    flight = result.solution.flights[0]
    assert (result.status, result.objective) == ("failed", None)
    assert "never settle" in result.message
    assert flight.error_deg[flight.time_s >= 600].max() > 30
    assert result.plot("error").axes[0].lines[0].get_ydata().max() == flight.error_deg.max()


@pytest.mark.parametrize(("solver", "settings"), SEARCHES)
@pytest.mark.slow
def test_tuned_gains_beat_the_paper_and_not_the_floor(paper, floor, solver, settings):
    tuned = ob.solve(PAPER, "gain-tuning", solver, solver_options=settings)
    assert (tuned.status, floor.status) == ("solved", "solved")
    assert floor.objective < tuned.objective < 1.1 * floor.objective < paper.objective


@pytest.mark.slow
def test_the_slew_is_at_full_torque_and_a_weaker_one_is_refused(floor):
    flight = floor.solution.flights[0]
    slewing = np.abs(flight.wheel_torque_n_m[flight.time_s < floor.objective]).max(axis=1)
    assert np.median(slewing) == pytest.approx(0.24, rel=1e-3)
    data = floor.to_data()
    slew = data["solution"]["slews"][0]
    slew["coefficients"] = (0.99 * np.array(slew["coefficients"])).tolist()
    assert not ob.check(ob.Result.from_data(data)).passed


@pytest.mark.slow
@pytest.mark.parametrize(("capacity", "top_rate"), [(10, np.inf), (0.3, 0.03)])
def test_a_slew_about_one_wheel_takes_the_time_of_the_closed_form(capacity, top_rate):
    """Full torque up to the wheel's capacity, then full braking to rest at the far edge of the tolerance."""
    acceleration, tolerance = 0.01, np.radians(0.5)
    angle = np.radians(20) + tolerance
    rate = min(np.sqrt(angle * acceleration), top_rate)
    exact = angle / rate + rate / acceleration - np.sqrt(4 * tolerance / acceleration)
    # With the antenna's own axis this heavy, the third wheel cannot help by a twist.
    craft = {"start.roll_deg": 20, "wheels.max_momentum_n_m_s": capacity, "inertia_kg_m2": [10, 1e4, 1e4]}
    result = ob.solve(STILL, "time-optimal", overrides=craft, options={"starts": 1})
    assert result.status == "solved"
    assert result.objective == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize("formulation", ["given-gains", "gain-tuning", "time-optimal"])
def test_a_start_on_target_takes_no_time(formulation):
    result = ob.solve(STILL, formulation)
    assert (result.status, result.objective) == ("solved", 0)


@pytest.mark.slow
def test_one_set_of_gains_serves_the_worst_of_several_passes():
    search = {"solver": "differential-evolution", "solver_options": {"tol": 0.02, "polish": False}}
    result = ob.solve("antenna/three-passes", options={"damping": "diagonal"}, **search)
    times = [row["settling_time_s"] for row in result.solution.rows()]
    assert (result.status, result.formulation, len(times)) == ("solved", "gain-tuning", 3)
    assert result.objective == pytest.approx(max(times), abs=1e-3)
    floor = ob.solve("antenna/three-passes", "time-optimal", options={"starts": 1})
    assert floor.status == "solved"
    assert all(row["settling_time_s"] < time for row, time in zip(floor.solution.rows(), times, strict=True))


@pytest.mark.slow
def test_gains_that_lose_the_station_overhead_are_tuned_again_over_the_whole_pass():
    overhead = {"start.node_deg": 22, "tolerance_deg": 0.05}
    search = {"solver_options": {"tol": 0.05, "polish": False}, "options": {"max_bandwidth_rad_s": 0.5}}
    result = ob.solve(PAPER, "gain-tuning", "differential-evolution", overrides=overhead, **search)
    assert result.status == "solved"
    assert result.objective < 60


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formulation", "solver", "options"),
    [("gain-tuning", "slsqp", {}), ("time-optimal", "ipopt", {"starts": 1})],
)
def test_wheels_too_weak_to_get_there_fail(formulation, solver, options):
    weak = {"start.roll_deg": 90, "wheels.max_torque_n_m": 1e-4}
    result = ob.solve(STILL, formulation, solver, overrides=weak, options=options)
    assert (result.status, result.objective) == ("failed", None)
    assert "wheels" in result.message


def test_a_search_out_of_time_keeps_its_best_gains():
    result = ob.solve(PAPER, "gain-tuning", "differential-evolution", time_limit_s=1e-3)
    assert result.status == "limit"
    assert result.check.passed


def test_given_gains_need_gains():
    result = ob.solve("antenna/three-passes", "given-gains")
    assert result.status == "unsupported"
    assert "gain-tuning" in result.message


def test_a_bandwidth_too_high_to_fly_is_refused():
    with pytest.raises(ob.InputError, match="max_bandwidth_rad_s"):
        ob.solve(PAPER, "gain-tuning", options={"max_bandwidth_rad_s": 500})


@pytest.mark.parametrize("formulation", ["gain-tuning", "time-optimal"])
def test_a_solver_that_returns_its_start_is_far_from_the_optimum(formulation, idle):
    result = ob.solve(PAPER, formulation, idle, mode="raw")
    assert len(result.calls) == 1
    assert result.objective > 3 * FLOOR_S


@pytest.mark.slow
def test_a_raw_slew_is_one_call_and_is_flown_as_it_came_back():
    plain = ob.solve(PAPER, "time-optimal", mode="raw")
    shot = ob.solve(PAPER, "time-optimal", mode="raw", options={"transcription": "multiple-shooting"})
    for result in plain, shot:
        assert (result.status, result.steps, len(result.calls)) == ("solved", ["transcribe"], 1)
    assert FLOOR_S < shot.objective < 1.001 * FLOOR_S < plain.objective < 1.2 * FLOOR_S


def test_each_pass_has_its_own_names():
    model = ob.formulate("antenna/three-passes", "time-optimal").model
    assert all(name in model for name in ("slew_time", "slew_torque_2", "capture_momentum_3"))
    model.remove("on the station_3")


@pytest.mark.slow
def test_a_rule_on_the_slew_holds():
    posed = ob.formulate(PAPER, "time-optimal", options={"starts": 1})
    for phase in "slew", "capture":
        posed.model.subject_to(posed.model[f"{phase}_torque"], bounds=(-0.2, 0.2))
    result = ob.solve(posed)
    assert result.status == "solved"
    assert result.solution.slews[0].peak_n_m() == pytest.approx(0.2, rel=1e-3)
    assert result.objective == pytest.approx(FLOOR_S * np.sqrt(0.24 / 0.2), rel=0.01)


def test_a_rule_on_the_gains_holds():
    posed = ob.formulate(PAPER, "gain-tuning")
    box = posed.model

    def with_ratio(x):
        (settling_s,), _ = box.evaluate(x)
        return settling_s, x[2] - x[0]

    ruled = ob.Program.black_box(with_ratio, box.lower, box.upper, constraint_bounds=[(1, None)])
    posed.model = ruled
    result = ob.solve(posed, solver="differential-evolution", solver_options={"maxiter": 2}, without="polish")
    gains = result.solution.gains
    assert result.check.passed
    assert gains.chi * gains.k[0][0] >= 10 * gains.mu
