"""Norms of controls, limits on their squares, and controls that jump though they enter nonlinearly."""

import casadi as ca
import numpy as np
import pytest
from scipy.linalg import expm

import orbitbench as ob

HILL = np.zeros((6, 6))
HILL[:3, 3:], HILL[3, 0], HILL[3, 4], HILL[4, 3], HILL[5, 2] = np.eye(3), 3, 2, -2, -1
PUSH = np.eye(6)[:, 3:]


def rendezvous(start, duration, limit, **control):
    model = ob.OptimalControl("rendezvous", duration)
    x, u = model.state("x", 6, initial=start, final=0), model.control("u", 3, **control)
    model.dynamics(x=HILL @ x + PUSH @ u)
    if limit:
        model.subject_to(limit(u), name="engine")
    model.minimize(model.integral(ca.norm_2(u)))
    return model


def least_fuel_in_steps(start, duration, greatest, box=None, steps=600):
    """As a cone program over exactly integrated steps. It lies a little above the true optimum."""
    step = expm(np.block([[HILL, PUSH], [np.zeros((3, 9))]]) * duration / steps)
    effects = np.hstack([np.linalg.matrix_power(step[:6, :6], k) @ step[:6, 6:] for k in range(steps)])
    model = ob.Model("steps")
    u = model.variable("u", 3 * steps, bounds=box)
    sizes = ca.sqrt(ca.sum1(ca.reshape(u, 3, steps) ** 2)).T
    model.subject_to(ca.DM(effects) @ u == -expm(HILL * duration) @ start)
    model.subject_to(sizes <= greatest)
    model.minimize(ca.sum1(sizes) * duration / steps)
    result = ob.solve(model, solver="clarabel")
    assert result.status == "solved"
    return result.objective


def drawn(seed):
    random = np.random.default_rng(seed)
    return 0.3 * random.normal(size=6), random.uniform(3, 9), random.uniform(0.5, 2)


def assert_least(result, in_steps):
    assert result.status == "solved", result.message
    assert in_steps * (1 - 2e-4) < result.objective < in_steps * (1 + 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [0, 3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 8))]
)
def test_least_fuel_with_a_norm(seed):
    """With seed 0 the first solution overlooks a burn, which only the primer vector shows."""
    start, duration, greatest = drawn(seed)
    result = ob.solve(rendezvous(start, duration, lambda u: ca.norm_2(u) <= greatest))
    assert_least(result, least_fuel_in_steps(start, duration, greatest))
    assert list(result.solution.controls) == ["u"]
    sizes = np.linalg.norm(result.solution["u"], axis=1)
    assert (np.isclose(sizes, 0) | np.isclose(sizes, greatest)).all()


@pytest.mark.slow
def test_bounds_on_the_entries_under_a_norm_hold():
    start, duration, _ = drawn(3)
    result = ob.solve(rendezvous(start, duration, None, bounds=(-0.8, 0.8)))
    assert_least(result, least_fuel_in_steps(start, duration, 10, (-0.8, 0.8)))


@pytest.mark.slow
@pytest.mark.parametrize("size", [ca.norm_2, ca.sumsqr])
def test_the_dual_of_a_limit_on_the_thrust(size):
    def solved(limit):
        return ob.solve(rendezvous(*drawn(6)[:2], lambda u: size(u) <= limit, bounds=(-5, 5), guess=0))

    slope = (solved(1.51).objective - solved(1.49).objective) / 0.02
    assert solved(1.5).solution.duals["engine"] == pytest.approx(slope, rel=2e-3)


def test_a_limit_on_a_square_is_a_pair_of_bounds():
    """The least time is 2 / c^(1/4)."""
    model = ob.OptimalControl("cart", None)
    model.state("x", initial=0, final=1)
    v, u = model.state("v", initial=0, final=0), model.control("u")
    model.dynamics(x=v, v=u)
    model.subject_to(u**2 <= 16, name="force")
    model.minimize(model.duration)
    result = ob.solve(model)
    assert result.objective == pytest.approx(1, rel=1e-7)
    assert result.solution.switches == pytest.approx([0.5])
    assert result.solution.duals["force"] == pytest.approx(-1 / 64, rel=1e-4)


def test_a_control_that_enters_by_its_cube_has_its_switch_located():
    model = ob.OptimalControl("cart", None)
    model.state("x", initial=1, final=0)
    v, u = model.state("v", initial=1, final=0), model.control("u", bounds=(-1, 1))
    model.dynamics(x=v, v=0.9 * u + 0.05 * u**3 + 0.05 * u**2)
    model.minimize(model.duration)
    result = ob.solve(model)
    brake, push = 0.9, 1.0
    fastest = np.sqrt((1 + 1 / (2 * brake)) * 2 / (1 / brake + 1 / push))
    assert result.status == "solved"
    assert result.objective == pytest.approx((1 + fastest) / brake + fastest / push, rel=1e-7)
    assert result.solution.switches == pytest.approx([(1 + fastest) / brake])
