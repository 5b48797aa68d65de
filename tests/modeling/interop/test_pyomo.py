import casadi as ca
import numpy as np
import pyomo.environ as po
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.dae import ContinuousSet
from pyomo.gdp import Disjunction

from orbitbench import InputError
from orbitbench.modeling.interop.pyomo import to_pyomo, translate
from orbitbench.modeling.program import Program, Symbolic

STEPS = [
    lambda a, b: a + b,
    lambda a, b: a - 3 * b + 1,
    lambda a, b: -a * b,
    lambda a, b: a / (1 + b**2),
    lambda a, b: (2 + po.sin(a)) ** po.tanh(b),
    lambda a, b: po.log10(1 + abs(a)) + po.atan(b),
    lambda a, b: po.Expr_if(a <= 0.123, b, po.cos(a)),
    lambda a, b: po.Expr_if(po.inequality(-0.456, a, 0.789), b, 2),
]


@given(st.lists(st.tuples(st.sampled_from(STEPS), st.integers(0, 99), st.integers(0, 99)), max_size=8))
def test_any_expression_has_pyomos_own_value(steps):
    m = po.ConcreteModel()
    m.x, m.p = po.Var(range(3), initialize={0: 0.3, 1: -0.7, 2: 1.1}), po.Param(initialize=0.6, mutable=True)
    m.x[2].fix()
    m.named = po.Expression(expr=m.p * m.x[0] + m.x[1] + m.x[2])
    terms = [*m.x.values(), m.p, m.named]
    for step, first, second in steps:
        terms.append(step(terms[first % len(terms)], terms[second % len(terms)]))
    m.f = po.Objective(range(len(terms)), rule=lambda _, n: terms[n])
    program = translate(m).program
    assert program.evaluate(program.guess)[0] == pytest.approx([po.value(term) for term in terms])


@pytest.fixture
def m():
    model = po.ConcreteModel("mine")
    model.x = po.Var([1, 2], bounds=(0, 9), initialize=1)
    model.f = po.Objective(expr=model.x[1])
    return model


def test_a_deep_expression_needs_no_recursion(m):
    chain, value = m.x[1], 1.0
    for _ in range(3000):
        chain, value = po.sin(chain) + m.x[2], np.sin(value) + 1
    m.f.set_value(chain)
    program = translate(m).program
    assert program.evaluate(program.guess)[0] == pytest.approx([value])


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (lambda m: po.SOSConstraint(var=m.x, sos=1), "SOSConstraint 'part'.*binary"),
        (lambda m: Disjunction(expr=[[m.x[1] <= 1], [m.x[1] >= 7]]), "Disjunction 'part'.*gdp.bigm"),
        (lambda m: ContinuousSet(bounds=(0, 1)), "ContinuousSet 'part'.*Discretize"),
        (lambda m: po.Constraint(expr=m.outside(m.x[1]) <= 1), "'part' uses the external function 'outside'"),
        (lambda m: po.Constraint(expr=m.x[1] <= m.unset), "'part' holds 'unset'"),
        (lambda m: po.Constraint(expr=m.x[1] * np.nan <= 1), "'part' holds"),
        (lambda m: po.Constraint(expr=(m.x[1], m.x[2], 5)), "'part' has a variable in a bound"),
        (lambda m: po.Constraint(expr=m.gaps <= 9), "variable 'gaps' has gaps"),
        (lambda m: po.Objective(expr=m.x[2], sense=po.maximize), "'f', 'part' differ in sense"),
    ],
)
def test_the_untranslatable_is_refused_by_name(m, part, message):
    m.outside, m.unset = po.ExternalFunction(lambda x: x), po.Param(mutable=True)
    m.gaps = po.Var(domain=po.RangeSet(0, 6, 3))
    m.part = part(m)
    with pytest.raises(InputError, match=message):
        translate(m)


def test_an_abstract_model_is_refused():
    with pytest.raises(InputError, match="create_instance"):
        translate(po.AbstractModel())


@pytest.mark.parametrize("point", [(0.3, 0.8), (-0.3, 0.8), (0.9, -0.4), (-0.9, -0.4)])
def test_functions_that_pyomo_lacks_are_rebuilt(point):
    x = ca.SX.sym("x", 2)
    a, b = x[0], x[1]
    pairs = (ca.atan2, ca.fmin, ca.fmax, ca.copysign, ca.fmod, ca.hypot, ca.lt, ca.le, ca.eq, ca.ne)
    logic = ca.if_else(ca.logic_or(a > 0, ca.logic_and(b > 0, a < 0)), a, b)
    g = ca.vertcat(*(f(a, b) for f in pairs), ca.sign(a), ca.log1p(a), ca.expm1(a), 1 / a, logic)
    ones, limits = np.ones(2), np.full(g.numel(), 99.0)
    program = Program(Symbolic(x, ca.SX(0, 1), a, g), -ones, ones, np.array(point), ones < 0, -limits, limits)
    written = [po.value(row.body) for row in to_pyomo(program).g.values()]
    assert written == pytest.approx(program.evaluate(program.guess)[1])
