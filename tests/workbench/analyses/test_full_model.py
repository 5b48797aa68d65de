from io import BytesIO

import pytest

import orbitbench as ob


@pytest.mark.slow
def test_the_excess_falls_as_the_gimbals_speed_up():
    study = ob.analyze("full-model", "gyro/rate-limited", rotor_ratios=[1e-5], rates=[10, 1000], starts=1)
    slow, fast = study.rows
    assert study.passed
    assert study.summary["simplified_s"] == pytest.approx(0.5643265694)
    assert slow["excess"] > 0.1 > 0.004 > fast["excess"] > 0
    assert (fast["rate_over_spin"], fast["max_gimbal_rate_deg_s"]) == pytest.approx((0.01, 57295.78))
    figure = study.plot()
    figure.savefig(BytesIO(), dpi=20)
    assert list(figure.axes[0].lines[1].get_xdata()) == [10, 1000]


def test_a_case_without_an_answer_is_shown_and_fails_the_study():
    study = ob.analyze("full-model", rotor_ratios=[0.01], rates=[1e-9], starts=1)
    assert not study.passed
    assert [(row["status"], row["excess"]) for row in study.rows] == [("unsupported", None)]


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        ("impulsive/mars-2020", {}, "takes a gyro instance"),
        ("gyro/oblique", {"rotor_ratios": [1.5]}, "rotor_ratios.*under 1"),
        ("gyro/oblique", {"rates": [-1]}, "rates"),
    ],
)
def test_bad_input_is_refused(target, options, message):
    with pytest.raises(ob.InputError, match=message):
        ob.analyze("full-model", target, **options)
