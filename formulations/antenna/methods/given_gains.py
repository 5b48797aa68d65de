"""Fly an instance's own gains."""

from orbitbench.formulations.antenna.flights import fly_passes, require_settled
from orbitbench.modeling.errors import Stopped
from orbitbench.modeling.outcome import Solve
from orbitbench.problems.antenna.instance import Antenna
from orbitbench.problems.antenna.solution import Pointing


def given_gains(antenna: Antenna, solve: Solve) -> Pointing:
    """The flights under the instance's `gains`. The run has failed if they never settle."""
    if antenna.gains is None:
        raise Stopped("unsupported", "The instance has no [gains]. State them, or use gain-tuning.")
    pointing = fly_passes(antenna, antenna.gains)
    require_settled(antenna, pointing, "These gains never settle", "Try gain-tuning.")
    return pointing
