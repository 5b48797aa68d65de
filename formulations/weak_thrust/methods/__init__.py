"""Platonov's method of multipliers, and the parts of it that the formulations' steps borrow."""
