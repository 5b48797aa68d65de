"""Models as guidance engineers write them: cones with slacks, dynamics that jump, and angles."""

import runpy
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

import orbitbench as ob

CONES = {"norm": lambda u, s: ca.norm_2(u) <= s, "squares": lambda u, s: ca.sumsqr(u) <= s**2}


def solved(*arguments, **named):
    result = ob.solve(*arguments, **named)
    assert result.status == "solved", result.message
    return result


@pytest.mark.parametrize("form", CONES)
def test_a_thrust_under_a_slack_coasts_in_the_apex(form):
    model = ob.OptimalControl("slack", 3)
    model.state("r", 2, initial=0, final=[0.6, 0.8])
    v, u, s = (
        model.state("v", 2, initial=0, final=0),
        model.control("u", 2),
        model.control("s", bounds=(0, 1)),
    )
    model.dynamics(r=v, v=u)
    model.subject_to(CONES[form](u, s))
    model.minimize(model.integral(s))
    result = solved(model)
    assert result.objective == pytest.approx(3 - 5**0.5, rel=1e-7)
    assert (np.linalg.norm(result.solution["u"], axis=1) <= result.solution["s"] + 1e-8).all()


def landing(duration):
    model = ob.OptimalControl("landing", duration)
    r = model.state("r", 3, initial=[10, 4, 3], final=0)
    v = model.state("v", 3, initial=[-2, 1, -2], final=0)
    u, s = model.control("u", 3), model.control("s", bounds=(0, 4))
    model.dynamics(r=v, v=u - ca.DM([1.6, 0, 0]))
    model.subject_to(ca.norm_2(u) <= s)
    model.subject_to(ca.norm_2(r[1:]) <= 0.7 * r[0], name="glide slope")
    model.minimize(model.integral(s))
    return model


@pytest.mark.slow
def test_a_landing_in_the_apex_of_a_glide_slope_costs_what_a_conic_solver_finds():
    free = solved(landing((1, 20)))
    convex = ob.solve(landing(free.solution.duration), "trapezoid", "clarabel", options={"intervals": 400})
    assert free.objective == pytest.approx(convex.objective, rel=1e-4)


@pytest.mark.slow
def test_a_norm_may_vanish_all_along_the_guess():
    model = ob.OptimalControl("drag", 1)
    v, u = model.state("v", 2, initial=0, guess=0), model.control("u", 2, bounds=(0, [0.6, 0.8]))
    model.dynamics(v=u - ca.norm_2(v) * v)
    model.maximize(model.at_end(ca.dot(v, ca.DM([0.6, 0.8]))))
    assert solved(model).objective == pytest.approx(np.tanh(1), rel=1e-6)


def test_an_equation_on_the_states_keeps_its_dual():
    def cost(offset):
        model = ob.OptimalControl("track", 1)
        x, v, u = model.state("x"), model.state("v"), model.control("u", bounds=(-9, 9))
        model.dynamics(x=v, v=u - x)
        model.subject_to(x - model.time**2 == offset, name="track")
        model.minimize(model.integral(u))
        return solved(model, "hermite-simpson")

    result = cost(0.5)
    assert (result.objective, result.duals["track"]) == pytest.approx((2 + 1 / 3 + 0.5, 1), rel=1e-5)


@pytest.mark.parametrize(
    "transcription",
    [
        "radau",
        *(
            pytest.param(each, marks=pytest.mark.slow)
            for each in ["trapezoid", "hermite-simpson", "multiple-shooting", "single-shooting"]
        ),
    ],
)
def test_a_jump_of_the_dynamics_is_located(transcription):
    model = ob.OptimalControl("mud", (0.1, 10))
    x = model.state("x", initial=0, final=2)
    model.dynamics(x=model.control("u", bounds=(0, 1)) * ca.if_else(x < 1, 1, 0.5))
    model.minimize(model.duration)
    result = solved(model, transcription)
    assert (result.objective, *result.solution.switches) == pytest.approx((3, 1), rel=1e-6)


@pytest.mark.slow
def test_one_surface_may_be_written_in_two_ways():
    model = ob.OptimalControl("refraction", (0.1, 10))
    model.state("x", initial=0, final=7)
    y, heading = model.state("y", initial=-3, final=4), model.control("heading", bounds=(0, np.pi))
    model.dynamics(
        x=ca.if_else(y < 0, 4, 3) * ca.cos(heading), y=(3.5 - ca.sign(2 * y) / 2) * ca.sin(heading)
    )
    model.minimize(model.duration)
    assert solved(model).objective == pytest.approx(35 / 12, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("moments", "degrees"),
    [([120, 100, 100], (180, 15, 0)), ([120, 150, 80], (180, 20, 2)), ([80, 100, 100], (150, 30, 2))],
)
def test_a_turn_around_a_forbidden_cone_has_no_needless_arc(moments, degrees):
    """The solver leaves the first two with an arc of microseconds. The third grazes the cone very briefly."""
    angle, half_width, elevation = np.radians(degrees)
    inertia, sensor = ca.DM(moments), ca.DM([1, 0, 0])
    model = ob.OptimalControl("turn", (1, 100))
    q = model.state("q", 4, initial=[1, 0, 0, 0], final=[np.cos(angle / 2), 0, 0, np.sin(angle / 2)])
    w, torque = model.state("w", 3, initial=0, final=0), model.control("torque", 3, bounds=(-1, 1))
    turning = ca.vertcat(-ca.dot(q[1:], w), q[0] * w + ca.cross(q[1:], w)) / 2
    model.dynamics(q=turning, w=(torque - ca.cross(w, inertia * w)) / inertia)
    sight = sensor + 2 * ca.cross(q[1:], ca.cross(q[1:], sensor) + q[0] * sensor)
    level = np.cos(elevation)
    sun = ca.DM([np.cos(angle / 2) * level, np.sin(angle / 2) * level, np.sin(elevation)])
    model.subject_to(ca.dot(sight, sun) <= np.cos(half_width))
    model.minimize(model.duration)
    solution = solved(model).solution
    assert np.diff([0, *solution.switches, solution.duration]).min() > 0.1


def test_a_brief_arc_that_is_needed_stays():
    model = ob.OptimalControl("kick", 1)
    model.state("x", initial=0, final=1)
    u = model.control("u", bounds=(0, 2000))
    model.dynamics(x=model.state("v", initial=0), v=u)
    model.minimize(model.integral(u))
    assert solved(model).solution.switches == pytest.approx([1 - 0.999**0.5], rel=1e-4)


@pytest.mark.slow
def test_starts_find_the_quickest_recovery_of_the_f8_aircraft():
    """The problem is from mintOC. The guess leads to 5.72865."""
    model = ob.OptimalControl("f8", (1, 10))
    a, b, c = (model.state(name, initial=0.4655 * (name == "a"), final=0) for name in "abc")
    w = model.control("w", bounds=(0, 1))

    def rates(d):
        of_a = -0.877 * a + c - 0.088 * a * c + 0.47 * a**2 - 0.019 * b**2 - a**2 * c + 3.846 * a**3
        of_c = -4.208 * a - 0.396 * c - 0.47 * a**2 - 3.564 * a**3
        return ca.vertcat(
            of_a - 0.215 * d + 0.28 * a**2 * d + 0.47 * a * d**2 + 0.63 * d**3,
            c,
            of_c - 20.967 * d + 6.265 * a**2 * d + 46 * a * d**2 + 61.4 * d**3,
        )

    model.dynamics(
        dict(zip("abc", ca.vertsplit(w * rates(0.05236) + (1 - w) * rates(-0.05236)), strict=True))
    )
    model.minimize(model.duration)
    assert solved(model, options={"starts": 30}).objective == pytest.approx(3.78086, rel=1e-5)


@pytest.mark.slow
def test_the_flight_to_mars_by_a_size_and_two_angles():
    def thrust_of(model):
        size = model.control("size", bounds=(0, 0.5))
        a, b = model.control("a", bounds=(-np.pi, np.pi)), model.control("b", bounds=(-np.pi / 2, np.pi / 2))
        return size * ca.vertcat(ca.cos(a) * ca.cos(b), ca.sin(a) * ca.cos(b), ca.sin(b)), size

    earth_to_mars = runpy.run_path(str(Path(__file__).with_name("published.py")))["earth_to_mars"]
    assert solved(earth_to_mars(thrust_of)).objective == pytest.approx(603.935, rel=1e-5)


@pytest.mark.slow
def test_a_breached_interval_is_split_though_a_contact_lies_at_its_edge():
    posed = ob.formulate("antenna/ivanova-2020", "time-optimal")
    posed.model.subject_to(posed.model["slew_momentum"], bounds=(-1, 1))
    solved(posed)


def mars_landing(form, duration):
    """Acikmese and Ploen (2007), in metres, seconds and kilograms. The objective is the fuel."""
    cant = np.cos(np.radians(27))
    flow, least, most = 1 / (225 * 9.807 * cant), 0.3 * 18600 * cant, 0.8 * 18600 * cant
    gravity, wet = ca.DM([-3.7114, 0, 0]), 1905
    model = ob.OptimalControl("mars", duration)
    r = model.state("r", 3, initial=[1500, 0, 2000], final=0)
    v = model.state("v", 3, initial=[-75, 0, 100], final=0)
    u, s = model.control("u", 3), model.control("s", bounds=(0, None))
    model.subject_to(ca.norm_2(u) <= s)
    model.subject_to(ca.norm_2(r[1:]) <= np.tan(np.radians(86)) * r[0])
    if form == "thrust":
        mass = model.state("m", initial=wet)
        model.dynamics(r=v, v=u / mass + gravity, m=-flow * s)
        model.subject_to(s >= least, name="least")
        model.subject_to(s <= most, name="most")
    else:
        z = model.state("z", initial=np.log(wet))
        mass = ca.exp(z)
        model.dynamics(r=v, v=u + gravity, z=-flow * s)
    if form == "log-mass":
        model.subject_to(least - mass * s <= 0, name="least")
        model.subject_to(mass * s <= most, name="most")
    if form == "convex":
        z0 = ca.log(wet - flow * most * model.time)
        model.subject_to(least * ca.exp(-z0) * (1 - (z - z0) + (z - z0) ** 2 / 2) <= s)
        model.subject_to(s <= most * ca.exp(-z0) * (1 - (z - z0)))
    model.minimize(wet - model.at_end(mass))
    return model


@pytest.mark.slow
def test_a_landing_on_mars_is_the_same_in_thrust_and_in_log_mass():
    """In the latter the bounds of the slack move with the mass."""
    plain, logarithmic = (solved(mars_landing(form, (40, 120))) for form in ("thrust", "log-mass"))
    assert logarithmic.objective == pytest.approx(plain.objective, rel=1e-6)
    assert logarithmic.solution.switches == pytest.approx(plain.solution.switches, rel=1e-3)
    assert logarithmic.duals["most"] == pytest.approx(plain.duals["most"], rel=1e-3)
    assert logarithmic.duals["least"] == pytest.approx(-plain.duals["least"], rel=1e-3)


@pytest.mark.slow
def test_the_convex_landing_on_mars_takes_a_little_more_fuel():
    """Its bounds on the slack lie just within the true ones."""
    result = solved(mars_landing("convex", 81))
    assert 0 < result.objective - solved(mars_landing("thrust", 81)).objective < 0.05
    assert (result.optimality, result.solution.switches.size) == ("stationary", 2)


def cart(most, least=lambda model: -1):
    model = ob.OptimalControl("cart", (0.1, 10))
    model.state("x", initial=0, final=1)
    v, u = model.state("v", initial=0, final=0), model.control("u", bounds=(-5, 5))
    model.dynamics(x=v, v=u)
    model.subject_to(u <= most(model), name="push")
    model.subject_to(u >= least(model), name="brake")
    model.minimize(model.duration)
    return model


def test_a_switch_between_moving_bounds_is_located():
    """With u = t up to a switch at a, the cart stops a^3 / 6 + a^4 / 8 away, at the time a + a^2 / 2."""
    switch = np.roots([1 / 8, 1 / 6, 0, 0, -1]).real.max()
    solution = solved(cart(lambda model: model.time)).solution
    assert (*solution.switches, solution.duration) == pytest.approx((switch, switch + switch**2 / 2))
    assert solution.at("u", [0.3, 1.1, 2]) == pytest.approx([0.3, 1.1, -1])


@pytest.mark.slow
def test_moving_bounds_that_would_cross_still_hold():
    """The bounds meet at the speed 0.5, so no flight is faster."""
    result = solved(cart(lambda model: 0.5 - model["v"], lambda model: 4 * model["v"] - 2))
    assert result.solution["v"].max() <= 0.5 + 1e-6
