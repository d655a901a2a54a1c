"""Linear and quadratic programs, and the tolerances that judge their answers."""
