import json
import pickle

import casadi as ca
import numpy as np
import pytest

import orbitbench as ob
from orbitbench import registry
from orbitbench.solvers.registry import BACKENDS


@pytest.fixture(autouse=True)
def forget_registrations():
    yield
    while registry.ADDED_SOLVERS:
        del BACKENDS[registry.ADDED_SOLVERS.popitem()[0]]
    registry.ADDED_FORMULATIONS.clear()
    registry.ADDED_PROBLEMS.clear()


@pytest.fixture
def circle():
    model = ob.Model("circle")
    z = model.variable("z", size=2, bounds=(-2, 2), guess=[1, 0])
    model.subject_to(ca.sumsqr(z) <= 1, name="disc")
    model.maximize(z[0] + z[1])
    return model


def test_the_designs_example(circle):
    result = ob.solve(circle, solver="scipy:slsqp")
    assert (result.status, result.solver, result.name) == ("solved", "scipy:slsqp", "circle")
    assert result.objective == pytest.approx(np.sqrt(2))
    assert result.duals["disc"] == pytest.approx(1 / np.sqrt(2), rel=1e-5)


@pytest.mark.parametrize(
    ("claim", "point", "status", "passed"),
    [
        ("success", [2, 2], "rejected", False),
        ("success", [np.nan, 0], None, False),
        ("success", [0.5**0.5] * 2, "solved", True),
        ("limit", [0, 0], "limit", True),
        ("failed", [2, 2], "failed", False),
        ("success", None, "failed", False),
        ("success", [1], "failed", False),
        ("optimal", [0, 0], "failed", False),
    ],
)
def test_a_solvers_word_is_never_the_verdict(circle, claim, point, status, passed):
    ob.register_solver("mine")(lambda program, settings: ob.Outcome(claim, point))
    result = ob.solve(circle, solver="mine")
    assert result.status in ([status] if status else ["rejected", "failed"])
    assert result.check.passed is passed
    json.dumps(result.to_data(), allow_nan=False)


@pytest.mark.parametrize(
    ("target", "formulation"), [("gyro/oblique", "euler"), ("impulsive/mars-2020", "conic")]
)
def test_a_false_success_on_a_problem_is_rejected(target, formulation):
    ob.register_solver("liar")(lambda program, settings: ob.Outcome("success", program.guess))
    result = ob.solve(target, formulation, "liar")
    assert (result.status, result.gap) == ("rejected", None)
    assert "over its tolerance" in result.message


def test_a_mismatch_is_unsupported_and_names_solvers_that_can(circle):
    result = ob.solve(circle, solver="highs")
    assert (result.status, result.solver, result.objective) == ("unsupported", "highs", None)
    assert "casadi:ipopt" in result.message


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (ZeroDivisionError("oops"), "failed"),
        (MemoryError(), "limit"),
        (ob.Stopped("limit", "Tired."), "limit"),
    ],
)
def test_a_formulation_that_raises_gives_a_result(error, status):
    @ob.register_formulation("gyro", "broken")
    def broken(instance, solve):
        raise error

    assert ob.solve("gyro/oblique", "broken").status == status


def test_a_false_proof_of_infeasibility_is_rejected():
    @ob.register_formulation("impulsive", "defeatist")
    def defeatist(instance, solve):
        raise ob.Stopped(
            "infeasible", "It cannot be done.", certificate={"direction": {"xi_km": -1, "eta_km": 0}}
        )

    assert ob.solve("impulsive/mars-2020", "defeatist").status == "rejected"


def test_a_users_formulation_has_validated_options_and_may_return_a_dict():
    exact = ob.solve("gyro/oblique").solution.to_data()

    @ob.register_formulation("gyro", "lookup", uses_solver=False)
    def lookup(instance, solve, *, tries: int = 1):
        return exact if tries == 2 else {}

    assert ob.solve("gyro/oblique", "lookup", options={"tries": "2"}).status == "solved"
    assert ob.solve("gyro/oblique", "lookup").status == "failed"
    with pytest.raises(ob.InputError, match=r"trys: unknown key\. Did you mean 'tries'"):
        ob.solve("gyro/oblique", "lookup", options={"trys": 2})


def test_a_users_problem():
    from orbitbench.problems.check import Check, Residual
    from orbitbench.problems.problem import Problem
    from orbitbench.problems.schema import Instance, Solution

    class Square(Instance):
        area: float

    class Side(Solution):
        side: float

    def check(square, answer):
        return Check([Residual("area", abs(answer.side**2 - square.area), 1e-9)], answer.side)

    ob.register_problem(Problem("square", "The side of a square", "m", Square, Side, check))
    ob.register_formulation("square", "root")(lambda square, solve: {"side": square.area**0.5})
    assert ob.solve({"problem": "square", "area": 9}).objective == 3


def test_naming_a_solver_picks_a_formulation_that_it_can_take():
    assert ob.solve("gyro/oblique").solver == "none"
    result = ob.solve("impulsive/mars-2020", solver="scipy:differential-evolution")
    assert (result.formulation, result.status) == ("single", "solved")


def test_overrides_set_and_remove_dotted_keys():
    instance = ob.load_instance(
        "gyro/sphere", {"end_deg.phi": None, "end_deg.psi": 10, "inertia_kg_m2.2": 150}
    )
    assert (instance.end_deg.psi, instance.end_deg.phi) == (10, None)
    assert np.array(instance.inertia_kg_m2).max() == 150


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"target": "gyro/quater-turn"}, "Did you mean 'gyro/quarter-turn'"),
        ({"target": "gyro"}, "Choose from: gyro/"),
        ({"target": 3}, "Cannot solve a int"),
        ({"target": {"problem": "giro"}}, "problem: Unknown problem 'giro'. Did you mean 'gyro'"),
        ({"target": {"problem": "gyro", "format": 2, "novel": 1}}, "format: 2 is newer"),
        ({"target": {}}, "problem: is missing"),
        ({"solver": "ipotp"}, "Did you mean 'ipopt'"),
        ({"formulation": "quaternions"}, "Did you mean 'quaternion'"),
        ({"seed": -1}, "seed"),
        ({"time_limit_s": float("nan")}, "time limit"),
        ({"overrides": {"rotor_speed_rad_s.x": 1}}, "is not a table"),
        ({"overrides": {"rotor_speed_rad_s": True}}, "should be a number, not true"),
        ({"overrides": {"end_deg.pis": 1, "rotor_inertia_kg_m2": -1}}, "(?s)2 mistakes.*inertia.*mean 'psi'"),
        ({"formulation": "closed-form", "solver_options": {"tol": 1}}, "calls no solver"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ob.InputError, match=message):
        ob.solve(**{"target": "gyro/oblique"} | arguments)


def test_a_result_can_come_back_from_another_process(circle):
    result = ob.solve(circle)
    assert pickle.loads(pickle.dumps(result)).to_data() == result.to_data()


def test_bundled_names_cannot_be_taken_over():
    with pytest.raises(ob.InputError, match="bundled solver"):
        ob.register_solver("clarabel")
    with pytest.raises(ob.InputError, match="bundled formulation"):
        ob.register_formulation("gyro", "closed-form")


def test_names_stay_text_in_a_notebook():
    model = ob.Model("<script>$x$")
    model.minimize(model.variable("<b>", bounds=(1, 2)))
    for html in (ob.solve(model)._repr_html_(), model._repr_html_()):
        assert "<script>" not in html
        assert "<b>" not in html.replace("<b>&lt;script", "")
