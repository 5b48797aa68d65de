from io import BytesIO

import numpy as np
import pytest

import orbitbench as ob
from orbitbench.registry import find_problem

CASES = {
    "plain": {},
    "one parameter": {"miss.eta_km": None},
    "three parameters": {"miss.time_s": 600},
    "rays": {"engine.direction": "sun-earth"},
    "no miss": {"miss.xi_km": 0, "miss.eta_km": 0},
    "one instant": {"miss.xi_km": 0, "miss.eta_km": 0, "window.start_day": 50, "window.end_day": 50},
}


@pytest.mark.parametrize("problem", ["impulsive", "weak-thrust"])
@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=[] if c == "plain" else pytest.mark.slow) for c in CASES]
)
def test_every_figure_draws_with_labels(problem, case):
    result = ob.solve(f"{problem}/mars-2020", overrides=CASES[case])
    for name in find_problem(problem).figures:
        figure = result.plot(name)
        figure.savefig(BytesIO(), format="png", dpi=30)
        assert figure.axes[0].get_ylabel()


def test_an_arcs_own_direction_is_drawn_and_listed():
    result = ob.solve("weak-thrust/mars-long", "conic", options={"cells": 12}, mode="raw")
    (angles,) = result.plot("primer").axes[1].collections
    assert 1 < np.vstack(angles.get_segments())[:, 1].max() < 45
    listed = [[row[f"direction_{axis}"] for axis in "xyz"] for row in result.solution.rows()]
    assert listed == [arc.direction for arc in result.solution.arcs]


def test_the_hull_shows_two_burns_where_the_optimum_has_two():
    result = ob.solve("impulsive/mars-2020")
    flats = next(c for c in result.plot("hull").axes[0].collections if c.get_label() == "Hull: two burns")
    corners = [
        result.instance.influence_at(b.time_s) @ b.dv_m_s / np.linalg.norm(b.dv_m_s)
        for b in result.solution.burns
    ]
    assert len(flats.get_segments()) == 2
    assert all(
        np.linalg.norm(np.vstack(flats.get_segments()) - corner, axis=1).min() < 300 for corner in corners
    )


def test_the_edge_of_the_field_is_the_limit_of_reach():
    axes = ob.solve("weak-thrust/mars-2020").plot("field").axes[0]
    xi, eta = (
        next(line for line in axes.lines if line.get_label().startswith("Full")).get_xydata()[40].tolist()
    )
    for factor, status in ((0.99, "solved"), (1.01, "infeasible")):
        miss = {"xi_km": -factor * xi, "eta_km": -factor * eta}
        assert ob.solve("weak-thrust/mars-2020", overrides={"miss": miss}).status == status


def test_a_users_names_stay_text_and_a_table_has_no_sun():
    names = [r"$\oops$", "b"]
    keys = {"influence": lambda t: np.eye(3)[:2], "miss": dict.fromkeys(names, 1), "window": {"end_s": 1}}
    result = ob.solve({"problem": "impulsive", **keys})
    result.plot().savefig(BytesIO(), format="png", dpi=30)
    with pytest.raises(ob.InputError, match=r"needs a \[transfer\]"):
        result.plot("sun-line")
