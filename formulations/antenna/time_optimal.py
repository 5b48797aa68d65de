"""The wheel torques that bring the error inside the tolerance, for good, in the least time.

Settling is not stopping: the antenna may enter the tolerance at speed, and brake inside it. So there are two
phases, a slew whose duration is the objective and a capture that stays inside and ends on the station. Both run
over one clock from 0 to 1. Law (11) with stiff gains then holds the station.
"""

from typing import Any

import casadi as ca
import numpy as np
from pydantic import PositiveFloat, PositiveInt

from orbitbench.formulations.antenna.given_gains import flown, settled
from orbitbench.formulations.antenna.slew_guess import SlewGuess
from orbitbench.modeling.control.optimal_control import OptimalControl
from orbitbench.modeling.control.options import Transcription
from orbitbench.modeling.control.solving import solve_control
from orbitbench.modeling.outcome import Outcome, Solve
from orbitbench.problems.antenna.dynamics import seen_from_body, state_rate
from orbitbench.problems.antenna.geometry import Surroundings, angles, surroundings
from orbitbench.problems.antenna.instance import MAX_CYCLES, Antenna, Gains
from orbitbench.problems.antenna.kernel import fly
from orbitbench.problems.antenna.passes import Pass, passes
from orbitbench.problems.antenna.solution import Pointing
from orbitbench.problems.mechanics.rigid_body import dot
from orbitbench.problems.mechanics.torque_history import TorqueHistory

# Shares of the tolerance left for the mesh's error; the first with which the flight stays inside is kept.
MARGINS = (0.005, 0.02, 0.08, 0.3)
# Many torques capture equally well. This weight on their mean square picks one.
EFFORT = 1e-4
ROUNDING = 0.1
