import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from orbitbench.problems.mechanics import rigid_body as body
from orbitbench.problems.mechanics.kernels import inlined
from orbitbench.problems.mechanics.vector_keys import Inertia

angles = st.tuples(*[st.floats(-7, 7)] * 3)
TENSOR = np.array([[10.0, 1, -0.5], [1, 14, 0.3], [-0.5, 0.3, 18]])


@given(angles, angles)
def test_rotations_agree_with_scipy(first, second):
    p, q = body.from_euler_zxz(*first), body.from_euler_zxz(*second)
    expected = Rotation.from_euler("ZXZ", first) * Rotation.from_euler("ZXZ", second)
    product, v = body.multiply(p, q), [0.3, -1, 2]
    assert np.allclose(body.rotation_matrix(product), expected.as_matrix())
    assert np.allclose(body.to_inertial(product, v), expected.apply(v))
    assert np.allclose(body.to_body(product, v), expected.inv().apply(v))
    assert body.rotation_angle(product) == pytest.approx(expected.magnitude(), abs=1e-12)


@pytest.mark.parametrize("angle", [1e-12, 1.0, np.pi - 1e-12])
def test_angles_keep_their_precision(angle):
    turn = body.from_axis_angle((0, 0, 1), angle)
    assert body.rotation_angle(turn) == pytest.approx(angle, rel=1e-14, abs=0)
    turned = body.to_inertial(turn, (2, 0, 0))
    assert body.angle_between((3, 0, 0), turned) == pytest.approx(angle, rel=1e-14, abs=0)


def test_a_free_gyrostat_keeps_its_inertial_momentum():
    stored, inverse = np.array([0.5, -2, 1]), np.linalg.inv(TENSOR)

    def motion(_, y):
        acceleration = body.angular_acceleration(TENSOR, inverse, y[4:], (0, 0, 0), stored)
        return [*body.quaternion_rate(y[:4], y[4:]), *acceleration]

    y = solve_ivp(motion, (0, 20), [1, 0, 0, 0, 0.3, -0.5, 0.2], "DOP853", rtol=1e-11, atol=1e-12).y
    momentum = np.array(body.to_inertial(y[:4], TENSOR @ y[4:] + stored[:, None]))
    assert np.ptp(momentum, axis=1).max() < 1e-8


def algebra(x):
    q = body.normalize((1.0, x[0], x[1], x[2]))
    w = body.angular_acceleration(TENSOR, TENSOR, body.to_body(q, x), body.to_inertial(q, x))
    return body.quaternion_rate(q, w)[1]


def trigonometry(x):
    q = body.multiply(body.from_euler_zxz(x[0], x[1], x[2]), body.from_axis_angle(x, 0.3))
    return body.rotation_angle(q) + body.angle_between(q, x)


@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
def test_symbols_give_the_same_numbers(kind):
    x, point = kind.sym("x", 3), np.array([0.4, 1.1, -2])
    assert float(ca.Function("f", [x], [algebra(x)])(point)) == pytest.approx(algebra(point))


@pytest.mark.slow
def test_numba_gives_the_same_numbers():
    import numba

    for kernel in body.KERNELS:
        inlined(kernel)
    point = np.array([0.4, 1.1, -2])
    for function in (algebra, trigonometry):
        assert numba.njit(function)(point) == pytest.approx(function(point))


@pytest.mark.parametrize("value", [[1, 2, 3], TENSOR.tolist()])
def test_inertia_survives_a_round_trip(value):
    field = TypeAdapter(Inertia)
    assert field.dump_python(field.validate_python(value), mode="json") == value


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ([1, 1, 2.1], "triangle"),
        ([[2, 1.5, 0], [1.5, 2, 0], [0, 0, 2]], "triangle"),
        ([1, 1, 0], "positive"),
        ([-1, -1, -1], "positive"),
        ([[1, 2, 0], [2, 1, 0], [0, 0, 1]], "positive"),
        ([[9, 0.1, 0], [1, 9, 0], [0, 0, 9]], "row 1, column 2 is 0.1"),
        ([1, 1, float("nan")], "finite"),
        ([1, 1, 10**400], "finite"),
        ([1, 1], "three principal"),
        ([[1, 0, 0], [0, 1], [0, 0, 1]], "three principal"),
        ([True, True, True], "three principal"),
        ("big", "three principal"),
    ],
)
def test_impossible_inertia_is_refused(value, cause):
    with pytest.raises(ValueError, match=cause):
        TypeAdapter(Inertia).validate_python(value)
