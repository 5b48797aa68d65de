import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench.formulations.lunar_flyby.boundary import boundary_of
from orbitbench.problems.lunar_flyby.checker import clearance

NAME = "lunar-flyby/luna-3"


@pytest.mark.parametrize(
    ("name", "sigmas", "aim"),
    [
        ("luna-3", 4.196196, (-5893, 11298)),
        pytest.param("high-perigee", 7.092840, (-4219, 10955), marks=pytest.mark.slow),
    ],
)
def test_the_references(name, sigmas, aim):
    result = ob.solve(f"lunar-flyby/{name}")
    assert (result.status, result.optimality, result.bound_kind) == ("solved", "global", "proven")
    assert result.objective == pytest.approx(sigmas, abs=1e-6)
    assert result.solution.aim_km == pytest.approx(aim, abs=1)


@pytest.mark.parametrize(
    ("formulation", "shortfall"),
    [("map", 0.01), pytest.param("search", 1e-4, marks=pytest.mark.slow)],
)
def test_the_others_come_near(formulation, shortfall):
    result = ob.solve(NAME, formulation)
    assert (result.status, result.objective) == ("solved", pytest.approx(4.196196, rel=shortfall))


def test_a_raw_answer_passes_and_the_guess_does_not(idle):
    result = ob.solve(NAME, "exchange", mode="raw")
    assert (result.status, len(result.calls)) == ("solved", 1)
    assert result.objective > 4
    assert ob.solve(NAME, "exchange", idle, mode="raw").status == "rejected"


@pytest.mark.parametrize("formulation", ["exchange", "search", "map"])
def test_a_distant_flyby_is_infeasible(formulation):
    result = ob.solve("lunar-flyby/distant", formulation)
    assert (result.status, result.calls) == ("infeasible", [])


@pytest.mark.slow
def test_a_rule_added_to_the_model_holds():
    posed = ob.formulate(NAME)
    posed.model.subject_to(posed.model["aim_km"][1] <= 9000)
    result = ob.solve(posed)
    assert result.status == "solved"
    assert result.solution.aim_km[1] <= 9000.01
    assert result.objective < 4.1


def test_the_figure_draws_the_ellipse():
    result = ob.solve(NAME, "map", options={"cells": 100})
    along_t = result.plot().axes[0].lines[-1].get_xdata()
    assert np.ptp(along_t) == pytest.approx(2 * 600 * result.objective, rel=1e-3)


def random_flyby(seed):
    random = np.random.default_rng(seed)
    v_inf = np.array([-1.1854, -0.393, -0.2892]) * random.uniform(0.7, 1.3) + random.normal(0, 0.2, 3)
    overrides = {
        "encounter.v_inf_km_s": list(v_inf),
        "dispersion.sigma_km": list(10 ** random.uniform(2, 3.3, 2)),
        "dispersion.angle_deg": random.uniform(0, 180),
        "limits.return": str(random.choice(["north", "south", "any"])),
        "limits.perigee_altitude_km": [200, 10 ** random.uniform(3.5, 5.8)],
        "limits.flyby_altitude_km": [500, 10 ** random.uniform(4, 5)],
    }
    return ob.load_instance(NAME, overrides)


@pytest.mark.slow
@settings(max_examples=12)
@given(seed=st.integers(0, 1000))
def test_the_curves_and_the_checkers_rays_agree(seed):
    instance, random = random_flyby(seed), np.random.default_rng(seed)
    boundary = boundary_of(instance)
    aims = random.uniform(*instance.ring_km, 200) * np.exp(2j * np.pi * random.random(200))
    for aim in aims[np.argsort(-boundary.equations.least_margin(aims))[[0, 5, -1]]]:
        assert boundary.measure(aim).sigmas == pytest.approx(clearance(instance, aim), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_met_and_no_raster_beats_it(seed):
    result, on_map = ob.solve(random_flyby(seed)), ob.solve(random_flyby(seed), "map")
    assert result.status == on_map.status
    if result.status != "infeasible":
        assert result.optimality == "global"
        assert on_map.objective <= result.objective <= result.bound


@pytest.mark.slow
@pytest.mark.parametrize(("highest", "sigmas"), [(300, 0.158341), (200, 0)])
def test_a_band_too_thin_for_a_map_is_found(highest, sigmas):
    result = ob.solve(NAME, overrides={"limits.perigee_altitude_km": [200, highest]})
    assert (result.status, result.objective) == ("solved", pytest.approx(sigmas, abs=1e-6))
