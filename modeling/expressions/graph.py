"""Expression graphs as plain JSON data, and back. Loading one runs no code and uses no CasADi file format.

    {"inputs": {"x": 2}, "nodes": [["constant", 3.0], ["mul", 0, 2], ["add", 3, 1]], "outputs": {"f": [4]}}

is 3 x[0] + x[1]: the entries of the inputs take the first numbers, and each node takes the next one.
Inputs count in the order of their names, since JSON does not promise to keep the order of keys.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import accumulate
from math import isfinite
from sys import float_info
from typing import TYPE_CHECKING, Any, NamedTuple

import casadi as ca

from orbitbench.modeling.declaring.symbols import MAX_SIZE, column
from orbitbench.modeling.errors import InputError
from orbitbench.modeling.expressions.tape import Tape, pick

if TYPE_CHECKING:
    from orbitbench.modeling.program import Program

_UNARY = (
    "neg exp log sqrt sq twice sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh "
    "not floor ceil fabs sign erf erfinv inv log1p expm1"
)
_BINARY = (
    "add sub mul div pow constpow lt le eq ne and or "
    "fmod remainder copysign if_else_zero fmin fmax atan2 hypot"
)
_ARITY = dict.fromkeys(_UNARY.split(), 1) | dict.fromkeys(_BINARY.split(), 2)
_CODES = {name: getattr(ca, f"OP_{name.upper()}") for name in _ARITY}
OPERATION_NAMES = {code: name for name, code in _CODES.items()}


def to_graph(inputs: Mapping[str, Any], outputs: Mapping[str, Any]) -> dict[str, Any]:
    """The outputs, as expressions of the input symbols. An `InputError` if they are more than arithmetic."""
    inputs = dict(sorted(inputs.items()))
    function = _scalar_function(list(inputs.values()), list(outputs.values()))
    starts = [0, *accumulate(symbol.numel() for symbol in inputs.values())]
    nodes: list[list[Any]] = []
    results = [[0] * output.numel() for output in outputs.values()]
    held: dict[int, int] = {}  # CasADi reuses its registers; this is the node that each holds now
    for step in range(function.n_instructions()):
        code = function.instruction_id(step)
        sources, targets = function.instruction_input(step), function.instruction_output(step)
        if code == ca.OP_INPUT:
            held[targets[0]] = starts[sources[0]] + sources[1]
        elif code == ca.OP_OUTPUT:
            results[targets[0]][targets[1]] = held[sources[0]]
        else:
            if code == ca.OP_CONST:
                value = function.instruction_constant(step)
                nodes.append(["constant", value if isfinite(value) else str(value)])
            elif code in OPERATION_NAMES:
                nodes.append([OPERATION_NAMES[code], *(held[source] for source in sources)])
            else:
                raise _opaque_error()
            held[targets[0]] = starts[-1] + len(nodes) - 1
    return {
        "inputs": {name: symbol.numel() for name, symbol in inputs.items()},
        "nodes": nodes,
        "outputs": dict(zip(outputs, results, strict=True)),
    }


class _Remembered(NamedTuple):
    parameters: bytes
    graph: dict[str, Any]


def program_graph(program: Program) -> dict[str, Any]:
    """The graph of a program's `f` and `g` as functions of `x`, with its parameters as numbers."""
    body, parameters = program.symbolic, program.parameters.tobytes()
    remembered = body.cache.get(_Remembered)
    if remembered is None or remembered.parameters != parameters:
        x = ca.SX.sym("x", program.lower.size)
        f, g = _scalar_function([body.x, body.p], [ca.sum1(body.f), body.g])(x, program.parameters)
        remembered = body.cache[_Remembered] = _Remembered(parameters, to_graph({"x": x}, {"f": f, "g": g}))
    return remembered.graph


def operations_in(graph: Mapping[str, Any]) -> set[str]:
    """The names of a graph's operations. A power is `constpow` or `exp` if it is no more than that."""
    first = sum(graph["inputs"].values())
    nodes = list(enumerate(graph["nodes"], first))
    constants = {place: float(node[1]) for place, node in nodes if node[0] == "constant"}

    def name_of(name: str, *operands: int) -> str:
        if name not in ("pow", "constpow"):
            return name
        base, exponent = operands
        if exponent in constants:
            return "constpow"
        return "exp" if constants.get(base, 0) > 0 else "pow"

    return {name_of(*node) for place, node in nodes if place not in constants}


def _scalar_function(inputs: list[Any], outputs: list[Any]) -> ca.Function:
    function = ca.Function("graph", inputs, [ca.densify(output) for output in outputs])
    try:
        return function if function.is_a("SXFunction") else function.expand()
    except RuntimeError:
        raise _opaque_error() from None


def _opaque_error() -> InputError:
    return InputError(
        "it calls a function that is not plain arithmetic, such as an interpolant or a callback"
    )


def from_graph(data: Any) -> tuple[dict[str, ca.SX], dict[str, ca.SX]]:
    """New input symbols and the outputs, all as columns. Damaged data gives an `InputError`."""
    match data:
        case {"inputs": dict(sizes), "nodes": list(nodes), "outputs": dict(outputs), **rest} if not rest:
            pass
        case _:
            raise _damage_error("it should have exactly the keys inputs, nodes and outputs")
    if not all(isinstance(name, str) and _is_below(size, MAX_SIZE) for name, size in sizes.items()):
        raise _damage_error("each input should have a name and a size")
    if sum(sizes.values()) > MAX_SIZE:
        raise _damage_error(f"its inputs have more than {MAX_SIZE:,} entries")
    first = sum(sizes.values())
    _require_sound(first, nodes, outputs)
    tape = Tape()
    leaves = [tape.leaf() for _ in range(first)]
    recorded = list(leaves)
    for name, *operands in nodes:
        if name == "constant":
            recorded.append(tape.constant(float(operands[0])))
        else:
            apply: Any = tape.unary if len(operands) == 1 else tape.binary
            recorded.append(apply(_CODES[name], *map(recorded.__getitem__, operands)))
    inputs = {name: ca.SX.sym(name.encode(errors="replace").decode(), size) for name, size in sizes.items()}
    built = tape.build(leaves, column(inputs[name] for name in sorted(inputs)))
    return inputs, {name: pick(built, [recorded[i] for i in places]) for name, places in outputs.items()}


def _require_sound(first: int, nodes: list[Any], outputs: dict[str, Any]) -> None:
    """Refuse damaged nodes or outputs before anything is built. `first` is the number of the first node."""
    if len(nodes) > MAX_SIZE:
        raise _damage_error(f"it has more than {MAX_SIZE:,} nodes")
    for name, places in outputs.items():
        if not isinstance(places, list) or not all(_is_below(p, first + len(nodes)) for p in places):
            raise _damage_error(f"output '{name}' should list node numbers")
    for number, node in enumerate(nodes, first):
        if not _is_node(node, number):
            raise _damage_error(f"node {number}, {node!r:.60}, is not a known operation on earlier nodes")


def _is_node(node: Any, number: int) -> bool:
    """Whether this is a constant, or a known operation on nodes before this number."""
    if type(node) is not list or len(node) < 2 or type(node[0]) is not str:
        return False
    name, *operands = node
    if name == "constant" and len(operands) == 1:
        return _is_constant(operands[0])
    return (
        _ARITY.get(name) == len(operands)
        and _is_below(operands[0], number)
        and _is_below(operands[-1], number)
    )


def _is_constant(value: Any) -> bool:
    if type(value) in (int, float):
        return abs(value) <= float_info.max
    return value in ("inf", "-inf", "nan")


def _is_below(number: Any, limit: int) -> bool:
    return type(number) is int and 0 <= number < limit


def _damage_error(cause: str) -> InputError:
    return InputError(
        f"The stored expression graph is damaged: {cause}. Solve the model again to store it anew."
    )
