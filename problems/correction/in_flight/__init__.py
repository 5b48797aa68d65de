"""Corrections of a state error about a reference trajectory, flown in nonlinear dynamics."""
