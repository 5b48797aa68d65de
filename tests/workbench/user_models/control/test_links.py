"""The checker flies through links and jumps, and stored models in phases come back whole."""

import json

import pytest

import orbitbench as ob


@pytest.fixture(scope="module")
def bounce():
    return ob.solve("classic/bouncing-mass")


def failures(result, spoil, tmp_path):
    """The names of the residuals that fail once the stored result is spoiled."""
    result.save(tmp_path / "result.json")
    data = json.loads((tmp_path / "result.json").read_text())
    spoil(data)
    (tmp_path / "result.json").write_text(json.dumps(data))
    return {residual.name for residual in ob.check(tmp_path / "result.json").residuals if not residual.passed}


def shift_state(phase, name, by):
    """Move a state at all times, in the list and in its polynomial alike."""
    phase["states"][name] = [value + by for value in phase["states"][name]]
    rows = phase["polynomials"][name]["coefficients"]
    rows[-1] = [value + by for value in rows[-1]]


def test_a_broken_link_is_refused(tmp_path):
    """Nothing in the dynamics holds the angle, so the later phase is sound by itself."""
    result = ob.solve("classic/hohmann")
    found = failures(result, lambda data: shift_state(data["solution"]["phases"][1], "theta", 1e-4), tmp_path)
    assert found == {"arrived: link of 'theta'", "arrived: states"}


def test_a_wrong_impulse_is_refused(tmp_path):
    def spoil(data):
        data["solution"]["variables"]["k2"][1] *= 0.999

    assert "arrived: link of 'v'" in failures(ob.solve("classic/hohmann"), spoil, tmp_path)


def test_the_answer_to_another_jump_is_refused(bounce, tmp_path):
    model = ob.Multiphase("livelier")
    fall, rise = (model.phase(name, (0.1, 1.9)) for name in ("fall", "rise"))
    for phase, x, v in (fall, (1, 0), (0, None)), (rise, (None, 1), (None, 0)):
        phase.state("x", initial=x[0], final=x[1])
        phase.dynamics(x=phase.state("v", initial=v[0], final=v[1]), v=phase.control("u"))
    model.link(fall, rise, v=-0.51 * fall.at_end(fall["v"]))
    model.subject_to(model.duration == 2)
    model.minimize(sum(phase.integral(phase["u"] ** 2) for phase in model.phases))
    other = ob.solve(model).solution.to_data()
    assert "rise: link of 'v'" in failures(bounce, lambda data: data.update(solution=other), tmp_path)


def test_a_later_phase_starts_from_the_flown_end(bounce, tmp_path):
    def spoil(data):
        rows = data["solution"]["phases"][0]["polynomials"]["u"]["coefficients"]
        rows[-1] = [value + 0.01 for value in rows[-1]]

    assert {"fall: states", "rise: final state"} <= failures(bounce, spoil, tmp_path)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda solution: solution["phases"].pop(),
        lambda solution: solution["phases"].reverse(),
        lambda solution: solution["phases"][1].update(start=0.5),
        lambda solution: solution["phases"][1].update(duration=1.0),
        lambda solution: solution["phases"][1]["states"].pop("v"),
        lambda solution: solution.update(duration=1.0),
        lambda solution: solution.update(variables={"k": 1.0}),
    ],
)
def test_a_solution_of_another_form_is_refused(bounce, spoil, tmp_path):
    assert failures(bounce, lambda data: spoil(data["solution"]), tmp_path) == {"form"}


@pytest.mark.parametrize("name", ["hohmann", "burn-coast-burn", "van-der-pol-dae"])
@pytest.mark.slow
def test_a_stored_model_checks_and_solves_again(name, tmp_path):
    result = ob.solve(f"classic/{name}")
    result.save(tmp_path / "result.json")
    data = json.loads((tmp_path / "result.json").read_text())
    (tmp_path / "result.json").write_text(json.dumps(data, sort_keys=True))
    assert ob.check(tmp_path / "result.json").passed
    assert ob.solve(tmp_path / "result.json").objective == pytest.approx(result.objective, rel=1e-7)
    assert repr(ob.formulate(tmp_path / "result.json").model) == repr(result.instance)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda model: model["phases"].pop(),
        lambda model: model["phases"][0].update(name="drop"),
        lambda model: model["phases"][0].update(integrals=[2]),
        lambda model: model["links"][0].update(given=["x"]),
        lambda model: model["graph"]["outputs"].pop("rates 1"),
    ],
)
def test_a_damaged_model_is_refused(bounce, spoil, tmp_path):
    with pytest.raises(ob.InputError, match="damaged"):
        failures(bounce, lambda data: spoil(data["instance"]), tmp_path)


@pytest.mark.slow
def test_rows_and_figures_have_all_phases_on_one_clock():
    result = ob.solve("classic/lifeguard")
    rows = result.solution.rows()
    assert (rows[0]["phase"], rows[0]["distance"]) == ("run", None)
    assert (rows[-1]["phase"], rows[-1]["time"]) == ("swim", pytest.approx(35 / 12))
    (panel,) = (axes for axes in result.plot().axes if axes.get_ylabel() == "distance")
    assert panel.lines[0].get_xdata()[[0, -1]] == pytest.approx([1.25, 35 / 12])
    assert result.plot("costates").axes
    assert result.plot("mesh").axes
