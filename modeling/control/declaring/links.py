"""Where the links of a model make the states of each phase start."""

from collections import defaultdict
from math import prod

from orbitbench.modeling.control.declaring.statement import Link, Stated, Statement
from orbitbench.modeling.declaring.mistakes import mistake


def find_starts(statement: Statement) -> dict[int, dict[str, Stated]]:
    """By phase and state, the expression at which that state starts, if any link ties it.

    An expression that the user gave goes before a namesake, and a nearer namesake before a farther one.
    """
    starts: dict[int, dict[str, Stated]] = defaultdict(dict)
    nearest_last = [statement.links[pair] for pair in sorted(statement.links)]
    for link in nearest_last:
        starts[link.later] |= find_namesakes(statement, link)
    for link in nearest_last:
        given = {name: Stated(start, link.place) for name, start in link.starts.items() if start is not None}
        starts[link.later] |= given
    return starts


def find_namesakes(statement: Statement, link: Link) -> dict[str, Stated]:
    """The final values of the earlier phase's states that go on under their names in the later one."""
    earlier = statement.phases[link.earlier]
    later = statement.phases[link.later]
    found = {}
    for name, state in later.states.items():
        if name not in earlier.states or name in link.starts:
            continue
        before = prod(earlier.states[name].shape)
        after = prod(state.shape)
        if before != after:
            raise mistake(
                f"the state '{name}' has size {before} in the phase '{earlier.name}', but {after} in "
                f"'{later.name}'. Give the link its start, as {name}=..., or free it by {name}=None.",
                link.place,
            )
        found[name] = Stated(statement.symbols(earlier, [name], end="end"), link.place)
    return found
