"""Default settings reach published optima."""

import runpy
from pathlib import Path

import pytest

import orbitbench as ob

CASES = runpy.run_path(str(Path(__file__).with_name("published.py")))["CASES"]
SLOW = """hanging_chain shuttle_reentry shuttle_heating hang_glider free_flying_robot rayleigh_bounded zermelo
least_fuel_rendezvous alp_rider fed_batch earth_to_mars_by_vector earth_to_mars_by_throttle
delta-iii burn-coast-burn van-der-pol-dae pendulum-dae"""
MARKS = dict.fromkeys(SLOW.split(), pytest.mark.slow)
CLASSICS = {
    "brachistochrone": (0.824759143157, 2e-6),
    "bryson-denham": (4, 2e-6),
    "orbit-raising": (1.5252777, 2e-6),
    "goddard": (1.012837, 2e-6),
    "hypersensitive": (3.36206, 1e-5),
    "rigid-slew": (3.24308, 1e-5),
    "station-cmg": (3.58688, 1e-5),
    "delta-iii": (7529.712296, 2e-6),
    "goddard-phases": (18550.871864, 2e-6),
    "burn-coast-burn": (0.399487833, 2e-6),
    "bouncing-mass": (7.218039973014, 2e-6),
    "hohmann": (1.5**0.5 - 1 + 3**-0.5 - 6**-0.5, 2e-6),
    "lifeguard": (35 / 12, 2e-6),
    "van-der-pol-dae": (2.8733063, 2e-6),
    "pendulum-dae": (12.8738889, 2e-6),
}
ENDS_OF_PHASES = {
    "delta-iii": [75.2, 150.4, 261, 924.139203],
    "goddard-phases": [13.751270, 21.987363, 42.887912],
    "hohmann": [8.885765876, 12],
    "lifeguard": [1.25, 35 / 12],
}


def assert_reaches(result, optimum, precision, optimality="stationary"):
    assert (result.status, result.optimality) == ("solved", optimality), result.message
    assert result.objective == pytest.approx(optimum, rel=precision)


@pytest.mark.parametrize("name", [pytest.param(n, marks=MARKS.get(n, ())) for n in CLASSICS])
def test_classics(name):
    result = ob.solve(f"classic/{name}")
    assert_reaches(result, *CLASSICS[name])
    assert result.optimality == "stationary", result.message
    if name in ENDS_OF_PHASES:
        assert [phase.time[-1] for phase in result.solution.phases] == pytest.approx(
            ENDS_OF_PHASES[name], rel=1e-6
        )


@pytest.mark.parametrize("name", [pytest.param(n, marks=MARKS.get(n, ())) for n in CASES])
def test_other_published_problems(name):
    build, optimum, precision = CASES[name]
    # Near the end of Luus's published answer, a control in the Hamiltonian's other well does better.
    result = ob.solve(build())
    assert_reaches(result, optimum, precision, "feasible" if name == "luus" else "stationary")
    if name in ("alp_rider", "fed_batch"):  # on their later meshes a solver can crawl, or stray
        later = [call for call in result.calls if call.step in ("refine", "locate-switches")]
        assert sum(call.iterations for call in later) < 1000


@pytest.mark.slow
def test_one_start_reaches_the_free_flying_robot_of_betts():
    assert_reaches(ob.solve(CASES["free_flying_robot"][0](), options={"starts": 1}), 7.910147, 5e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "bryson-denham",
        "orbit-raising",
        "goddard",
        "rigid-slew",
        "goddard-phases",
        "hohmann",
        "van-der-pol-dae",
    ],
)
@pytest.mark.parametrize(
    "transcription", ["hermite-simpson", "trapezoid", "multiple-shooting", "single-shooting"]
)
def test_classics_by_other_transcriptions(name, transcription):
    result = ob.solve(f"classic/{name}", transcription)
    if transcription == "trapezoid" and name in ("hohmann", "van-der-pol-dae"):
        # A rule of order 2 needs more intervals for these than refinement allows, and must say so.
        assert result.status == "limit" and "intervals are needed" in result.message
    else:
        assert_reaches(result, *CLASSICS[name])


@pytest.mark.slow
def test_the_launch_by_shooting():
    assert_reaches(ob.solve("classic/delta-iii", "single-shooting"), *CLASSICS["delta-iii"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "solver"),
    [
        *((name, "cyipopt") for name in CLASSICS),
        *(
            (name, solver)
            for name in ("bryson-denham", "goddard")
            for solver in ("uno", "sqpmethod", "bonmin")
        ),
        *(("brachistochrone", solver) for solver in ("fatrop", "slsqp", "trust-constr")),
    ],
)
def test_classics_on_other_solvers(name, solver):
    if solver == "cyipopt":
        pytest.importorskip("cyipopt")
    assert_reaches(ob.solve(f"classic/{name}", solver=solver), *CLASSICS[name])
