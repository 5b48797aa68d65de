"""Methods of `antenna`: ways to an answer that pose no model."""
