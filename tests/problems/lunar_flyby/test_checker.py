import numpy as np
import pytest
from scipy.optimize import minimize

import orbitbench as ob
from orbitbench.problems.lunar_flyby.checker import check, check_certificate, clearance
from orbitbench.problems.lunar_flyby.limits import fly
from orbitbench.problems.lunar_flyby.schema import Aim

NAME = "lunar-flyby/luna-3"
BEST, SIGMAS = (-5892.897079, 11297.986499), 4.1961955
OPEN = {"limits.return": "any", "limits.perigee_altitude_km": [0, 1e6], "limits.flyby_altitude_km": [0, 3e4]}


def faults(aim_km, sigmas, overrides=None):
    found = check(ob.load_instance(NAME, overrides), Aim(aim_km=aim_km, sigmas=sigmas))
    return {residual.name for residual in found.residuals if not residual.passed}


def test_a_spoiled_aim_fails():
    assert faults(BEST, SIGMAS) == set()
    assert faults(BEST, SIGMAS + 1e-5) == faults(BEST, SIGMAS - 1e-5) == {"error in the stated sigmas"}
    assert faults((BEST[0] + 1, BEST[1] + 1), SIGMAS) == {"error in the stated sigmas"}
    assert faults(BEST, 0, {"limits.return": "south"}) == {"return from the wrong side"}
    assert faults(BEST, 0, {"limits.flyby_altitude_km": [500, 8000]}) == {"flyby altitude out of range"}
    assert faults(BEST, 0, {"limits.perigee_altitude_km": [8000, 9000]}) == {"perigee altitude out of range"}
    assert "speed beyond escape" in faults((5000, 0), 0, OPEN | {"encounter.moon_km_s": [2, -0.8, -0.2]})
    assert "flyby altitude out of range" in faults((0, 0), 0) & faults((1e300, 0), 0)


def test_luna_3_is_reproduced():
    flight = fly(ob.load_instance(NAME), -811 + 10474j)
    assert (flight.flyby_altitude_km, flight.perigee_altitude_km) == pytest.approx((6200, 40300), rel=1e-3)


def test_a_hole_between_any_even_rays_is_found():
    """The lowest perigee is 1 cm above the least that any aim has, which leaves a hole a few km wide."""
    slow = OPEN | {"encounter.v_inf_km_s": [-0.5, -0.17, -0.12], "dispersion.sigma_km": [300, 300]}
    slow["limits.flyby_altitude_km"] = [0, 1e6]
    instance = ob.load_instance(NAME, slow)
    lowest = minimize(
        lambda b: fly(instance, complex(*b)).perigee_altitude_km, [-2e4, 0], method="nelder-mead", tol=1e-9
    )
    holed = ob.load_instance(NAME, slow | {"limits.perigee_altitude_km": [lowest.fun + 1e-5, 1e6]})
    aim = complex(*lowest.x) + 3000 * np.exp(1.2345j)
    assert clearance(instance, aim) > 11
    assert clearance(holed, aim) == pytest.approx(10, abs=0.02)


def test_the_clearance_is_that_of_a_raster_of_orbits():
    instance = ob.load_instance(NAME, {"dispersion.angle_deg": 30})
    side = np.linspace(-6, 6, 301)
    sigmas = side + 1j * side[:, None]
    for aim in (complex(*BEST), -8000 + 8000j):
        flight = fly(instance, aim + (600 * sigmas.real + 300j * sigmas.imag) * np.exp(1j * np.pi / 6))
        fails = (abs(flight.flyby_altitude_km - 5250) > 4750) | (
            abs(flight.perigee_altitude_km - 10100) > 9900
        )
        fails |= (flight.excess_speed_km_s > 0) | (flight.north_speed_km_s < 0)
        assert 0 <= abs(sigmas[fails]).min() - clearance(instance, aim) < 0.03


def test_the_bound_does_not_depend_on_the_aim():
    instance, aim = ob.load_instance(NAME), -6500 + 10000j
    found = check(instance, Aim(aim_km=(aim.real, aim.imag), sigmas=clearance(instance, aim)))
    assert found.optimality == "feasible"
    assert SIGMAS <= found.bound <= SIGMAS * (1 + 1e-4)


def test_infeasibility_is_proven_only_where_it_holds():
    assert check_certificate(ob.load_instance("lunar-flyby/distant"), {})[0].passed
    thin = ob.load_instance(NAME, {"limits.perigee_altitude_km": [200, 200.001]})
    assert not check_certificate(thin, {})[0].passed


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("encounter.v_inf_km_s", [0, 0, 0]),
        ("encounter.v_inf_km_s", [0, 0, 1]),
        ("encounter.moon_km", [1, 2, 3]),
        ("encounter.moon_km_s", [1, 2]),
        ("dispersion.sigma_km", [600, 0]),
        ("limits.flyby_altitude_km", [-1, 100]),
        ("limits.perigee_altitude_km", [300, 200]),
        ("limits.return", "east"),
    ],
)
def test_bad_input_names_its_key(key, value):
    with pytest.raises(ob.InputError, match=key.split(".")[1]):
        ob.load_instance(NAME, {key: value})
