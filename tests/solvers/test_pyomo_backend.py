import pytest

from orbitbench.solvers.conformance import check_backend
from orbitbench.solvers.table import find_backend


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pyomo:glpk", "pyomo:cbc"])
def test_outside_solvers_conform(name):
    backend = find_backend(name)
    if backend.missing():
        pytest.skip(backend.missing())
    report = check_backend(backend)
    assert report.passed, report
