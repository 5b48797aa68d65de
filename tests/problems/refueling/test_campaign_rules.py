from functools import cache

import numpy as np
import pytest

import orbitbench as ob
from orbitbench.problems.refueling.checker import check, check_certificate
from orbitbench.problems.refueling.orbits import DAY_S, MU, RADIAN_S, RADIUS_KM, SPEED_M_S
from orbitbench.problems.refueling.solution import Plan

CAMPAIGN = {
    "servicer.count": 2,
    "max_duration_days": 60,
    "targets.0.skip_cost": 0.001,
    "targets.1.earliest_day": 9,
    "targets.3.latest_day": 30,
    "targets.4.drift_deg_day": -2,
}
STRATEGIES = ["one-to-many", "layered"]
HEADER = "name,inclination_deg,raan_deg,phase_deg,demand_kg,earliest_day,latest_day,skip_cost,drift_deg_day\n"


@cache
def solved(strategy):
    return ob.solve("refueling/small", overrides=CAMPAIGN | {"strategy": strategy}, options={"effort": 0.03})


def failures(result, keys=None, **changes):
    instance = ob.load_instance(result.instance, keys or {})
    found = check(instance, Plan.from_data(result.solution.to_data() | changes))
    return {residual.name for residual in found.residuals if not residual.passed}


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_campaign_s_objective_counts_its_skips(strategy):
    result = solved(strategy)
    plan = result.solution
    assert (result.status, plan.skipped) == ("solved", ["A1"])
    assert {"primary", "primary-2"} <= {leg.vehicle for leg in plan.legs}
    assert result.objective == pytest.approx(0.7 * plan.fuel_kg / 4000 + 0.003 * plan.duration_days + 0.001)
    assert "B3 (-2.00)" in result.message
    assert [row["destination"] for row in plan.rows() if row["skipped"]] == ["A1"]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_window_is_checked_to_a_second_for_any_vehicle(strategy):
    result = solved(strategy)
    slots = result.instance.slots()
    for leg in (leg for leg in result.solution.legs if leg.destination not in ("station", leg.vehicle)):
        target, day = f"targets.{slots[leg.destination] - 1}", leg.arrive_s / DAY_S

        def with_window(earliest_day, latest_day, target=target):
            return failures(
                result, {f"{target}.earliest_day": earliest_day, f"{target}.latest_day": latest_day}
            )

        assert with_window(day, day) == set()
        assert with_window(day + 1 / DAY_S, day + 1) == {"arrival before the window"}
        assert with_window(0, day - 1 / DAY_S) == {"arrival after the window"}


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(
    ("keys", "changes", "rule"),
    [
        ({"servicer.count": 1}, {}, "route faults"),
        ({"targets.0.skip_cost": None}, {}, "route faults"),
        ({}, {"skipped": []}, "route faults"),
        ({}, {"skipped": ["A1", "A1"]}, "route faults"),
        ({}, {"skipped": ["A1", "nobody"]}, "route faults"),
        ({}, {"skipped": ["A1", "station"]}, "route faults"),
        ({"targets.1.skip_cost": 0}, {"skipped": ["A1", "A2"]}, "route faults"),
        ({"keep_drift": False}, {}, "arrival position"),
        ({"targets.4.drift_deg_day": -2.01}, {}, "arrival position"),
        ({"targets.1.drift_deg_day": 0.01}, {}, "arrival position"),
    ],
)
def test_a_spoiled_rule_is_refused(strategy, keys, changes, rule):
    assert rule in failures(solved(strategy), keys, **changes)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_everyone_must_be_home_in_time(strategy):
    days = solved(strategy).solution.duration_days
    assert failures(solved(strategy), {"max_duration_days": days}) == set()
    assert failures(solved(strategy), {"max_duration_days": days - 1e-5}) == {"over the longest duration"}


def test_each_servicer_has_its_own_path_and_clock():
    result = solved("one-to-many")
    legs = result.solution.to_data()["legs"]
    assert failures(result, legs=legs[:-1]) == {"route faults"}
    assert failures(result, legs=[leg | {"vehicle": "primary"} for leg in legs]) == {"route faults"}
    first_stays_home = [leg | {"vehicle": leg["vehicle"].replace("primary-2", "primary-3")} for leg in legs]
    assert failures(result, {"servicer.count": 3}, legs=first_stays_home) == set()


def test_a_drifting_target_is_on_the_kepler_circle_of_its_mean_motion():
    instance = ob.load_instance("refueling/small", {"targets.0.drift_deg_day": 3})
    position, velocity = instance.orbits().state([0, 1], 10 * DAY_S / RADIAN_S)
    station_deg, target_deg = np.degrees(np.arctan2(position[:, 1], position[:, 0]))
    assert (target_deg - station_deg) % 360 == pytest.approx(40 + 30)
    radius_km, speed_km_s = (
        RADIUS_KM * np.linalg.norm(position[1]),
        SPEED_M_S / 1000 * np.linalg.norm(velocity[1]),
    )
    assert radius_km == pytest.approx(RADIUS_KM - 232, abs=1)
    assert speed_km_s**2 == pytest.approx(MU / radius_km)


def test_an_empty_cell_is_no_limit(load):
    free, bound = load("a.csv", HEADER + "A,1,0,0,5,,,,\nB,1,0,0,5,3,8.5,0,-1\n")
    assert (free.has_window, free.is_required, free.drift_deg_day) == (False, True, 0)
    assert (bound.window_days, bound.is_required, bound.drift_deg_day) == ((3, 8.5), False, -1)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ("9,3,,", "the window of 'B' is reversed"),
        ("-1,,,", "earliest_day"),
        (",,-0.5,", "skip_cost"),
        (",,,40", "drift_deg_day.*not geosynchronous"),
        (",soon,,", "latest_day"),
    ],
)
def test_a_bad_cell_is_named_with_its_line(load, cells, words):
    with pytest.raises(ob.InputError, match=f"line 3.*{words}"):
        load("a.csv", HEADER + f"A,1,0,0,5,,,,\nB,1,0,0,5,{cells}\n")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"targets.2.earliest_day": 9, "targets.2.latest_day": 3}, r"targets.2.*'B1' is reversed"),
        ({"targets.2.skip_cost": -1}, r"targets.2.*skip_cost"),
        ({"targets.2.drift_deg_day": -8}, r"targets.2.*not geosynchronous"),
        ({"servicer.count": 0}, "servicer.count"),
        ({"servicer.count": 1.5}, "servicer.count"),
        ({"max_duration_days": 0}, "max_duration_days"),
        ({"servicer.count": 2, "targets.0.name": "primary-2"}, "'primary-2' is a servicer's name"),
    ],
)
def test_a_bad_key_is_named(keys, words):
    with pytest.raises(ob.InputError, match=words):
        ob.load_instance("refueling/small", keys)


TWO_DUE = {"targets.0.latest_day": 1.5, "targets.2.latest_day": 1}


@pytest.mark.parametrize(
    ("keys", "names", "holds"),
    [
        (TWO_DUE, ["A1", "B1"], True),
        (TWO_DUE, ["A1", "B2"], False),
        (TWO_DUE, [], False),
        (TWO_DUE | {"strategy": "layered"}, ["A1", "B1"], True),
        (TWO_DUE | {"servicer.count": 2}, ["A1", "B1"], False),
        (TWO_DUE | {"targets.0.skip_cost": 1}, ["A1", "B1"], False),
        (TWO_DUE | {"service_days": 1.5}, ["A1", "B1"], False),
        ({"targets.0.earliest_day": 9, "max_duration_days": 10}, ["A1"], True),
        ({"max_duration_days": 9}, ["A1", "A2", "B1", "B2", "B3"], True),
        ({"max_duration_days": 9, "strategy": "layered"}, ["A1", "A2", "B1", "B2", "B3"], False),
        ({"max_duration_days": 5, "strategy": "layered", "servicer.count": 5}, ["B1", "B2", "B3"], True),
    ],
)
def test_only_a_true_conflict_holds(keys, names, holds):
    residuals = check_certificate(ob.load_instance("refueling/small", keys), {"conflict": names})
    assert all(residual.passed for residual in residuals) == holds


def test_the_timeline_names_every_target_and_shows_the_windows():
    (axes,) = solved("layered").plot("timeline").axes
    labels = {label.get_text() for label in axes.get_yticklabels()}
    assert labels == {"station", "A1 (skipped)", "A2", "B1", "B2", "B3"}
    windows = [bars[0] for bars in axes.containers if bars.get_label() == "window of arrival"]
    assert [bar.get_x() for bar in windows] == [9, 0]


@pytest.mark.slow
def test_the_names_of_fifty_targets_do_not_overlap():
    result = ob.solve("refueling/random", overrides={"random_fleet.count": 50}, time_limit_s=0.01)
    figure = result.plot("timeline")
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_yticklabels()]
    assert len(boxes) == 51
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
