"""Expression graphs: reading their affine and conic structure, compiling, storing and printing them."""
