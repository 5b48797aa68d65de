"""The analyses of a trajectory correction, `impulsive` or `weak-thrust`."""
