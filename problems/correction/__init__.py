"""What `impulsive` and `weak-thrust` share: the flight, its influence N(t), and the parts of their proofs."""
