"""Simulated annealing of routes and times on the true costs, which methods and steps share."""
