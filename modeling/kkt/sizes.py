"""How large a model's quantities are, so that no tolerance depends much on the units it was typed in."""

import numpy as np

from orbitbench.modeling.declaring.symbols import uneven
from orbitbench.modeling.program import Program, Vector

SMALL, LARGE = 1e-2, 1e4  # sizes between these are ordinary
TINY = 1e-300  # in place of a divisor of zero
DECADES = 10.0 ** np.arange(-15, 16)  # the sizes at which a model's functions are tried


def magnitude(values: Vector) -> Vector:
    """Absolute values, with 0 for what is not finite."""
    return np.where(np.isfinite(values), np.abs(values), 0.0)


def variable_sizes(program: Program, x: Vector) -> Vector:
    """Each variable's own magnitude, but at least its unit: 1, or less in a small box or a small model."""
    magnitudes = np.abs(x)
    box = np.maximum(-program.lower, program.upper)
    largest = magnitudes.max()
    if largest >= SMALL and box.min() >= SMALL:
        return np.maximum(magnitudes, 1.0)
    unit = 1.0 if largest >= SMALL else max(largest, telling_sizes(program).min(initial=1.0))
    units = np.where((box > 0) & (box < SMALL), box, unit if unit < SMALL else 1.0)
    return np.maximum(magnitudes, np.where(program.integer, 1.0, units))


def at_origin(program: Program) -> tuple[Vector, Vector]:
    """The rows at x = 0, and each one's constant: the distance from there to its farther finite side."""
    g = program.evaluate(np.zeros(program.lower.size))[1]
    return g, np.maximum(magnitude(program.constraint_lower - g), magnitude(program.constraint_upper - g))


def telling_sizes(program: Program) -> Vector:
    """The sizes of x in the data: its bounds, and where each function grows as large as its constant."""
    bounds = magnitude(np.r_[program.lower, program.upper])
    found = [bounds[bounds > 0]]
    if program.is_symbolic:
        direction = 0.5 + uneven(program.lower.size)
        f, _ = program.evaluate(0 * direction)
        g, constants = at_origin(program)
        origin, constants = np.r_[f, g], np.r_[magnitude(f), constants]
        waiting = constants > 0
        for size in DECADES:
            if not waiting.any():
                break
            growth = np.abs(np.concatenate(program.evaluate(size * direction)) - origin)
            reached = waiting & (growth >= constants)
            found.append(np.full(np.count_nonzero(reached), size))
            waiting &= ~reached
    return np.concatenate(found)
