"""What robust mode does around the models of `gyro`."""
