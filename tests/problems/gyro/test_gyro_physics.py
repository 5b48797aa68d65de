import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

import orbitbench as ob
from orbitbench.problems.gyro.exact import extremal, least_tau
from orbitbench.problems.gyro.physics import rotor_axis, swing

A, B, C, D, SPIN = 100.0, 140.0, 180.0, 3.0, 20.0
FULL = {"rotor_inertia_kg_m2": D, "rotor_speed_rad_s": SPIN, "max_gimbal_rate_deg_s": 1}


def gimbals(t):
    """Alpha and beta, their rates and their accelerations."""
    return (0.3 + t**2, 1 + np.sin(2 * t)), (2 * t, 2 * np.cos(2 * t)), (2, -4 * np.sin(2 * t))


def euler_rates(t, angles):
    """[1.3] as printed, solved for the derivatives of psi, theta and phi."""
    (alpha, beta), (dalpha, dbeta), _ = gimbals(t)
    (_, st, sp), (_, ct, cp), momentum = np.sin(angles), np.cos(angles), D * SPIN
    left = [[A * st * sp, A * cp, 0], [B * st * cp, -B * sp, 0], [C * ct, 0, C]]
    right = [
        momentum * (st * sp - np.sin(beta) * np.sin(alpha)) + D * dbeta * np.cos(alpha),
        momentum * (st * cp - np.sin(beta) * np.cos(alpha)) - D * dbeta * np.sin(alpha),
        momentum * (ct - np.cos(beta)) + D * dalpha,
    ]
    return np.linalg.solve(left, right)


@pytest.fixture(scope="module")
def motion():
    return solve_ivp(
        euler_rates, (0, 1), [0.2, 1.1, 0.4], "DOP853", rtol=1e-13, atol=1e-13, dense_output=True
    ).sol


def attitude(motion, t):
    return Rotation.from_euler("ZXZ", motion(t))


def body_rate(motion, t, h=1e-4):
    return (attitude(motion, t - h).inv() * attitude(motion, t + h)).as_rotvec() / (2 * h)


@pytest.mark.parametrize("t", [0.2, 0.7])
def test_the_balance_is_the_papers(motion, t):
    satellite, (angles, rates, _) = ob.load_instance("gyro/unequal", FULL).satellite(), gimbals(t)
    zeta = attitude(motion, t).inv().apply([0, 0, 1])
    found = satellite.body_rate(zeta, rotor_axis(*angles), swing(angles[0], rates))
    assert found == pytest.approx(body_rate(motion, t), abs=1e-7)


@pytest.mark.parametrize("t", [0.2, 0.7])
def test_the_torques_are_what_the_body_without_its_rotor_loses(motion, t):
    def momentum(time):
        return attitude(motion, time).apply((np.array([A, B, C]) - D) * body_rate(motion, time))

    x, y, z = attitude(motion, t).inv().apply(momentum(t - 2e-4) - momentum(t + 2e-4)) / 4e-4
    zeta, alpha = attitude(motion, t).inv().apply([0, 0, 1]), gimbals(t)[0][0]
    found = ob.load_instance("gyro/unequal", FULL).satellite().torques(zeta, *gimbals(t))
    assert found == pytest.approx((z, y * np.sin(alpha) - x * np.cos(alpha)), rel=1e-4)


def first_root(function):
    taus = np.linspace(0, np.pi, 2001)
    k = np.argmax(function(taus) <= 0)
    return brentq(lambda tau: function(np.array([tau]))[0], taus[k - 1], taus[k], xtol=1e-14)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("name", ["oblique", "sphere"])
def test_the_exact_optimum_is_the_first_root_of_its_equation(name, seed):
    ends = np.random.default_rng(seed).uniform(-400, 400, (2, 3))
    start, end = Rotation.from_euler("ZXZ", ends, degrees=True)

    def left_over(tau):
        left = end.inv() * Rotation.from_rotvec(np.outer(tau, [0, 0, 1])) * start
        return (left.magnitude() if name == "sphere" else np.arccos(left.apply([0, 0, 1])[:, 2])) - tau

    keys = ("psi", "theta", "phi")
    overrides = {
        "start_deg": dict(zip(keys, ends[0], strict=True)),
        "end_deg": dict(zip(keys if name == "sphere" else keys[:2], ends[1], strict=False)),
    }
    assert least_tau(ob.load_instance(f"gyro/{name}", overrides)) == pytest.approx(
        first_root(left_over), rel=1e-9
    )


@pytest.mark.parametrize("name", ["unequal", "rate-limited", "torque-limited"])
def test_no_optimum_is_claimed_where_none_is_known(name):
    assert least_tau(ob.load_instance(f"gyro/{name}")) is None


@pytest.mark.parametrize(("n", "sign"), [(0.5, 1), (-0.3, -1)])
def test_the_families_follow_the_papers_equations(n, sign):
    tau = np.linspace(0, 0.3, 301)
    psi, theta = extremal(1.2, n, sign, tau)
    sine = np.sin(theta)
    assert np.gradient(theta, tau, edge_order=2) == pytest.approx(
        sign * np.sqrt(1 - (n / sine) ** 2), abs=1e-5
    )
    assert np.gradient(psi, tau, edge_order=2) == pytest.approx(1 + n / sine**2, abs=1e-5)
