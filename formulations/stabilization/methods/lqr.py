"""The linear quadratic regulator alone, cut off at the torque limit."""

from orbitbench.formulations.stabilization.designs import require_technique
from orbitbench.formulations.stabilization.regulator import design_feedback, require_pointing
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.stabilization.instance import Stabilization
from orbitbench.problems.stabilization.solution import Design


def lqr(instance: Stabilization, solve: Solve) -> Design:
    """The design with the Riccati gain, or the stated one, and no planned torques."""
    require_technique(instance, "three-axis")
    design = design_feedback(instance).design
    require_pointing(instance, design)
    return design
