import json
from contextlib import suppress

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbitbench import InputError
from orbitbench.modeling.expressions.graph import OPERATION_NAMES, from_graph, to_graph


def every_operation(x, y):
    binary = (
        range(ca.OP_ADD, ca.OP_DIV + 1),
        (ca.OP_POW, ca.OP_CONSTPOW, ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE),
    )
    named = "and or fmod remainder copysign if_else_zero fmin fmax atan2 hypot"
    pairs = {*binary[0], *binary[1], *(getattr(ca, f"OP_{name.upper()}") for name in named.split())}
    return ca.vcat([ca.SX.binary(op, x, y) if op in pairs else ca.SX.unary(op, x) for op in OPERATION_NAMES])


def values(inputs, output, point):
    return ca.Function("f", [inputs], [output])(point).full()


@pytest.mark.parametrize("width", [1, 40], ids=["singly", "in batches"])
def test_every_operation_survives_json(width):
    x = ca.SX.sym("x", 2 * width)
    f = ca.vertcat(every_operation(x[:width], x[width:]), 0.1 * x[0], ca.inf, x[1])
    inputs, outputs = from_graph(json.loads(json.dumps(to_graph({"x": x}, {"f": f}), allow_nan=False)))
    point = np.random.default_rng(0).uniform(0.1, 1.5, 2 * width)
    np.testing.assert_array_equal(values(inputs["x"], outputs["f"], point), values(x, f, point))


def test_a_deep_chain_needs_no_recursion():
    depth = 20_000
    graph = {"inputs": {"x": 1}, "nodes": [["add", n, 0] for n in range(depth)], "outputs": {"f": [depth]}}
    inputs, outputs = from_graph(graph)
    assert values(inputs["x"], outputs["f"], 1) == depth + 1


@pytest.mark.parametrize(
    "change",
    [
        {"nodes": []},
        {"nodes": [["sin", 1]]},
        {"nodes": [["sin", -1]]},
        {"nodes": [["sin", True]]},
        {"nodes": [["add", 0]]},
        {"nodes": [["call", 0]]},
        {"nodes": [["constant", "__import__('os')"]]},
        {"nodes": [["constant", 10**400]]},
        {"inputs": {"x": 10**12}},
        {"outputs": {"f": 1}},
        {"serialized": "jhpnnagiie"},
    ],
    ids=lambda change: str(change)[:40],
)
def test_a_damaged_graph_is_refused(change):
    with pytest.raises(InputError, match="damaged"):
        from_graph({"inputs": {"x": 1}, "nodes": [["sin", 0]], "outputs": {"f": [1]}} | change)


WORDS = st.sampled_from(["constant", "add", "neg", "inf"])
JUNK = st.recursive(st.none() | st.integers(-1, 3) | st.floats() | WORDS, st.lists, max_leaves=6)


@given(st.lists(JUNK | st.tuples(WORDS, JUNK).map(list), max_size=3), JUNK)
def test_any_data_gives_a_graph_or_an_input_error(nodes, places):
    with suppress(InputError):
        assert from_graph({"inputs": {"x": 2}, "nodes": nodes, "outputs": {"f": places}})[1][
            "f"
        ].numel() == len(places)
