"""What the methods and steps do about a state error: fly the plan, and linearize again about that flight."""
