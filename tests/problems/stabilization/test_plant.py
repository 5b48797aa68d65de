"""The flown body against theory: frequencies, conservation, and which axis is stable."""

import numpy as np
import pytest

import orbitbench as ob
from orbitbench.problems.mechanics.rigid_body import to_inertial
from orbitbench.problems.stabilization import trials
from orbitbench.problems.stabilization.plant import Plant
from orbitbench.problems.stabilization.simulation import fly
from orbitbench.problems.stabilization.solution import Boom, Regulator, Spinner

FREE = {"disturbance": {"gravity_gradient": False}}
GAIN = np.hstack([0.1 * np.eye(3), 1.5 * np.eye(3)])


def plant(name, part, **overrides):
    return Plant(ob.load_instance(f"stabilization/{name}", overrides), part)


def frequency(time, signal):
    before = np.flatnonzero(signal[:-1] * signal[1:] < 0)
    crossings = time[before] - signal[before] * np.diff(time)[before] / np.diff(signal)[before]
    return np.pi / np.diff(crossings).mean()


def test_the_moments_with_a_boom_are_those_of_its_point_masses():
    places = np.r_[0, (np.arange(2000) + 0.5) / 2000 * 5, 5]
    masses = np.r_[100, np.full(2000, 0.5 / 2000), 3]
    added = masses @ (places - masses @ places / masses.sum()) ** 2
    body = plant("gravity-gradient", Boom(boom_length_m=5, tip_mass_kg=3, damping_n_m_s=0))
    assert body.moments == pytest.approx([10 + added, 12 + added, 8])


def test_pitch_librates_at_its_known_frequency():
    body = plant("gravity-gradient", Boom(boom_length_m=5, tip_mass_kg=3, damping_n_m_s=0))
    (ix, iy, iz), n = body.moments, (398600 / 7071**3) ** 0.5
    flight = fly(body, body.initial_state([0, 0.1, 0]), np.linspace(0, 30_000, 3000))
    flown = frequency(flight.time_s, body.angles_deg(flight.states)["pitch"])
    assert flown == pytest.approx(n * np.sqrt(3 * (ix - iz) / iy), rel=1e-5)


def test_a_spinner_nutates_at_the_frequency_of_equation_3_3():
    body = plant("spin", Spinner(spin_rate_rpm=10, damper_inertia_kg_m2=1e-9, damping_n_m_s=1e-12), **FREE)
    flight = fly(body, body.initial_state(impulse=[0.01, 0, 0]), np.linspace(0, 200, 3000))
    known = 1.047198 * np.sqrt((1 - 12 / 10) * (1 - 12 / 8))
    assert frequency(flight.time_s, flight.states[4]) == pytest.approx(known, rel=1e-5)


@pytest.mark.parametrize(
    ("moments", "stable"), [([10, 12, 8], True), ([12, 10, 8], False), ([12, 5, 12], False)]
)
def test_only_the_major_axis_is_stable_under_damping(moments, stable):
    spinner = Spinner(spin_rate_rpm=10, damper_inertia_kg_m2=0.5, damping_n_m_s=0.5)
    body = plant("spin", spinner, inertia_kg_m2=moments, **FREE)
    last = fly(body, body.initial_state([1, 0, 0]), np.linspace(0, 1500, 500)).error_deg[-100:].max()
    assert last < 0.01 if stable else last > 60


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("spin", Spinner(spin_rate_rpm=5, damper_inertia_kg_m2=0.2, damping_n_m_s=0.1)),
        ("three-axis", Regulator(gain=GAIN)),
    ],
)
def test_momentum_is_conserved_without_external_torques(name, part):
    body = plant(name, part, **FREE)
    flight = fly(body, body.initial_state([20, -30, 10], [0.1, 0.05, -0.1]), np.linspace(0, 500, 50))
    in_body = body.moments[:, None] * flight.states[4:7] + flight.states[7:]
    x, y, z = to_inertial(flight.states, in_body)
    turned = body.frame_rate[1] * flight.time_s
    inertial = [x * np.cos(turned) + z * np.sin(turned), y, z * np.cos(turned) - x * np.sin(turned)]
    assert np.ptp(flight.states[7:], axis=1).max() > 0.01
    assert np.ptp(inertial, axis=1).max() < 1e-7


def test_an_averaged_spin_drifts_as_the_flown_one(monkeypatch):
    spinner = Spinner(spin_rate_rpm=5, damper_inertia_kg_m2=0.5, damping_n_m_s=0.3)
    body = plant("spin", spinner, offset_deg=[0, 0, 0])
    whole = trials.measure_pointing(body)
    monkeypatch.setattr(trials, "MAX_TURNS", 200)
    averaged = trials.measure_pointing(body)
    assert (whole.averaged_s, averaged.averaged_s) == (None, 2400)
    assert averaged.peak_deg == pytest.approx(whole.peak_deg, rel=1e-3)
