import pytest

import orbitbench as ob
from orbitbench.solvers.conformance import check_backend
from orbitbench.solvers.registry import find_backend


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pyomo:glpk", "pyomo:cbc", "pyomo:appsi_highs"])
def test_outside_solvers_conform(name):
    backend = find_backend(name)
    if backend.missing():
        pytest.skip(backend.missing())
    report = check_backend(backend)
    assert report.passed, report


@pytest.mark.parametrize("name", ["pyomo:highs", "pyomo:glpk", "pyomo:cbc"])
@pytest.mark.parametrize("size", [1e9, 1e11, 1e14, 1e25])
def test_a_tiny_coefficient_gives_no_false_proof(name, size, capfd):
    model = ob.Model()
    x = model.variable("x", 2, bounds=(0, None))
    model.subject_to(x[0] / size + x[1] <= 1)
    model.maximize(x[0] + x[1])
    result = ob.solve(model, solver=name)
    assert result.status not in ("unbounded", "infeasible")
    if result.status == "solved" or (name == "pyomo:highs" and size < 1e12):
        assert result.objective == pytest.approx(size)
    assert capfd.readouterr() == ("", "")
