"""The paper's amended Laplace loss, which is minimised by repeated use of the simplex."""
