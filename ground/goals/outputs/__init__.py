"""Outputs: the scalar functions of the state and the time on which limits are put."""
