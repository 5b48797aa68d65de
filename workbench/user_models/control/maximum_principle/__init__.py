"""Tests Pontryagin's principle along a flight, from the flight alone. `assessment.assess` is the way in.

The test reads in this order:

1. `arcs` states what it is given, and `units` frees that of the model's units.
2. `grid` lays Gauss nodes on each arc, and `expansion` takes the model's derivatives there.
3. `linearization` writes the equations of variation, by `condensing` or, for many states, by `sweeping`.
4. `multipliers` fits the costates and the other multipliers.
5. `pricing` adds up the cost that the unmet conditions could still gain. `hamiltonian` finds it the better
   controls that lie far from the flown ones, which are Pontryagin's needle variations.
"""
