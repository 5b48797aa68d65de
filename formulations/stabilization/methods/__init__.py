"""Methods of `stabilization`: ways to a design that pose no model."""
