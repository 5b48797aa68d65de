"""Ways to solve `gyro` that have no single model."""
