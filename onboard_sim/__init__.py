"""Exported C in, verdict out. Knows nothing of the optimiser."""
