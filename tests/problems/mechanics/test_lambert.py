import numpy as np
import pytest
from numpy.linalg import norm

from orbitbench.problems.mechanics.kepler import propagate
from orbitbench.problems.mechanics.lambert import lambert
from orbitbench.problems.mechanics.transfer import cheapest_transfer

MU = 398600.4418
DER = (22592.145603, -1599.915239, -19783.950506), (1922.067697, 4054.157051, -8925.727465)


@pytest.mark.parametrize(
    ("revolutions", "prograde", "published"),
    [
        (0, True, [(2.000652697, 0.387688615, -2.666947760)]),
        (0, False, [(2.96616042, -1.27577231, -0.75545632)]),
        (1, True, [(0.50335770, 0.61869408, -1.57176904), (-2.45759553, 1.16945801, 0.43161258)]),
        (1, False, [(1.33645655, -0.94654565, 0.30211211), (-1.38861608, -0.47836611, 2.21280154)]),
    ],
)
def test_der(revolutions, prograde, published):
    for branch, expected in zip(("left", "right"), published, strict=False):
        v1, _ = lambert(*DER, 36000, MU, revolutions=revolutions, prograde=prograde, branch=branch)
        assert v1 == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("branch", ["left", "right"])
def test_der_has_no_revolution_in_half_the_time(branch):
    assert np.isnan(lambert(*DER, 18000, MU, revolutions=1, branch=branch)).all()


def test_vallado():
    v1, _ = lambert((15945.34, 0, 0), (12214.83899, 10249.46731, 0), 4560, MU)
    assert v1 == pytest.approx((2.058913, 2.915965, 0), abs=1e-6)


def states(count, seed, spread):
    """Near-circular prograde states for a small spread, and any conic for a large one."""
    random = np.random.default_rng(seed)
    angle = random.uniform(0, 2 * np.pi, count)
    r = np.stack([np.cos(angle), np.sin(angle), 0 * angle], 1)
    v = np.cross((0, 0, 1), r)
    return r + spread * random.normal(size=r.shape), v + spread * random.normal(size=r.shape)


def test_every_orbit_is_found_on_some_branch():
    r1, v1 = states(5000, 0, 0.3)
    time = 10 ** np.random.default_rng(1).uniform(-3, 1.2, len(r1))
    r2, _ = propagate(r1, v1, time, 1)
    arcs = [
        lambert(r1, r2, time, 1, revolutions=turns, branch=branch, normal=np.cross(r1, v1))[0]
        for turns in range(60)
        for branch in ("left", "right")
    ]
    assert np.nanmin(norm(arcs - v1, axis=-1), axis=0).max() < 1e-8


@pytest.mark.parametrize("excess", [0, 1e-13, -1e-9, 1e-6, -1e-4, 1e-3, -0.02, 0.05])
def test_arcs_near_the_parabola(excess):
    r1, v1 = np.array([1.0, 0, 0]), np.sqrt(2) * (1 + excess) * np.array([-0.6, 0.8, 0])
    times = np.geomspace(0.01, 30, 20)
    r2, v2 = propagate(r1, v1, times, 1)
    leaving, arriving = lambert(r1, r2, times, 1)
    assert abs(leaving - v1).max() < 1e-11
    assert abs(arriving - v2).max() < 1e-11


def test_half_a_turn_lies_in_the_stated_plane():
    normal = np.array([0, -0.6, 0.8])
    v1, v2 = lambert((1, 0, 0), (-3, 0, 0), np.pi * 2**1.5, 1, normal=normal)
    assert v1 == pytest.approx(np.sqrt(1.5) * np.array([0, 0.8, 0.6]), abs=1e-13)
    assert v2 == pytest.approx(-v1 / 3, abs=1e-13)


def test_whole_turns_to_the_same_point_are_a_phasing_orbit():
    v1, v2 = lambert((1, 0, 0), (1, 0, 0), 3 * 2 * np.pi * 1.1**1.5, 1, revolutions=3, branch="right")
    assert v1 == pytest.approx((0, np.sqrt(2 - 1 / 1.1), 0), abs=1e-13)
    assert v2 == pytest.approx(v1, abs=1e-13)


@pytest.mark.parametrize("time", [19.5, 23.0])
@pytest.mark.parametrize("centre", [0, np.pi])
def test_arcs_arrive_on_both_sides_of_the_singular_angles(centre, time):
    offsets = np.geomspace(1e-16, 1e-2, 29)
    angle = centre + np.concatenate([-offsets, [0], offsets])
    r2 = np.stack([np.cos(angle), np.sin(angle), 0 * angle], 1)
    burn1, burn2 = cheapest_transfer((1, 0, 0), (0, 1, 0), r2, np.cross((0, 0, 1), r2), time, 1)
    reached, _ = propagate((1, 0, 0), np.add(burn1, (0, 1, 0)), time, 1)
    assert abs(reached - r2).max() < 1e-9
    cost = norm(burn1, axis=1) + norm(burn2, axis=1)
    assert cost[abs(angle - centre) < 1e-7] == pytest.approx(cost[len(offsets)], abs=1e-6)


@pytest.mark.parametrize(("spread", "lowest"), [(0.0, 0.0), (0.05, 0.156), (0.3, 0.5), (1.0, 0.0)])
def test_pruning_loses_no_minimum(spread, lowest):
    (r1, v1), (r2, v2) = states(3000, 2, spread), states(3000, 3, spread)
    time = np.random.default_rng(4).uniform(0.05, 25, len(r1)) * np.minimum(norm(r1, axis=1), 1) ** 1.5
    least = np.full(len(r1), np.inf)
    for turns in range(13):
        for branch in ("left", "right"):
            for prograde in (True, False):
                w1, w2 = lambert(r1, r2, time, 1, revolutions=turns, branch=branch, prograde=prograde)
                momentum = np.cross(r1, w1)
                eccentricity = norm(np.cross(w1, momentum) - r1 / norm(r1, axis=1)[:, None], axis=1)
                clear = norm(momentum, axis=1) ** 2 / (1 + eccentricity) >= lowest
                least = np.fmin(least, np.where(clear, norm(w1 - v1, axis=1) + norm(v2 - w2, axis=1), np.inf))
    cost = norm(cheapest_transfer(r1, v1, r2, v2, time, 1, min_periapsis=lowest), axis=-1).sum(axis=0)
    assert np.nan_to_num(cost, nan=np.inf) == pytest.approx(least, rel=1e-9)


@pytest.mark.parametrize("time", [0, -1, np.nan, np.inf])
def test_impossible_times_give_nan(time):
    assert np.isnan(lambert(*DER, time, MU)).all()
    assert np.isnan(cheapest_transfer(DER[0], (0, 1, 0), DER[1], (0, 1, 0), time, MU)).all()


def test_batches_broadcast_and_equal_single_cases():
    times = np.linspace(1000, 90000, 9000).reshape(3, -1)
    v1, _ = lambert(*DER, times, MU)
    assert v1.shape == (3, 3000, 3)
    assert (v1[2, 2999] == lambert(*DER, 90000, MU)[0]).all()
    assert lambert(*DER, [], MU)[0].shape == (0, 3)
