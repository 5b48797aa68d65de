"""The methods of `free-gait`."""
