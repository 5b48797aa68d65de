import os
from dataclasses import replace

import numpy as np
import pytest

import orbitbench as ob
from orbitbench.solvers.backend import SYMBOLIC, Backend
from orbitbench.solvers.conformance import CHECKS, check_backend
from orbitbench.solvers.registry import BACKENDS

IPOPT = BACKENDS["casadi:ipopt"]
SHORTFALLS = {"scipy:trust-constr": ["cone_apex"]}
EVERY = [
    pytest.param(
        name,
        marks=[pytest.mark.slow]
        * (
            row.seeded
            or name
            in (
                *SHORTFALLS,
                "scip",
                "scipy:cobyqa",
                "nlopt:cobyla",
                "nlopt:slsqp",
                "nlopt:mma",
                "nlopt:ccsaq",
            )
        ),
    )
    for name, row in BACKENDS.items()
]


@pytest.mark.parametrize("name", EVERY)
def test_every_backend_conforms(name, named):
    report = check_backend(named(name).backend)
    assert [finding.check for finding in report.failures] == SHORTFALLS.get(name, []), report
    passed = {finding.check for finding in report.findings if finding.verdict == "passed"}
    assert passed >= {"known_optima", "maximizing", "time_limit", "same_seed", "silence"}
    assert "infeasible" in passed or BACKENDS[name].constraints == "none"


def after(change):
    return lambda program, settings: change(IPOPT.solve(program, settings), program)


def given(**changes):
    return lambda program, settings: IPOPT.solve(program, replace(settings, **changes))


def claiming(status):
    return after(lambda found, _: replace(found, status=status) if found.status == "failed" else found)


def forgetful(program, settings):
    first = program.symbolic.cache.setdefault("first parameters", program.parameters)
    return IPOPT.solve(replace(program, parameters=first), settings)


def talkative(program, settings):
    os.write(1, b"banner\n")
    return IPOPT.solve(program, settings)


WRONG = [
    ("known_optima", after(lambda found, program: replace(found, x=program.guess))),
    ("known_optima", after(lambda found, _: replace(found, x=found.x[:-1]))),
    ("known_optima", after(lambda found, _: replace(found, x=np.nan * found.x))),
    ("known_optima", after(lambda found, _: replace(found, bound=1e3))),
    ("known_optima", lambda program, settings: 1 / 0),
    ("known_optima", lambda program, settings: program.guess),
    ("maximizing", after(lambda found, p: replace(found, x=p.guess) if p.maximize else found)),
    ("dual_sign", after(lambda found, _: replace(found, multipliers=-found.multipliers))),
    ("dual_sign", after(lambda found, _: replace(found, bound_multipliers=-found.bound_multipliers))),
    ("dual_sign", after(lambda found, p: replace(found, multipliers=(-1) ** p.maximize * found.multipliers))),
    ("cone_apex", after(lambda found, _: replace(found, x=np.array([1.0, 1, 1, 2])))),
    ("parameters", forgetful),
    ("infeasible", claiming("success")),
    ("unbounded", claiming("infeasible")),
    ("no_false_proof", claiming("infeasible")),
    ("nan_at_start", claiming("success")),
    ("time_limit", given(time_limit_s=None)),
    (
        "same_seed",
        after(lambda found, _: replace(found, x=found.x + 1e-9 * np.random.default_rng().random())),
    ),
    ("unknown_option", given(options={})),
    ("silence", talkative),
]


@pytest.mark.parametrize(("check", "run"), WRONG, ids=[check for check, _ in WRONG])
def test_a_wrong_backend_is_refused(check, run):
    report = check_backend(Backend("wrong", run, SYMBOLIC), check)
    assert not report
    assert [finding.check for finding in report.failures] == [check]
    assert f"failed  {check}" in repr(report)


def test_relaxed_integers_and_a_single_point_for_a_front_are_refused():
    assert not check_backend(replace(IPOPT, integers=True), "maximizing")
    lone = Backend("lone", lambda p, _: ob.Outcome("success", np.array([1.0, 0])), SYMBOLIC)
    assert check_backend(replace(lone, several_objectives=True), "front").failures


def test_every_check_is_shown_to_fail():
    assert {check for check, _ in WRONG} | {"front"} == set(CHECKS)


def test_a_backend_that_was_not_tried_has_not_passed():
    report = check_backend(replace(IPOPT, library="no_such_library"))
    assert not report
    assert {finding.verdict for finding in report.findings} == {"skipped"}


def test_an_unknown_check_is_an_input_error():
    with pytest.raises(ob.InputError, match="Did you mean 'dual_sign'"):
        check_backend("ipopt", ["dual_signs"])
