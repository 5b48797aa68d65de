"""The control law (11), the wheels and magnets, the disturbances (14) and the motion (12)-(13).

The state is the inertial attitude quaternion, the absolute rate and the wheels' momentum, in SI units and
body axes. As in `rigid_body`, a component may be a number, an array or, but for `wheel_torque`, a symbol.
"""

from typing import Any, NamedTuple

from orbitbench.problems.antenna.geometry import Surroundings
from orbitbench.problems.mechanics.near_earth import gravity_gradient_torque
from orbitbench.problems.mechanics.rigid_body import (
    Rows,
    angular_acceleration,
    conjugate,
    normalize,
    quaternion_rate,
    rotation_matrix,
    transform,
)
from orbitbench.problems.mechanics.vectors import Triple, blend, cross, dot, scale

# The parts of the state. Compiled code indexes it entry by entry.
ATTITUDE = slice(0, 4)
RATE = slice(4, 7)
MOMENTUM = slice(7, 10)


class Craft(NamedTuple):
    """The spacecraft's constants. `arm` runs from the center of mass to the center of pressure.

    `gravity_rate` is the orbital rate, or 0 for no gravity torque. `rounding` softens the magnets' limit.
    """

    inertia: Rows
    inverse: Rows
    antenna: Triple
    max_torque: float
    max_momentum: float
    unloading_gain: Triple
    max_dipole: float
    gravity_rate: float
    residual_dipole: Triple
    induction: Rows
    arm: Triple
    drag_n: float
    light_n: float
    rounding: float = 0.0


class Law(NamedTuple):
    """The gains of (11), with chi K as one matrix."""

    mu: float
    damping: Rows
    eta: float


def seen_from_body(state: Any, around: Surroundings) -> Surroundings:
    """The same vectors in body axes (10). `sight_rate` becomes the rate of e's body components."""
    to_body = rotation_matrix(conjugate(normalize(state)))
    sight = transform(to_body, around.sight)
    turning = cross((state[4], state[5], state[6]), sight)
    return Surroundings(
        sight,
        blend(1.0, transform(to_body, around.sight_rate), -1.0, turning),
        transform(to_body, around.vertical),
        transform(to_body, around.forward),
        transform(to_body, around.field),
        transform(to_body, around.sunlight),
    )


def control_law(craft: Craft, law: Law, state: Any, seen: Surroundings) -> Triple:
    """mu xi x e + chi e x K e' - eta e (e . w)."""
    e = seen.sight
    steering = cross(e, blend(1.0, transform(law.damping, seen.sight_rate), -law.mu, craft.antenna))
    return blend(1.0, steering, -law.eta * dot(e, (state[4], state[5], state[6])), e)


def clip(value: Any, limit: float, rounding: float) -> Any:
    """Cut a value off at both signs of a limit, with corners rounded over this share of the limit."""
    soft = (rounding * limit) ** 2
    return (((value + limit) ** 2 + soft) ** 0.5 - ((value - limit) ** 2 + soft) ** 0.5) / 2


def one_wheel(craft: Craft, command: Any, momentum: Any) -> Any:
    """The torque on the body. It changes the wheel's momentum the opposite way."""
    has_room = (abs(momentum) < craft.max_momentum) | (command * momentum > 0)
    return clip(command, craft.max_torque, 0.0) * has_room


def wheel_torque(craft: Craft, command: Any, state: Any) -> Triple:
    """What the wheels give: no more than their limit, and nothing that would fill a full wheel further."""
    return (
        one_wheel(craft, command[0], state[7]),
        one_wheel(craft, command[1], state[8]),
        one_wheel(craft, command[2], state[9]),
    )


def external_torque(craft: Craft, momentum: Any, seen: Surroundings) -> Triple:
    """Gravity, air, light, and the field on the magnets, L = K_r H x B / B^2, and on the hull."""
    field, gain = seen.field, craft.unloading_gain
    wanted = scale(1 / dot(field, field), cross(momentum, field))
    magnets = (
        clip(gain[0] * wanted[0], craft.max_dipole, craft.rounding),
        clip(gain[1] * wanted[1], craft.max_dipole, craft.rounding),
        clip(gain[2] * wanted[2], craft.max_dipole, craft.rounding),
    )
    hull = blend(1.0, craft.residual_dipole, 1.0, transform(craft.induction, field))
    magnetic = cross(blend(1.0, magnets, 1.0, hull), field)
    pressure = cross(craft.arm, blend(-craft.drag_n, seen.forward, -craft.light_n, seen.sunlight))
    gravity = gravity_gradient_torque(craft.inertia, seen.vertical, craft.gravity_rate)
    return blend(1.0, gravity, 1.0, blend(1.0, magnetic, 1.0, pressure))


def state_rate(craft: Craft, state: Any, torque: Any, seen: Surroundings) -> tuple[Any, ...]:
    """The derivative of the state under this torque of the wheels, with `seen` in body axes."""
    rate = (state[4], state[5], state[6])
    momentum = (state[7], state[8], state[9])
    total = blend(1.0, torque, 1.0, external_torque(craft, momentum, seen))
    acceleration = angular_acceleration(craft.inertia, craft.inverse, rate, total, momentum)
    return quaternion_rate(state, rate) + acceleration + scale(-1.0, torque)


# What a compiled simulation needs of this module
KERNELS = (
    seen_from_body, control_law, clip, one_wheel, wheel_torque, external_torque, state_rate,
    gravity_gradient_torque,
)  # fmt: skip
