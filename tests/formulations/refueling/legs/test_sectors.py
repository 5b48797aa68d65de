from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import orbitbench as ob
from orbitbench.formulations.refueling.legs.arcs import lead_at, transfers
from orbitbench.formulations.refueling.legs.ledger import DAY
from orbitbench.formulations.refueling.legs.sectors import MOST_SECTORS, Stops, cut_sectors, search_phasing
from orbitbench.formulations.refueling.mission import Mission

DRIFTS = st.sampled_from([0, 0.1, -0.5, 2, -4, 7.2, -7.2])


def pair(tilt_deg, lead_deg, drifts, **keys):
    shared = {"raan_deg": 0, "demand_kg": 50}
    targets = [
        {"name": "A", "inclination_deg": 0, "phase_deg": 0, "drift_deg_day": drifts[0], **shared},
        {
            "name": "B",
            "inclination_deg": tilt_deg,
            "phase_deg": lead_deg,
            "drift_deg_day": drifts[1],
            **shared,
        },
    ]
    return Mission(ob.load_instance("refueling/small", {"targets": targets, **keys}))


def least_margin(mission, count=8000):
    """The least by which random legs from A, reached at time 0, cost more than their sectors promise."""
    random, arc, rules = np.random.default_rng(0), mission.arcs[1, 2], mission.rules
    wait = random.choice([0, 0, 1, 5, 60], count) * random.uniform(0, DAY, count)
    depart = rules.service + wait
    lead = lead_at(arc, depart)
    angle, offset = random.uniform(-1.6, 1.6, (2, count)) * 10 ** random.uniform(-2, 0, count)
    half_turns = random.integers(-1, rules.longest_flight / 3 + 3, count)
    flight = ((np.pi * half_turns - lead % (2 * np.pi) + offset) / arc["goal_rate"]).clip(
        1e-3, rules.longest_flight
    )
    cost, _ = transfers(arc["tilt"], lead, angle, flight, arc["rate"], arc["goal_rate"])

    # Sectors of no width promise the most.
    advance = np.r_[0, (arc["goal_rate"] - 1) * (depart + flight)]
    stops = Stops(np.r_[1, np.full(count, 2)], advance, np.zeros(count + 1))
    phasing = search_phasing(mission, stops, np.zeros(count, int), np.arange(1, count + 1))
    excess, soonest = phasing.samples(phasing.kind)
    is_in_time = soonest <= (wait + flight)[:, None]
    promised = phasing.plane_change + np.where(is_in_time, excess, inf).min(axis=1)
    return (cost - promised).min()


@pytest.mark.slow
@settings(max_examples=15)
@given(
    st.sampled_from([0, 0.05, 1, 4, 15, 50, 120]),
    st.floats(-180, 180),
    st.tuples(DRIFTS, DRIFTS).filter(any),
    st.sampled_from([1, 10]),
)
def test_no_leg_beats_its_sectors(tilt_deg, lead_deg, drifts, max_leg_days):
    assert least_margin(pair(tilt_deg, lead_deg, drifts, max_leg_days=max_leg_days)) >= -1e-9


@pytest.mark.parametrize(("days", "reach_deg"), [(20, [10, -80]), (inf, [360, -360])])
def test_the_sectors_cover_all_that_a_target_can_reach(days, reach_deg):
    stops = cut_sectors(pair(1, 0, (0.5, -4)), days * DAY)
    assert (stops.slot[0], stops.width[0]) == (0, 0)
    for slot, reach in enumerate(np.radians(reach_deg), 1):
        middle, width = stops.advance[stops.slot == slot], stops.width[stops.slot == slot]
        edges = np.linspace(0, reach, len(middle) + 1)
        assert middle == pytest.approx((edges[:-1] + edges[1:]) / 2)
        assert width == pytest.approx(abs(np.diff(edges)))


def test_many_drifting_targets_share_the_sectors(fleet):
    targets = [target.to_data() | {"drift_deg_day": 1} for target in fleet(90).targets]
    stops = cut_sectors(Mission(ob.load_instance(fleet(90), {"targets": targets})), inf)
    assert len(stops.slot) <= 1 + 90 + MOST_SECTORS
