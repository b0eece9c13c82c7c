"""One solve, and the dense check that makes its limits hold."""
