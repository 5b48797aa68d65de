"""A user's acceleration f(t, r, v) as an expression graph, which a result can store and load safely.

The data has the form of a stored model's graph: the seven inputs take the first numbers, in the order of
their names, and each node takes the next one.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import isfinite
from typing import Any

INPUTS = {"r": 3, "t": 1, "v": 3}
FIRST_NODE = sum(INPUTS.values())
MOST_NODES = 200_000
LARGEST = 1e308  # of a constant: JSON's whole numbers may be too large for a float
UNARY = "neg exp log sqrt sq twice sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh not floor ceil"
UNARY += " fabs sign erf inv log1p expm1"
BINARY = "add sub mul div pow constpow lt le eq ne and or fmod copysign if_else_zero fmin fmax atan2 hypot"
OPERANDS = dict.fromkeys(UNARY.split(), 1) | dict.fromkeys(BINARY.split(), 2)
CURE = "Write it with CasADi's functions, such as casadi.norm_2 and casadi.if_else"


@dataclass(frozen=True, repr=False)
class UserForce:
    """Each of the `nodes` is a constant, or an operation on earlier ones. `outputs` number three of them."""

    nodes: tuple[tuple[Any, ...], ...]
    outputs: tuple[int, ...]

    @classmethod
    def trace(cls, function: Callable[..., Any]) -> "UserForce":
        """Call a user's function once, with symbols. Raises ValueError, with the cure."""
        import casadi as ca

        r, t, v = (ca.SX.sym(name, size) for name, size in INPUTS.items())
        try:
            value = function(t, r, v)
            value = ca.SX(value) if isinstance(value, ca.SX | ca.DM) else ca.SX(ca.vertcat(*value))
            traced = ca.Function("force", [ca.vertcat(r, t, v)], [ca.densify(ca.vec(value))])
        except Exception as error:
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
            raise ValueError(f"f(t, r, v) failed on CasADi symbols ({cause}). {CURE}") from error
        if value.numel() != 3:
            raise ValueError(f"f(t, r, v) should return 3 accelerations in km/s^2, not {value.numel()}")

        names = {getattr(ca, f"OP_{name.upper()}"): name for name in OPERANDS}
        nodes: list[tuple[Any, ...]] = []
        outputs, node_in = [0, 0, 0], dict[int, int]()  # by CasADi's registers, which it reuses
        for k in range(traced.n_instructions()):
            code = traced.instruction_id(k)
            reads, writes = traced.instruction_input(k), traced.instruction_output(k)
            if code == ca.OP_OUTPUT:
                outputs[writes[1]] = node_in[reads[0]]
                continue
            if code == ca.OP_CONST and isfinite(traced.instruction_constant(k)):
                nodes.append(("constant", traced.instruction_constant(k)))
            elif code in names:
                nodes.append((names[code], *map(node_in.get, reads)))
            elif code != ca.OP_INPUT:  # Python's own math functions turn a symbol into NaN
                raise ValueError(f"f(t, r, v) holds a NaN or a call that is not plain arithmetic. {CURE}")
            node_in[writes[0]] = reads[1] if code == ca.OP_INPUT else FIRST_NODE + len(nodes) - 1
        return cls.from_data(cls(tuple(nodes), tuple(outputs)).to_data())

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "UserForce":
        """The inverse of `to_data`. Raises ValueError for damaged data."""
        match data:
            case {"inputs": inputs, "nodes": list(nodes), "outputs": {"f": [_, _, _] as outputs}}:
                if len(nodes) > MOST_NODES:
                    raise ValueError(f"has more than {MOST_NODES:,} operations. Simplify it")
                is_sound = inputs == INPUTS and _are_nodes_before(outputs, FIRST_NODE + len(nodes))
                if is_sound and all(_is_sound(node, k) for k, node in enumerate(nodes, FIRST_NODE)):
                    return cls(tuple(map(tuple, nodes)), tuple(outputs))
        raise ValueError("is a damaged expression graph. Give the function f(t, r, v) again, from Python")

    def to_data(self) -> dict[str, Any]:
        return {"inputs": INPUTS, "nodes": list(map(list, self.nodes)), "outputs": {"f": list(self.outputs)}}

    def __call__(self, t: Any, r: Any, v: Any) -> Any:
        import casadi as ca

        values = ca.vertsplit(ca.vertcat(r, t, v))
        for name, *operands in self.nodes:
            if name == "constant":
                values.append(ca.SX(operands[0]))
            else:
                apply = ca.SX.unary if len(operands) == 1 else ca.SX.binary
                values.append(apply(getattr(ca, f"OP_{name.upper()}"), *(values[k] for k in operands)))
        return ca.vertcat(*(values[k] for k in self.outputs))

    def __repr__(self) -> str:
        return f"UserForce({len(self.nodes)} operations)"


def _is_sound(node: Any, number: int) -> bool:
    match node:
        case ["constant", int(value) | float(value)]:
            return abs(value) < LARGEST
        case [str(name), *operands]:
            return OPERANDS.get(name) == len(operands) and _are_nodes_before(operands, number)
    return False


def _are_nodes_before(numbers: Any, limit: int) -> bool:
    return all(type(number) is int and 0 <= number < limit for number in numbers)
