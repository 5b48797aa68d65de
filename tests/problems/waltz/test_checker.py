from math import tau

import pytest

import orbitbench as ob
from orbitbench.problems.waltz.checker import check, check_certificate
from orbitbench.problems.waltz.schema import Pace


def faults(instance, turns, rates):
    found = check(instance, Pace(turns=turns, rates_rad_s=rates))
    return [residual.name for residual in found.residuals if not residual.passed]


@pytest.fixture(scope="module")
def best():
    return ob.solve("waltz/varied-pace")


def test_no_cell_can_go_faster(best):
    rates, found = best.solution.rates_rad_s, set()
    assert faults(best.instance, 8, rates) == []
    for cell, rate in enumerate(rates):
        (fault,) = faults(best.instance, 8, [*rates[:cell], rate * (1 + 1e-8), *rates[cell + 1 :]])
        found.add(fault)
    assert found == {"excess wheel speed", "excess steering rate"}


@pytest.mark.parametrize(
    ("turns", "rates", "fault"),
    [
        (13, [0.01], "turns out of range"),
        (0, [0.01], "turns out of range"),
        (3, [0.01], "windings beyond the cables"),
        (9, [0.01, 0.01], "missing or spare rates"),
        (9, [], "missing or spare rates"),
        (9, [0], "rates that are not positive"),
        (9, [-0.1], "rates that are not positive"),
    ],
)
def test_a_broken_rule_is_named(turns, rates, fault):
    assert faults(ob.load_instance("waltz/tricol"), turns, rates) == [fault]


def test_a_cusp_is_refused_at_any_pace():
    instance = ob.load_instance("waltz/tricol", {"waltz.distance_m": tau * 4 * 0.315, "robot.cable_turns": 9})
    assert faults(instance, 4, [1e-30]) == ["cusp at R = rho"]


def test_a_slow_pace_passes_with_its_gap(best):
    found = check(best.instance, Pace(turns=12, rates_rad_s=[0.5] * 36))
    assert (found.optimality, found.objective) == ("feasible", pytest.approx(12 * tau / 0.5))
    assert found.bound == pytest.approx(best.objective)


def test_a_false_proof_of_infeasibility_fails(best):
    (residual,) = check_certificate(best.instance, {"least_unwound_turns": 99})
    assert not residual.passed


def test_the_figure_shows_the_pace(best):
    (steps,) = best.plot().axes[-1].patches
    assert steps.get_data().values.tolist() == best.solution.rates_rad_s


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("waltz.turns", [3.5, 12]),
        ("waltz.turns", [12, 3]),
        ("waltz.turns", [0, 3]),
        ("waltz.turns", [3]),
        ("waltz.turns", [3, 10**9]),
        ("waltz.cells", 1.5),
        ("waltz.cells", 0),
        ("waltz.distance_m", float("inf")),
        ("waltz.pace", 1),
        ("robot.cable_turns", 0.5),
        ("robot.cable_turns", -1),
        ("robot.radius_m", 0),
    ],
)
def test_bad_input_names_its_key(key, value):
    with pytest.raises(ob.InputError, match=key):
        ob.load_instance("waltz/tricol", {key: value})
