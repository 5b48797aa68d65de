"""What no design model can help: another technique, moments that cannot be stable, an unstable gain."""

from typing import Any

import numpy as np

from orbitbench.modeling.errors import Stopped
from orbitbench.problems.stabilization.instance import Stabilization, Technique
from orbitbench.problems.stabilization.stability import NEUTRAL, broken_conditions


def require_technique(instance: Stabilization, technique: Technique) -> None:
    if instance.technique != technique:
        cure = f"Use the formulation '{instance.technique}', or set technique = '{technique}'."
        raise Stopped("unsupported", f"The instance asks for the technique '{instance.technique}'. {cure}")


def require_stable_moments(instance: Stabilization) -> None:
    if broken := broken_conditions(instance):
        message = f"The design is unstable: {broken[0].reason}."
        raise Stopped("infeasible", message, certificate={"condition": broken[0].name})


def require_stable_loop(closed_loop: Any) -> None:
    modes, shapes = np.linalg.eig(closed_loop)
    worst, neutral = modes.real.argmax(), NEUTRAL * np.abs(modes).max()
    if (mode := complex(modes[worst])).real >= -neutral:
        axis = ("roll", "pitch", "yaw")[np.abs(shapes[:3, worst]).argmax()]
        fate = f"doubles every {np.log(2) / mode.real:.3g} s" if mode.real > neutral else "never dies away"
        raise Stopped(
            "infeasible",
            f"The design is unstable: under this gain a motion mostly in {axis} {fate}. The torque is "
            "-gain (angles, rates): give each axis a positive gain on both, or leave three_axis.gain out.",
            certificate={"mode": [mode.real, mode.imag]},
        )
