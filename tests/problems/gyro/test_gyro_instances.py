from io import BytesIO

import numpy as np
import pytest

import orbitbench as ob


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"inertia_kg_m2": [100, 100, 201]}, "inertia_kg_m2.*triangle inequality"),
        ({"inertia_kg_m2": [100, -100, 160]}, "inertia_kg_m2.*positive"),
        ({"inertia_kg_m2": [100, 100]}, "inertia_kg_m2.*three principal moments"),
        ({"inertia_kg_m2": [[9, 1, 0], [0, 9, 0], [0, 0, 9]]}, "inertia_kg_m2.*not symmetric"),
        ({"rotor_inertia_kg_m2": 0}, "rotor_inertia_kg_m2"),
        ({"rotor_speed_rad_s": -100}, "rotor_speed_rad_s"),
        ({"rotor_speed_rad_s": 1e300}, "rotor_speed_rad_s.*check the units"),
        ({"rotor_inertia_kg_m2": 100, "max_gimbal_rate_deg_s": 10}, "less than the least principal moment"),
        ({"max_gimbal_torque_n_m": 0}, "max_gimbal_torque_n_m"),
        ({"end_deg.theta": float("nan")}, "end_deg.theta"),
        ({"end_deg": {"psi": 3}}, "end_deg.theta"),
        ({"max_gimbal_rate_deg": 10}, "max_gimbal_rate_deg_s"),
    ],
)
def test_bad_input_is_refused_by_its_key(overrides, message):
    with pytest.raises(ob.InputError, match=message):
        ob.solve("gyro/oblique", overrides=overrides)


def test_a_negative_theta_is_the_same_attitude_from_the_other_side():
    mirrored = ob.solve("gyro/sphere", overrides={"end_deg": {"psi": 225, "theta": -60, "phi": -150}})
    assert mirrored.objective == pytest.approx(0.7447821607, abs=1e-9)


def test_the_fast_turns_are_the_papers():
    turn = ob.solve("gyro/oblique").solution
    first, last = turn.fast_turns
    assert (first.alpha_from_deg, first.beta_from_deg, first.beta_to_deg) == pytest.approx(
        (0, 90, 90)
    )  # [3.1]
    assert np.cos(np.radians(first.alpha_to_deg)) == pytest.approx(-turn.n)  # [3.2]
    assert (last.alpha_to_deg - turn.phi_deg[-1] + 180) % 360 == pytest.approx(180)  # [3.3]
    assert last.beta_to_deg == pytest.approx(60)


@pytest.mark.parametrize("figure", ["sphere", "history", "families"])
@pytest.mark.parametrize("overrides", [{}, {"start_deg.theta": 0}, {"end_deg": {"psi": 0, "theta": 90}}])
def test_figures_show_the_turn(figure, overrides):
    result = ob.solve("gyro/oblique", overrides=overrides)
    drawn = result.plot(figure)
    drawn.savefig(BytesIO(), dpi=20)
    assert result.solution.time_s.size in [len(line.get_xdata()) for line in drawn.axes[0].lines]
