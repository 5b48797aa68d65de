import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbitbench.formulations.refueling.legs.arcs import ARC, LOWEST_PERIGEE, transfers
from orbitbench.formulations.refueling.legs.relaxed import corners
from orbitbench.formulations.refueling.legs.tables import COARSE, FINE, FINEST, search_legs


def table_of(tilt, lead, longest, sampling=FINE):
    arcs = np.zeros((1, 1), ARC)
    arcs["tilt"], arcs["lead"] = tilt, lead
    arcs["rate"] = arcs["goal_rate"] = 1
    return search_legs(arcs, longest, sampling)


@pytest.mark.parametrize(
    "sampling",
    [FINE, *(pytest.param(each, marks=pytest.mark.slow) for each in (COARSE, FINEST))],
    ids=["fine", "coarse", "finest"],
)
@given(st.sampled_from([0, 0.001, 0.03, 0.2, 0.6, 1, 2]), st.floats(-6, 6), st.sampled_from([7, 20, 63, 400]))
def test_no_leg_beats_the_table(sampling, tilt, lead, longest):
    """Departures are drawn at every distance from the crossing line, and flights from the dips."""
    table, random = table_of(tilt, lead, longest, sampling), np.random.default_rng(0)
    angle, offset = random.uniform(-1.6, 1.6, (2, 20_000)) * 10 ** random.uniform(-3, 0, 20_000)
    flight = (np.pi * random.integers(0, longest / 3 + 4, 20_000) - lead + offset).clip(1e-3, longest)
    promised = np.where(table.soonest[0, 0] <= flight[:, None], table.least_cost[0, 0], np.inf).min(axis=1)
    assert (transfers(tilt, lead, angle, flight)[0] >= promised - 1e-9).all()


def test_phasing_costs_what_keplers_third_law_says():
    axis = (1 - 0.5 / (2 * np.pi * 10)) ** (2 / 3)
    assert 2 * axis - 1 > LOWEST_PERIGEE
    assert table_of(0, 0.5, 63).cost.min() == pytest.approx(2 * (1 - np.sqrt(2 - 1 / axis)), rel=2e-4)


def test_a_pure_plane_change_costs_one_burn():
    assert table_of(0.9, 0, 63).cost.min() == pytest.approx(2 * np.sin(0.45), rel=2e-4)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=1), st.floats(0, 1))
def test_the_best_choice_at_any_price_is_a_corner(points, share):
    choices, prices = np.array(points, float).T, np.array([share, 1 - share])
    assert (prices @ corners(choices)).min() == pytest.approx((prices @ choices).min())
