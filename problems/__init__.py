"""What is asked: physics, instance keys, solution types, checkers and figures. One subpackage a problem."""

PROBLEMS = {
    "gyro": "orbitbench.problems.gyro:PROBLEM",
    "impulsive": "orbitbench.problems.impulsive:PROBLEM",
    "weak-thrust": "orbitbench.problems.weak_thrust:PROBLEM",
    "refueling": "orbitbench.problems.refueling:PROBLEM",
    "antenna": "orbitbench.problems.antenna:PROBLEM",
    "stabilization": "orbitbench.problems.stabilization:PROBLEM",
    "departure": "orbitbench.problems.departure:PROBLEM",
    "lunar-flyby": "orbitbench.problems.lunar_flyby:PROBLEM",
    "correction-rule": "orbitbench.problems.correction_rule:PROBLEM",
    "deviation-spline": "orbitbench.problems.deviation_spline:PROBLEM",
    "wave-gait": "orbitbench.problems.wave_gait:PROBLEM",
    "free-gait": "orbitbench.problems.free_gait:PROBLEM",
    "waltz": "orbitbench.problems.waltz:PROBLEM",
}
