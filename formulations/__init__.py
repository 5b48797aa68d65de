"""How a problem is posed: one subpackage a problem, named like it, and one short file a formulation.

Each subpackage has `FORMULATIONS`, its table, and `preferred(instance)`, their names from best to worst.
"""
