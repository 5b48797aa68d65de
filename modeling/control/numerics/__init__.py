"""What all parts of the control layer compute with: meshes, polynomials, magnitudes and multipliers."""
