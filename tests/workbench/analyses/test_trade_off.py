import numpy as np
import pytest

import orbitbench as ob


@pytest.mark.slow
def test_the_flown_table_ranks_the_techniques_as_the_paper_does():
    study = ob.analyze("trade-off")
    boom, spin, wheels = study.rows
    for row in study.rows:
        finest, coarsest = map(float, row["class_deg"].split("-"))
        assert finest < row["pointing_deg"] < coarsest
    assert boom["offset_settles_s"] > 10 * spin["offset_settles_s"] > 100 * wheels["offset_settles_s"]
    # A blow turns a spinner's momentum for good, and the axis at first swings as far again.
    assert spin["impulse_settles_s"] is None
    assert spin["impulse_peak_deg"] == pytest.approx(np.degrees(2 * 0.002 / spin["cost"]), rel=0.1)
    assert len(study.plot().axes) == 6


def test_a_technique_that_cannot_work_is_a_row_with_its_reason():
    study = ob.analyze("trade-off", overrides={"inertia_kg_m2": [12, 10, 8]})
    assert [row["status"] for row in study.rows] == ["infeasible", "infeasible", "solved"]
    assert "major axis" in study.summary["spin"]["message"]
    assert study.passed
    assert not ob.analyze("trade-off", "stabilization/minor-axis-spin").passed


def test_another_problem_is_refused():
    with pytest.raises(ob.InputError, match="needs an instance of 'stabilization'"):
        ob.analyze("trade-off", "antenna/ivanova-2020")
