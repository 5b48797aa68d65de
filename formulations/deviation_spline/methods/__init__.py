"""The methods of `deviation-spline`."""
