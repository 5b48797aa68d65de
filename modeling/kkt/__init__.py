"""How far a point is from feasible and from optimal, in terms that do not depend much on units."""
