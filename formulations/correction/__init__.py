"""What the formulations of `impulsive` and `weak-thrust` share. It has none of its own."""
