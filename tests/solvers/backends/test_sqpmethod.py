import gc

import casadi as ca

import orbitbench as ob


def test_it_stays_silent_after_another_qpoases_solver_is_freed(capfd):
    model = ob.Model()
    x = model.variable("x", 2, guess=[1, 2])
    model.subject_to(ca.sumsqr(x) + x[0] ** 4 == -1)
    model.minimize(ca.sumsqr(x - 1))
    ob.solve(model, solver="sqpmethod")

    y = ca.SX.sym("y")
    ca.qpsol("freed", "qpoases", {"x": y, "f": y**2}, {"printLevel": "none"})
    gc.collect()
    capfd.readouterr()
    assert ob.solve(model, solver="sqpmethod").status == "failed"
    assert capfd.readouterr() == ("", "")


def test_what_a_users_function_prints_is_kept(capfd):
    def objective(x):
        print("evaluated")
        return (x[0] - 1) ** 2

    assert ob.solve(ob.Program.from_callbacks(objective, [0.0]), solver="sqpmethod").status == "solved"
    lines = capfd.readouterr().out.splitlines()
    assert lines and set(lines) == {"evaluated"}
