"""The methods of `lunar-flyby`."""
