import numpy as np
import pytest
from scipy.integrate import quad_vec

import orbitbench as ob
from orbitbench.bundled import instances_of

MARS, LIMIT = "weak-thrust/mars-2020", "engine.max_acceleration_m_s2"
ACCURACY = {"multipliers": 1e-7, "conic": 2e-5, "direct": 2e-5}


def miss(xi, eta):
    return {"miss": {"xi_km": xi, "eta_km": eta}}


def impulsive(instance):
    return ob.solve(instance, overrides={"problem": "impulsive", LIMIT: None})


def own(influence, values, limit):
    keys = {"influence": influence, "miss": values, "window": {"end_s": 10}}
    return {"problem": "weak-thrust", "engine": {"max_acceleration_m_s2": limit}, **keys}


@pytest.mark.parametrize("formulation", ACCURACY)
@pytest.mark.parametrize(
    ("overrides", "cost", "by_impulses"),
    [(miss(5000, 5000), 0.367085, 0.355899), (miss(15000, -10000), 2.036274, 2.001665)],
)
def test_reference_costs(formulation, overrides, cost, by_impulses):
    result = ob.solve(MARS, formulation, overrides=overrides)
    assert (result.status, result.bound_kind) == ("solved", "proven")
    assert (result.objective, impulsive(result.instance).objective) == pytest.approx(
        (cost, by_impulses), abs=1e-6
    )
    assert result.gap <= ACCURACY[formulation]
    assert [arc.throttle for arc in result.solution.arcs] == [1]


@pytest.mark.parametrize("formulation", ACCURACY)
def test_a_miss_out_of_reach_gives_the_least_acceleration(formulation):
    result = ob.solve(MARS, formulation, overrides=miss(60000, 60000))
    least = result.certificate["least_acceleration_m_s2"]
    assert (result.status, f"{least:.7g}" in result.message) == ("infeasible", True)
    assert ob.solve(result.instance, overrides={LIMIT: least}).status == "solved"
    assert ob.solve(result.instance, overrides={LIMIT: least * (1 - 1e-6)}).status == "infeasible"


def test_thrust_is_full_along_the_primer_and_switches_where_it_is_one():
    result = ob.solve("weak-thrust/mars-long")
    instance, (first, second) = result.instance, result.solution.arcs

    def primer(time):
        return result.solution.multipliers @ instance.influence_at(time)

    def rate(time):
        return 3.86e-7 * instance.influence_at(time) @ primer(time) / np.linalg.norm(primer(time))

    assert np.linalg.norm(primer([first.end_s, second.start_s, second.end_s]), axis=1) == pytest.approx(
        1, abs=1e-12
    )
    moved = sum(quad_vec(rate, arc.start_s, arc.end_s)[0] for arc in (first, second))
    assert moved == pytest.approx([-10000, 10000, -1800], rel=1e-8)


@pytest.mark.parametrize("name", ["mars-long", "sun-line"])
def test_the_cost_tends_to_that_of_impulses(name):
    results = [ob.solve(f"weak-thrust/{name}", overrides={LIMIT: 10.0**power}) for power in range(-6, 4)]
    limit = impulsive(results[0].instance)
    excess = np.array([result.objective / limit.objective - 1 for result in results])
    assert all(result.gap <= 1e-7 for result in results)
    assert (excess[1:7] < excess[:6] / 5).all()
    assert abs(excess[-1]) < 1e-8
    assert all(len(result.solution.arcs) == len(limit.solution.burns) for result in results[:8])


@pytest.mark.parametrize(
    "name", [name for name in instances_of("weak-thrust") if ob.load_instance(name).miss]
)
@pytest.mark.parametrize(
    "formulation", [pytest.param(f, marks=[] if f == "multipliers" else pytest.mark.slow) for f in ACCURACY]
)
def test_bundled_instances(name, formulation):
    result, exact = ob.solve(name, formulation), ob.solve(name)
    assert result.objective == pytest.approx(exact.bound, rel=ACCURACY[formulation])
    assert (result.status, len(result.solution.arcs)) == ("solved", len(exact.solution.arcs))


@pytest.mark.slow
@pytest.mark.parametrize("formulation", ["conic", "direct"])
@pytest.mark.parametrize("direction", ["earth", "sun-earth", "sun-plane"])
def test_the_formulations_agree_on_restricted_directions(formulation, direction):
    overrides = {"engine.direction": direction} | miss(4000, 10000)
    result, exact = (ob.solve(MARS, name, overrides=overrides) for name in (formulation, "multipliers"))
    assert (result.status, exact.status) == ("solved", "solved")
    assert result.objective == pytest.approx(exact.bound, rel=ACCURACY[formulation])


@pytest.mark.slow
@pytest.mark.parametrize("transcription", ["hermite-simpson", "trapezoid", "multiple-shooting"])
def test_direct_takes_other_transcriptions(transcription):
    result = ob.solve(MARS, "direct", options={"transcription": transcription, "intervals": 60})
    assert (result.status, result.objective) == ("solved", pytest.approx(0.367085, abs=1e-6))


@pytest.mark.parametrize("formulation", ACCURACY)
def test_a_free_mass_in_closed_form(formulation):
    """Moving 16 m and stopping within 10 s at 1 m/s^2 takes 2 s of thrust at each end."""
    keys = own(lambda t: [[10 - t, 0, 0], [1, 0, 0]], {"x": -16, "v": 0}, 1)
    result = ob.solve(keys, formulation)
    assert (result.status, result.objective) == ("solved", pytest.approx(4))
    assert [(arc.start_s, arc.end_s) for arc in result.solution.arcs] == [
        pytest.approx((0, 2)),
        pytest.approx((8, 10)),
    ]
    certificate = ob.solve(keys, formulation, overrides={LIMIT: 0.5}).certificate
    assert certificate["least_acceleration_m_s2"] == pytest.approx(16 / 25, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("formulation", ["multipliers", "conic"])
@pytest.mark.parametrize("limit", [0.501, 0.7, 100])
@pytest.mark.parametrize("turn", [0, 1])
def test_a_singular_arc_where_every_time_is_as_good(formulation, limit, turn):
    def influence(t):
        return [[np.cos(turn * t), np.sin(turn * t), 0], [-np.sin(turn * t), np.cos(turn * t), 0]]

    result = ob.solve(own(influence, {"a": 3, "b": 4}, limit), formulation)
    assert (result.status, result.objective) == ("solved", pytest.approx(5, rel=1e-7))
    assert result.gap <= ACCURACY[formulation]


@pytest.mark.parametrize("formulation", ACCURACY)
def test_zero_miss_and_a_window_of_one_instant(formulation):
    instant = {"window": {"start_day": 30, "end_day": 30}}
    for overrides in (miss(0, 0), miss(0, 0) | instant):
        result = ob.solve(MARS, formulation, overrides=overrides)
        assert (result.status, result.objective, result.gap, result.solution.arcs) == ("solved", 0, 0, [])
    result = ob.solve(MARS, formulation, overrides=instant)
    assert (result.status, "one instant" in result.message) == ("infeasible", True)


def test_a_time_limit_is_a_result():
    assert ob.solve(MARS, time_limit_s=1e-9).status == "limit"


def test_an_engine_that_is_exactly_strong_enough():
    result = ob.solve(own(lambda t: np.eye(3)[:2], {"a": 3, "b": 4}, 0.5))
    assert (result.status, result.objective) == ("solved", pytest.approx(5))
