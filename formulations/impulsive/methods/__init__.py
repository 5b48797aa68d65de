"""Algorithms for `impulsive` that have no single model. The formulations' steps borrow from them."""
