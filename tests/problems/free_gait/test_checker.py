import pytest

import orbitbench as ob
from orbitbench.problems.free_gait.checker import check
from orbitbench.problems.free_gait.schema import Steps

# One tripod steps 0.2 m ahead onto the footholds 6 to 8, and then the other lifts.
TRIPOD = {"walk.distance_m": 0.3, "walk.footholds_m": [[0.7, 0.4], [-0.3, 0.4], [0.2, -0.4], [0.7, 0.64]]}
STEP = [(0, 0, -1), (0, 0, 6), (0, 2, -1), (0, 2, 7), (0, 4, -1), (0, 4, 8)]
LIFTS = [(0.2, 1, -1), (0.2, 3, -1), (0.2, 5, -1)]
IDLE = "lifts of a lifted leg, or landings of a standing one"


def checked(events, overrides=None):
    steps = Steps(events=[dict(zip(["body_m", "leg", "foothold"], event, strict=True)) for event in events])
    return check(ob.load_instance("free-gait/ditch", TRIPOD | (overrides or {})), steps)


def faults(found):
    return [residual.name for residual in found.residuals if not residual.passed]


def test_a_tripods_step_passes_and_landings_are_counted():
    found = checked(STEP + LIFTS)
    assert (found.passed, found.objective, found.bound) == (True, 3, 0)


@pytest.mark.parametrize(
    ("events", "fault"),
    [
        (STEP, "stretch beyond the reach"),
        ([*STEP, *LIFTS[:2], (0.23 + 1e-8, 5, -1)], "stretch beyond the reach"),
        ([STEP[0], (0, 0, 9), *STEP[2:], *LIFTS], "stretch beyond the reach"),
        ([*STEP[1:], *LIFTS], IDLE),
        ([*STEP, *LIFTS, LIFTS[-1]], IDLE),
        ([*STEP, *LIFTS[:2], (0.1, 5, -1)], "backward motion"),
        ([*STEP, *LIFTS, (0.31, 1, 7)], "backward motion"),
        ([(-0.01, 0, -1), *STEP[1:], *LIFTS], "backward motion"),
        ([*STEP, *LIFTS, (0.3, 0, -1)], "missing margin"),
        ([(0, 3, -1), STEP[0], (0, 3, 3), *STEP[1:], *LIFTS], "missing margin"),
        ([*STEP, *LIFTS, (0.3, 4, -1)], "moments with no foot down on a side"),
        ([*STEP, *LIFTS, (0.3, 6, -1)], "unknown legs or footholds"),
        ([*STEP, *LIFTS, (0.3, -1, 6)], "unknown legs or footholds"),
        ([*STEP, *LIFTS, (0.3, 1, 10)], "unknown legs or footholds"),
        ([*STEP, *LIFTS, (0.3, 1, -2)], "unknown legs or footholds"),
    ],
)
def test_a_spoiled_walk_is_refused(events, fault):
    assert fault in faults(checked(events))


def test_the_margin_must_hold_to_the_end_of_the_walk():
    assert checked(STEP + LIFTS, {"walk.distance_m": 0.41}).passed
    assert faults(checked(STEP + LIFTS, {"walk.distance_m": 0.41 + 1e-8})) == ["missing margin"]


def test_the_figure_has_a_bar_for_each_stand():
    result = ob.solve("free-gait/ditch", "lifetime", overrides=TRIPOD)
    assert len(result.plot().axes[1].patches) == 6 + result.objective


@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        ({"walk.margin_m": 0}, "walk.margin_m"),
        ({"walk.distance_m": -1}, "walk.distance_m"),
        ({"walk.footholds_m": [[0, 0.4, 0]]}, "walk.footholds_m"),
        ({"walk.footholds_m": [[float("inf"), 0.4]]}, "walk.footholds_m"),
        ({"robot.reach_m": 0.25}, "robot.reach_m: should be under half the least spacing"),
        ({"robot.half_width_m": 0.23}, "robot.reach_m: should be under half_width_m"),
        ({"robot.hips_m": [0, 0.5, -0.5]}, "robot.hips_m"),
    ],
)
def test_bad_input_names_its_key(overrides, complaint):
    with pytest.raises(ob.InputError, match=complaint):
        ob.load_instance("free-gait/ditch", overrides)
